"""The share done and the time left."""

import io
import time
from unittest.mock import patch

import pytest

from vartti.cli import progress as shown
from vartti.cli.estimate import Estimator
from vartti.common.summary import each_part, progress
from vartti.spark.frames import in_parallel
from vartti.spark.task_counts import TaskCounts, Tasks


def test_without_parts_the_estimate_is_of_the_running_stage():
    estimator = Estimator()
    assert estimator.estimate(Tasks(1, 0, 8), 100) is None
    assert str(estimator.estimate(Tasks(1, 2, 8), 130)) == "25 % done, about 1:30 left"
    assert estimator.estimate(Tasks(2, 0, 4), 200) is None
    assert estimator.estimate(Tasks(2, 2, 4), 210) == (50, 10)


def test_with_parts_it_is_of_the_whole_step_and_never_goes_back():
    estimator = Estimator()
    estimator.begin_part((1, 4), 100)
    estimator.begin_part((2, 4), 160)
    assert estimator.estimate(None, 160) == (25, 180)
    assert estimator.estimate(Tasks(1, 4, 4), 200) == estimator.estimate(Tasks(2, 0, 4), 200) == (50, 100)
    estimator.begin_part(None, 300)
    assert estimator.estimate(None, 310) is None


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_step_gets_a_bar_on_a_terminal_and_lines_in_a_log(terminal):
    err = io.StringIO()
    err.isatty = lambda: terminal
    with (
        patch("sys.stderr", err),
        patch.multiple(shown, _LOOK_EVERY_S=0.01, _BAR_AFTER_S=0, _LINE_EVERY_S=0),
        patch.object(TaskCounts, "running", return_value=None),
        shown.showing_progress(verbose=False),
    ):
        for part in each_part("Sorting", "ab"):
            deadline = time.monotonic() + 30
            while part == "b" and "% done" not in err.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
        progress.info("Writing")
    assert "50 % done, about 0:00 left" in err.getvalue()
    assert ("\r" in err.getvalue(), "Sorting, part 2 of 2: 50 %" in err.getvalue()) == (terminal, not terminal)


def test_spark_s_tasks_are_counted_while_it_runs(spark):
    counts, seen = TaskCounts(), []
    counts.running()
    slow = spark.range(0, 12, 1, 12).selectExpr("java_method('java.lang.Thread', 'sleep', 700L)")

    def watch():
        deadline = time.monotonic() + 60
        while not seen and time.monotonic() < deadline:
            time.sleep(0.1)
            seen.extend(tasks for tasks in [counts.running()] if tasks and tasks.done)

    in_parallel(slow.collect, watch)
    counts.close()
    assert 0 < seen[0].done <= seen[0].total == 12
