"""The real lake and the model, side by side."""

import shlex
from contextlib import chdir, contextmanager
from datetime import UTC, datetime
from itertools import count
from unittest.mock import patch

from tests.model.lake import ModelLake
from tests.simulation.compare import assert_same, lake_columns_of, plain
from tests.simulation.steps import model_step
from vartti import Lake
from vartti.cli import main
from vartti.lake.store import Store


class Crash(BaseException):
    """No `except Exception` gets to tidy up after it, as none would after a kill."""


@contextmanager
def crashing(commit, after):
    """The job dies just before or after one of its appends, counted from 0. The real append does all the work."""
    append, commits = Store.append, count()

    def append_or_die(*args, **kwargs):
        number = next(commits)
        if number < commit or (number == commit and after):
            append(*args, **kwargs)
        if number >= commit:
            raise Crash

    with patch.object(Store, "append", append_or_die):
        yield


class Both:
    def __init__(self, spark, folder):
        self.folder = folder
        self.lake = Lake(folder / "lake", spark)
        self.model = ModelLake(datetime.now(UTC))
        self.crashes = 0

    def command(self, step):
        print(f"$ vartti {step}", flush=True)
        with chdir(self.folder):
            return main([*shlex.split(step), "--lake", str(self.folder / "lake")])

    def take(self, step, crash=None):
        """`crash` is `crashing`'s arguments. A step that dies is run again."""
        expected, why = model_step(self.model, step, self.folder)
        try:
            with crashing(*crash or (float("inf"), False)):
                code = self.command(step)
        except Crash:
            print(f"died {'after' if crash[1] else 'before'} append {crash[0]}")
            self.crashes += 1
            code = self.command(step)
            if crash[1] and code != expected:  # that was its last commit, so this was a second try
                expected, why = model_step(self.model, step, self.folder)
        assert code == expected, f"`{step}` gave {code}, and the model says: {why}"

    def view(self, name):
        frame = self.lake.view(name).select(*lake_columns_of(name))
        frame = frame.where("kwh <> 0") if name == "settlement_series" else frame
        frame = frame.where("delta_kwh <> 0") if name == "held_postings" else frame
        return _rows(frame)

    def sql(self, query):
        return _rows(self.lake.sql(query))

    def agreed(self, name):
        """The view's rows, which both must have."""
        rows = self.view(name)
        assert_same(name, lake_columns_of(name), rows, self.model.view(name))
        return rows


def _rows(frame):
    return [{column: plain(value) for column, value in row.items()} for row in frame.toArrow().to_pylist()]
