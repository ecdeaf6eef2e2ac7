"""Kills real processes with SIGKILL while they write."""

import select
import time
from random import Random

import pytest

from tests.conftest import TEST_SPARK
from tests.durability.script import FOLDER, files_in, words
from tests.platforms.rigs import own_environment
from tests.processes import Process
from vartti.config.load import load_conf

pytestmark = pytest.mark.slow

KILLED = ("ingest", "ingest", "draft", "publish", "settle", "settle", "nightly", "bill", "correct", "void")


@pytest.mark.parametrize(("seed", "name"), list(enumerate(KILLED)))
def test_a_killed_job_leaves_all_or_nothing(seed, name, stages, tmp_path):
    """Twice each: Python alone, whose JVM may live on to commit, and both at once."""
    stage, random = stages[name], Random(seed)
    lake = stage.copy(tmp_path / "lake")
    for with_jvm in random.sample([False, True], 2):
        # The moment is counted in files written, since most of a job's time goes by before it writes any.
        moment = files_in(lake) + random.randint(1, stage.files_written - 1)
        with Process({**load_conf().spark, **TEST_SPARK}, own_environment()) as vartti:
            vartti.begin(words(stage.step.command, lake), FOLDER)
            while files_in(lake) < moment:
                assert not select.select([vartti.process.stdout], [], [], 0.01)[0], vartti.finish()
            time.sleep(random.random() / 10)
            vartti.kill(with_jvm)
            time.sleep(0 if with_jvm else 2)  # for the orphan to do what it will
        seen = stage.see(lake)
        assert seen in (stage.seen_before, stage.seen_after)
        if seen == stage.seen_after:
            stage.finish(lake)
            lake = stage.copy(tmp_path / f"lake-{with_jvm}")
    stage.finish(lake)
