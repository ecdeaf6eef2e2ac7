"""Tells how far Spark has come with what it is running, for those who wait."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple


class Tasks(NamedTuple):
    stage: int
    """Tells one piece of Spark's work from the next."""
    done: int
    total: int


class TaskCounts:
    """Looks at the process's session, once there is one. It never starts a session, and never fails."""

    def __init__(self) -> None:
        self._connected: Any = None
        self._reported: list[Tasks] = []

    def running(self) -> Tasks | None:
        """Gives the running stage that has the most tasks."""
        with suppress(Exception):  # the session may be starting or stopping
            return max(self._stages(), key=lambda tasks: (tasks.total, -tasks.stage), default=None)
        return None

    def close(self) -> None:
        with suppress(Exception):
            self._connected.removeProgressHandler(self._report)

    def _stages(self) -> list[Tasks]:
        spark = sys.modules["pyspark.sql"].SparkSession.active()
        if getattr(spark, "_jvm", None) is not None:
            tracker = spark.sparkContext.statusTracker()
            stages = filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()))
            return [Tasks(stage.stageId, stage.numCompletedTasks, stage.numTasks) for stage in stages]
        if self._connected is None:  # Spark Connect tells instead of being asked
            spark.registerProgressHandler(self._report)
            self._connected = spark
        return self._reported

    def _report(self, stages: Iterable[Any] | None, done: bool, **_: object) -> None:
        running = (stage for stage in stages or () if not done and not stage.done)
        self._reported = [Tasks(stage.stage_id, stage.num_completed_tasks, stage.num_tasks) for stage in running]
