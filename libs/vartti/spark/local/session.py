"""The Spark session: the one that is already there, left as it is, or else a quiet local one."""

import atexit
import hashlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from vartti.common.errors import Refusal
from vartti.common.summary import progress
from vartti.spark.causes import root_cause, whole_traceback
from vartti.spark.local.cache import cache_folder, remove_stale_archives
from vartti.spark.local.java import delta_jars, java_version
from vartti.spark.local.logs import logged, open_log

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Set by Spark Connect's users, spark-submit and Databricks.
_SIGNS_OF_A_GIVEN_SESSION = ("SPARK_REMOTE", "PYSPARK_GATEWAY_PORT", "DATABRICKS_RUNTIME_VERSION")


def get_session(local_settings: Mapping[str, str]) -> "SparkSession":
    """Gives the active or the platform's session, or else starts a local one with these settings."""
    if find_spec("pyspark") is None:
        raise Refusal("There is no Spark here. Install Vartti with its extra `local`, or run it on a cluster.")
    from pyspark.sql import SparkSession

    if not progress.isEnabledFor(logging.DEBUG):
        # PySpark logs an error as JSON before raising it, even one that is expected and handled.
        for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
            from pyspark.logger import PySparkLogger

            PySparkLogger.getLogger(name).disabled = True
    with suppress(Exception):
        return SparkSession.active()
    if any(sign in os.environ for sign in _SIGNS_OF_A_GIVEN_SESSION):
        return SparkSession.builder.getOrCreate()
    return _start_local(local_settings)


def _start_local(settings: Mapping[str, str]) -> "SparkSession":
    import pyspark
    from pyspark.sql import SparkSession

    java = java_version()
    class_path = os.pathsep.join(filter(None, [*map(str, delta_jars()), settings.get("spark.driver.extraClassPath")]))
    progress.info("Starting Spark")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    identity = hashlib.sha256(f"{java} {pyspark.__file__} {pyspark.__version__} {class_path}".encode()).hexdigest()
    options = ["-XX:+UseParallelGC", "-XX:MetaspaceSize=400m", "-Duser.language=en", "-Duser.country=US"]
    options += ["-XX:+UseTransparentHugePages"] * (sys.platform == "linux")  # no other system's Java knows it
    options += [_class_archive_option(cache_folder() / f"classes-{identity[:12]}.jsa")]
    options += [settings.get("spark.driver.extraJavaOptions", "")]
    if settings.get("spark.master", "local").startswith("local") and os.environ["PYSPARK_PYTHON"] == sys.executable:
        settings = {"spark.python.daemon.module": "vartti.spark.local.daemon", **settings}
    builder = SparkSession.builder.appName("vartti").config(
        map={**settings, "spark.driver.extraClassPath": class_path, "spark.driver.extraJavaOptions": " ".join(options)}
    )
    with _output_of_children_aside():
        try:
            return builder.getOrCreate()
        except Exception as error:
            raise Refusal(f"Spark did not start: {root_cause(error)}\n{logged(whole_traceback(error))}") from error


def _class_archive_option(archive: Path) -> str:
    """Has the first JVM leave an archive of its classes, which saves every later one several seconds."""
    remove_stale_archives(archive)
    if archive.exists():
        return f'"-XX:SharedArchiveFile={archive}"'
    unfinished = archive.with_suffix(f".{os.getpid()}")
    atexit.register(_keep_class_archive, unfinished, archive)
    return f'"-XX:ArchiveClassesAtExit={unfinished}"'


def _keep_class_archive(unfinished: Path, archive: Path) -> None:
    from pyspark import SparkContext

    jvm = getattr(SparkContext._gateway, "proc", None)
    with suppress(OSError, subprocess.TimeoutExpired):
        if jvm is not None:
            if context := SparkContext._active_spark_context:
                context.stop()  # or its threads would complain of the JVM's going
            jvm.stdin.close()  # which tells it to exit
            if jvm.wait(timeout=120) == 0:
                unfinished.replace(archive)


@contextmanager
def _output_of_children_aside() -> Iterator[None]:
    """Sends what the JVM prints to the log, or with --verbose to standard error, since standard output is for results.

    The JVM keeps the streams that it starts with.
    """
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        aside = os.dup(2) if progress.isEnabledFor(logging.DEBUG) else open_log()[1]
    except OSError:
        aside = os.open(os.devnull, os.O_WRONLY)
    try:
        for stream in saved:
            os.dup2(aside, stream)
        yield
    finally:
        os.close(aside)
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)
