"""Each step as it goes when nothing disturbs it, and what must hold when something does."""

import os
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

from tests.durability.commits import noting_commits
from tests.durability.looking import look, rows_in
from tests.durability.script import Step, run, write_a_homes_files


class Stage(NamedTuple):
    step: Step
    lake_before: Path
    seen_before: list
    seen_after: list
    files_written: int
    commits: list
    """The table of each."""

    def copy(self, to):
        return shutil.copytree(self.lake_before, to)

    def see(self, lake):
        return look(lake, self.step.views)

    def see_all_or_nothing(self, lake):
        """Each part of a step that was cut short must show whole, or not at all."""
        seen = self.see(lake)
        for part in self.step.views.split("|"):
            assert rows_in(seen, part) in (rows_in(self.seen_before, part), rows_in(self.seen_after, part)), part
        return seen

    def finish(self, lake):
        """Runs the step again, as an operator would. If it had in fact finished, that may be refused."""
        code, _, err = run(self.step.command, lake)
        assert code in (0, 1), err
        assert self.see(lake) == self.seen_after, err


def make_stages(steps, lake):
    lake.mkdir()
    write_a_homes_files(files := lake.parent / "files")
    made = {}
    for name, step in steps.items():
        step = step._replace(command=step.command.replace("{files}", shlex.quote(str(files))))
        before, seen = shutil.copytree(lake, lake.parent / name), look(lake, step.views)
        with noting_commits() as commits:
            code, _, err = run(step.command, lake)
        assert code == 0, err
        made[name] = Stage(step, before, seen, look(lake, step.views), files_in(lake) - files_in(before), commits)
        for part in step.views.split("|"):
            assert rows_in(made[name].seen_after, part) != rows_in(seen, part), f"{name} must change {part}"
    return made


def files_in(lake):
    return sum(len(files) for _, _, files in os.walk(lake))
