"""What a piece of work costs besides time. Under Spark Connect the JVM is out of sight, and only time is known."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from pyspark.sql import SparkSession

SESSION_SETTINGS = {"spark.driver.memory": "8g", "spark.ui.retainedJobs": "1000", "spark.ui.retainedStages": "2000"}
"""Tasks' times are read when the work has ended, so Spark must not forget them before that."""

_MB = 10**6
_SAMPLE_SECONDS = 0.5
_LONG_TASK_MS = 1000


@contextmanager
def probed(spark: SparkSession) -> Iterator[dict[str, Any]]:
    """The dictionary is filled when the block ends."""
    found: dict[str, Any] = {}
    if getattr(spark, "_jvm", None) is None:
        yield found
        return
    jvm = psutil.Process(spark._jvm.java.lang.ProcessHandle.current().pid())
    first_job, read_before = spark.sparkContext._jsc.sc().dagScheduler().numTotalJobs(), _bytes_read(jvm)
    done = threading.Event()
    sampler = threading.Thread(target=_sample_memory, args=(jvm, found, done))
    sampler.start()
    try:
        yield found
    finally:
        done.set()
        sampler.join()
    found["read_mb"] = round((_bytes_read(jvm) - read_before) / _MB)
    found["jobs"] = spark.sparkContext._jsc.sc().dagScheduler().numTotalJobs() - first_job
    found["stages"] = _long_stages(spark, first_job)


@contextmanager
def disk_probed(spark: SparkSession, lake_scratch: Path) -> Iterator[dict[str, int]]:
    """Notes the most that a local Spark's own folders grow by, and the most that the lake's scratch folder holds."""
    manager = spark._jvm.org.apache.spark.SparkEnv.get().blockManager().diskBlockManager()
    folders = {"spark_mb": [Path(str(one)) for one in manager.localDirsString()], "scratch_mb": [lake_scratch]}
    spark._jvm.System.gc()  # which lets Spark delete earlier work's shuffles
    time.sleep(4 * _SAMPLE_SECONDS)
    before, peaks, done = {name: _size_mb(own) for name, own in folders.items()}, {}, threading.Event()

    def sample() -> None:
        while not done.wait(_SAMPLE_SECONDS):
            for name, own in folders.items():
                with suppress(FileNotFoundError):
                    peaks[name] = max(peaks.get(name, 0), _size_mb(own) - before[name])

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peaks
    finally:
        done.set()
        sampler.join()


def _size_mb(folders: list[Path]) -> int:
    return sum(path.stat().st_size for folder in folders for path in folder.rglob("*")) // _MB


def _sample_memory(jvm: psutil.Process, peaks: dict[str, Any], done: threading.Event) -> None:
    while True:
        with suppress(psutil.NoSuchProcess):
            driver, java = psutil.Process().memory_info().rss, jvm.memory_info().rss
            workers = [child.memory_info().rss for child in jvm.children(recursive=True) if "python" in child.name()]
            now = {"driver_mb": driver, "jvm_mb": java, "worker_mb": max(workers, default=0)}
            for name, size in (now | {"total_mb": driver + java + sum(workers)}).items():
                peaks[name] = max(peaks.get(name, 0), size // _MB)
        if done.wait(_SAMPLE_SECONDS):
            return


def _bytes_read(process: psutil.Process) -> int:
    """From files and pipes, cached or not. Only Linux counts them."""
    return getattr(process.io_counters(), "read_chars", 0) if hasattr(process, "io_counters") else 0


def _long_stages(spark: SparkSession, first_job: int) -> list[dict[str, Any]]:
    """Those whose longest task took over a second. In shorter ones, the ratio of two tasks is noise."""
    context, tracker = spark.sparkContext._jsc.sc(), spark.sparkContext.statusTracker()
    context.listenerBus().waitUntilEmpty()
    jobs = filter(None, map(tracker.getJobInfo, range(first_job, context.dagScheduler().numTotalJobs())))
    quantiles = spark.sparkContext._gateway.new_array(spark._jvm.double, 2)
    quantiles[0], quantiles[1] = 0.5, 1.0
    store, stages = context.statusStore(), []
    for stage in sorted({stage for job in jobs for stage in job.stageIds}):
        if tracker.getStageInfo(stage) and (summary := store.taskSummary(stage, 0, quantiles)).isDefined():
            median_ms, longest_ms = (summary.get().executorRunTime().apply(nth) for nth in range(2))
            if longest_ms > _LONG_TASK_MS:
                data = store.lastStageAttempt(stage)
                times = {"all_ms": data.executorRunTime(), "median_ms": median_ms, "longest_ms": longest_ms}
                stages.append({"stage": stage, "tasks": data.numTasks(), "rows_read": data.inputRecords(), **times})
    return stages
