import shutil
from functools import partial

import pytest

from tests.durability.script import OF_A_HOME, OF_RUNS, write_a_homes_files
from tests.durability.stages import make_stages
from vartti import Lake


@pytest.fixture(scope="session")
def stage_of(spark, made_once):
    """Gives a step's `Stage` by its name. Each life is lived once, when first asked for."""

    def stage(name):
        life, steps = ("life-of-runs", OF_RUNS) if name in OF_RUNS else ("life-of-a-home", OF_A_HOME)
        return made_once(life, partial(make_stages, steps))[1][name]

    return stage


@pytest.fixture
def homes_lake(spark, made_once, tmp_path):
    """A copy of a lake with one load: a home with late values in 2015 and 2016, and its customer's details."""

    def make(folder):
        write_a_homes_files(folder.parent)
        Lake(folder, spark).ingest(folder.parent / "load-1", name="Aapeli moves in")

    return Lake(shutil.copytree(made_once("a-home", make)[0], tmp_path / "lake"), spark)
