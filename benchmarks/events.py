"""Spark's own account of some work. Its counts do not vary with the machine."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pyspark.sql import SparkSession

Event = dict[str, Any]


@contextmanager
def logged_events(spark: SparkSession, folder: Path) -> Iterator[list[Event]]:
    """Gives a list that gets Spark's events, once the block has ended. They stay in the new folder's file `events`."""
    folder.mkdir(parents=True)
    jvm: Any = spark._jvm
    context, events = spark.sparkContext._jsc.sc(), list[Event]()
    settings = context.getConf().set("spark.eventLog.compress", "false").set("spark.eventLog.rolling.enabled", "false")
    log = jvm.org.apache.spark.scheduler.EventLoggingListener(
        "events", jvm.scala.Option.empty(), jvm.java.net.URI(folder.as_uri()), settings, context.hadoopConfiguration()
    )
    context.listenerBus().waitUntilEmpty()
    log.start()
    context.addSparkListener(log)
    try:
        yield events
    finally:
        context.listenerBus().waitUntilEmpty()
        context.removeSparkListener(log)
        log.stop()
    events += read_events(folder / "events")


@contextmanager
def with_settings(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    before = spark.conf.getAll
    for name, value in settings.items():
        spark.conf.set(name, value)
    try:
        yield
    finally:
        for name in settings:
            spark.conf.set(name, before[name]) if name in before else spark.conf.unset(name)


def read_events(log: Path) -> list[Event]:
    with log.open(encoding="utf-8") as lines:
        return list(map(json.loads, lines))


class Work(NamedTuple):
    queries: int
    rows_read: int
    rows_shuffled: int
    tasks_s: int

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Work":
        starts = (event for event in events if event["Event"].endswith("SQLExecutionStart"))
        tasks = [event["Task Metrics"] for event in events if event.get("Task Metrics")]
        return cls(
            sum(start["rootExecutionId"] == start["executionId"] for start in starts),
            sum(task["Input Metrics"]["Records Read"] for task in tasks),
            sum(task["Shuffle Write Metrics"]["Shuffle Records Written"] for task in tasks),
            sum(task["Executor Run Time"] for task in tasks) // 1000,
        )
