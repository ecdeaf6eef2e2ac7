"""The replay of an event log on other numbers of cores."""

import pytest

from benchmarks.events import logged_events
from benchmarks.replay import Stage, replayed_s, stages_in
from vartti.spark.frames import is_classic


@pytest.mark.parametrize(("cores", "seconds"), [(1, 12), (2, 9), (4, 7), (100, 6)])
def test_more_cores_shorten_the_stages_and_not_the_driver_s_gaps_or_a_long_task(cores, seconds):
    """On one core, two stages begin together. After a gap of a second, a third has one long task."""
    stages = [Stage(0, 4000, [1000] * 4), Stage(0, 7000, [1000] * 3), Stage(8000, 12000, [4000])]
    assert replayed_s(stages, cores) == seconds


def test_a_log_gives_each_stage_with_its_tasks(spark, tmp_path):
    if not is_classic(spark):
        pytest.skip("needs the session's own JVM")
    with logged_events(spark, tmp_path / "log") as events:
        spark.range(0, 100, 1, 5).repartition(2).collect()
    first, second = stages_in(events)
    assert (len(first.tasks_ms), len(second.tasks_ms)) == (5, 2) and first.ended_ms <= second.began_ms
