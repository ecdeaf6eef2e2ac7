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
def kept(frame: DataFrame, is_cheap: bool) -> Iterator[DataFrame]:
    """Keeps a frame's rows. Few come back as a frame of their own, since a cached one is planned at each use.

    One that `is_cheap` is fetched without being cached first, and so is worked out again if its rows are many.
    """
    with _kept(frame, is_cheap) as (result, _):
        yield result


@contextmanager
def kept_and_counted(
    frame: DataFrame, by: Sequence[str], is_cheap: bool
) -> Iterator[tuple[DataFrame, list[dict[str, Any]]]]:
    """Does as `kept`, and also gives the `count` of the rows that have each value of some columns."""
    with _kept(frame, is_cheap) as (result, rows):
        if rows is None:
            counts = result.groupBy(*by).count().toArrow()
        else:
            counts = rows.group_by(by).aggregate([([], "count_all")]).rename_columns({"count_all": "count"})
        yield result, plain_rows(counts)


@contextmanager
def _kept(frame: DataFrame, is_cheap: bool) -> Iterator[tuple[DataFrame, pa.Table | None]]:
    if not is_cheap or (rows := fetched_if_few(frame)) is None:
        with cached(frame) as persisted:
            if is_cheap or (rows := fetched_if_few(persisted)) is None:
                yield persisted, None
                return
    yield frame_like(frame, rows), rows


def fetched_if_few(frame: DataFrame, at_most: int = 0) -> pa.Table | None:
    """Fetches a frame's rows, unless they are many. It does not try if a known bound, `at_most`, is too high."""
    most = MOST_FETCHED_CELLS // len(frame.columns)
    return rows if at_most < most and len(rows := frame.limit(most).toArrow()) < most else None


def frame_like(frame: DataFrame, rows: pa.Table) -> DataFrame:
    """Makes a frame of rows that were fetched from another. One partition spares it shuffles and small files."""
    return frame.sparkSession.createDataFrame(rows, frame.schema).coalesce(1)


def has_cache(spark: SparkSession) -> bool:
    with suppress(PySparkException):
        spark.range(0).persist().unpersist()
        return True
    return False
