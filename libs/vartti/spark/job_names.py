"""Names Spark's jobs after the command and its step, for those who read Spark's own page."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from vartti.common.summary import on_step

# Spark hands the session's settings to its jobs. Unlike setJobDescription, that reaches all threads and Connect.
_SETTING = "spark.job.description"
_PREFIX = "vartti "


@contextmanager
def naming_jobs(spark: SparkSession, command: str) -> Iterator[None]:
    """Names the jobs that start within, and then leaves the session as it was."""

    def name(step: str) -> None:
        with suppress(PySparkException):  # serverless allows few settings
            spark.conf.set(_SETTING, f"{_PREFIX}{command}: {step}")

    before = None
    with suppress(PySparkException):
        before = spark.conf.get(_SETTING, None)
    token = on_step.set(name)
    try:
        name("Opening the lake")
        yield
    finally:
        on_step.reset(token)
        with suppress(Exception):  # the session may be gone, and that error says more
            if before is None or before.startswith(_PREFIX):  # another command's, which may have ended
                spark.conf.unset(_SETTING)
            else:
                spark.conf.set(_SETTING, before)
