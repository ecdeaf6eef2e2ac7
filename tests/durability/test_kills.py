"""Kills real processes with SIGKILL while they write."""

import select
import time
from random import Random

import pytest

from tests.conftest import TEST_SPARK
from tests.durability.script import CRASHED, FOLDER, words
from tests.durability.stages import files_in
from tests.platforms.rigs import own_environment
from tests.processes import Process
from vartti.config.load import load_conf

pytestmark = pytest.mark.slow

KILLS = [(name, number % 2 == 0) for number, name in enumerate(CRASHED)]


@pytest.mark.parametrize(("name", "with_jvm"), [("ingest", False), *KILLS])
def test_a_killed_job_leaves_all_or_nothing(name, with_jvm, stage_of, tmp_path):
    """By turns, the kill takes both at once, or Python alone, whose JVM may live on to commit. A load meets both."""
    stage, random = stage_of(name), Random(f"{name} {with_jvm}")
    lake = stage.copy(tmp_path / "lake")
    # The moment is counted in files written, since most of a job's time goes by before it writes any.
    moment = files_in(lake) + random.randint(1, stage.files_written - 1)
    with Process({**load_conf().spark, **TEST_SPARK}, own_environment()) as vartti:
        vartti.begin(words(stage.step.command, lake), FOLDER)
        while files_in(lake) < moment:
            has_ended = select.select([vartti.process.stdout], [], [], 0.01)[0]
            assert not has_ended or files_in(lake) >= moment, vartti.finish()
        time.sleep(random.random() / 10)
        vartti.kill(with_jvm)
        time.sleep(0 if with_jvm else 2)  # for the orphan to do what it will
    stage.see_all_or_nothing(lake)
    stage.finish(lake)
