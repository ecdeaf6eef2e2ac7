"""Hands buckets to a kernel. This is where Spark meets the rules."""

import gc
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import pyarrow as pa
from pyspark.sql import Column, DataFrame, GroupedData
from pyspark.sql import functions as F

from vartti.common.schema import Kind, Shape
from vartti.rules.arrays.records import Records
from vartti.spark.frames import union_all, usual_tasks, without_null_arrays

Kernel: TypeAlias = Callable[[pa.Table, Records], pa.Table]
"""Takes a bucket's versions, and its other rows."""
Fetched: TypeAlias = Mapping[Kind | tuple[Kind, ...], DataFrame | None]
"""A kernel's rows by their kinds, or None where there are none. Rows of several kinds have their own `dataset`."""
_BUCKETS_A_TASK = 4
"""Starting a task costs about a third of a bucket's work."""


class Stacked(NamedTuple):
    """Rows of several kinds on their way to a kernel."""

    rows: DataFrame
    fetched: frozenset[str]
    buckets: int = 1

    def placed(self, place: Callable[[DataFrame], DataFrame], buckets: int) -> "Stacked":
        """Gives the rows as `place` deals them, with the column `bucket`, into about so many buckets."""
        return Stacked(place(self.rows), self.fetched, buckets)

    def dealt(self, buckets: int, key_sql: str = "metering_point_id") -> "Stacked":
        """Deals the rows into buckets, keeping those of one key together."""
        return self.placed(lambda rows: rows.select("*", bucket_of(key_sql, buckets)), buckets)

    def beside(self, other: "Stacked") -> "Stacked":
        rows = union_all([self.rows, other.rows])
        return Stacked(rows, self.fetched | other.fetched, max(self.buckets, other.buckets))

    def to_records(self) -> Records:
        """Fetches all the rows to the driver, as one bucket."""
        return Records(self.rows.toArrow(), self.fetched)


def bucket_count(size: int, bucket_size: int) -> int:
    return max(1, -(-size // bucket_size))


def bucket_of(key_sql: str, buckets: int) -> Column:
    return F.expr(bucket_sql(key_sql, buckets)).alias("bucket")


def bucket_sql(key_sql: str, buckets: int) -> str:
    """Hashes a key to a bucket. Both sides of a cogroup need one type, or Spark splits groups silently."""
    return f"CAST(pmod(xxhash64({key_sql}), {buckets}) AS INT)"


def stacked(fetched: Fetched) -> Stacked:
    return Stacked(union_all(frames_of(fetched)), names_of(fetched))


def frames_of(fetched: Fetched) -> list[DataFrame]:
    return [
        rows if isinstance(kind, tuple) else rows.withColumn("dataset", F.lit(kind.name))
        for kind, rows in fetched.items()
        if rows is not None
    ]


def names_of(fetched: Fetched) -> frozenset[str]:
    return frozenset(kind.name for key in fetched for kind in (key if isinstance(key, tuple) else [key]))


def apply_to_rows(kernel: Callable[[Records], pa.Table], result: Shape, rows: Stacked) -> DataFrame:
    """Calls a kernel once for every value of the column `bucket`."""
    call = _on_a_worker(kernel, rows.fetched)
    return _by_bucket(rows.rows, rows.buckets).applyInArrow(lambda bucket: call(bucket), result.ddl)


def apply_to_versions(kernel: Kernel, result: Shape, versions: DataFrame, others: Stacked) -> DataFrame:
    """Calls a kernel with the versions and the other rows of every `bucket` that either has."""
    # Fresh aliases, since Spark cannot tell two sides' columns apart when they come from one frame.
    # Two tasks at least, or it would deal both sides out again, to its usual count.
    left, right = (_by_bucket(side.toDF(*side.columns), max(2, others.buckets)) for side in (versions, others.rows))
    call = _on_a_worker(kernel, others.fetched)
    return left.cogroup(right).applyInArrow(lambda values, other: call(values, other), result.ddl)


def _on_a_worker(kernel: Callable[..., pa.Table], fetched: frozenset[str]) -> Callable[..., pa.Table]:
    def call(*sides: pa.Table) -> pa.Table:
        gc.disable()  # it would take a fifth of the time, over small objects that live until the call ends
        try:
            return kernel(*sides[:-1], Records(sides[-1], fetched))
        finally:
            gc.enable()

    return call


def _by_bucket(rows: DataFrame, buckets: int) -> GroupedData:
    """Sets the number of tasks. Spark would go by the bytes, which say little of the work, up to its usual count."""
    tasks = min(buckets, max(usual_tasks(rows.sparkSession), buckets // _BUCKETS_A_TASK))
    return without_null_arrays(rows).repartition(tasks, "bucket").groupBy("bucket")
