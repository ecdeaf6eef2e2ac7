"""Keeps a frame's rows for several uses: on the driver if they are few, or else in Spark's cache."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from vartti.rules.arrays.arrow import plain_rows

MOST_FETCHED_CELLS = 500_000


@contextmanager
def cached(frame: DataFrame) -> Iterator[DataFrame]:
    """Caches a frame for a while, where the platform lets it. Results never depend on that."""
    try:
        persisted = frame.persist()
    except PySparkException:  # Databricks serverless has no cache
        persisted = None
    try:
        yield frame if persisted is None else persisted
    finally:
        if persisted is not None:
            persisted.unpersist()


@contextmanager
def kept(frame: DataFrame, about: int = 0) -> Iterator[DataFrame]:
    """Works a frame out once. Few rows come back as a frame of their own, since a cached one is planned at each use.

    Finding that they are many means working them out twice, which `about`, a guess at their number, can spare.
    """
    if (rows := fetched_if_few(frame, about)) is not None:
        yield frame_like(frame, rows)
        return
    with cached(frame) as persisted:
        yield persisted


@contextmanager
def kept_and_counted(
    frame: DataFrame, by: Sequence[str], about: int = 0
) -> Iterator[tuple[DataFrame, list[dict[str, Any]]]]:
    """Does as `kept`, and also gives the `count` of the rows that have each value of some columns."""
    if (rows := fetched_if_few(frame, about)) is not None:
        counts = rows.group_by(by).aggregate([([], "count_all")]).rename_columns({"count_all": "count"})
        yield frame_like(frame, rows), plain_rows(counts)
        return
    with cached(frame) as persisted:
        yield persisted, plain_rows(persisted.groupBy(*by).count().toArrow())


def fetched_if_few(frame: DataFrame, about: int = 0) -> pa.Table | None:
    most = MOST_FETCHED_CELLS // len(frame.columns)
    return rows if about < most and len(rows := frame.limit(most).toArrow()) < most else None


def frame_like(frame: DataFrame, rows: pa.Table) -> DataFrame:
    """Makes a frame of rows that were fetched from another. One partition spares it shuffles and small files."""
    return frame.sparkSession.createDataFrame(rows, frame.schema).coalesce(1)


def has_cache(spark: SparkSession) -> bool:
    with suppress(PySparkException):
        spark.range(0).persist().unpersist()
        return True
    return False
