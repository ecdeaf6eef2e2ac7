import shutil

import pytest

from tests.durability.script import STEPS, Stage, files_in, look, run


@pytest.fixture(scope="session")
def stages(spark, made_once):
    return made_once("undisturbed", _make_stages)[1]


def _make_stages(lake):
    lake.mkdir()
    made = {}
    for name, step in STEPS.items():
        before, seen = shutil.copytree(lake, lake.parent / name), look(lake, step.views)
        code, _, err = run(step.command, lake)
        assert code == 0, err
        made[name] = Stage(step, before, seen, look(lake, step.views), files_in(lake) - files_in(before))
        assert made[name].seen_after != seen, f"{name} must change what is looked at"
    return made
