"""Hands buckets to a kernel. This is where Spark meets the rules."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import pyarrow as pa
from pyspark.sql import DataFrame, GroupedData
from pyspark.sql import functions as F

from vartti.common.schema import Kind, Shape
from vartti.rules.arrays.records import Records
from vartti.spark.frames import union_all, without_null_arrays

Kernel: TypeAlias = Callable[[pa.Table, Records], pa.Table]
"""Takes a bucket's versions, and its other rows."""
Fetched: TypeAlias = Mapping[Kind | tuple[Kind, ...], DataFrame | None]
"""A kernel's rows by their kinds, or None where there are none. Rows of several kinds have their own `dataset`."""


class Stacked(NamedTuple):
    """Rows of several kinds on their way to a kernel."""

    rows: DataFrame
    fetched: frozenset[str]

    def placed(self, place: Callable[[DataFrame], DataFrame]) -> "Stacked":
        """Gives the rows as `place` deals them, with the column `bucket`."""
        return Stacked(place(self.rows), self.fetched)

    def beside(self, other: "Stacked") -> "Stacked":
        return Stacked(union_all([self.rows, other.rows]), self.fetched | other.fetched)

    def by_point(self, size: int, bucket_size: int) -> "Stacked":
        """Deals work of some size into buckets, keeping each point's rows together."""
        bucket = F.expr(f"pmod(xxhash64(metering_point_id), {max(1, -(-size // bucket_size))})")
        return self.placed(lambda rows: rows.withColumn("bucket", bucket))

    def to_records(self) -> Records:
        """Fetches all the rows to the driver, as one bucket."""
        return Records(self.rows.toArrow(), self.fetched)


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
    fetched = rows.fetched
    return _by_bucket(rows.rows).applyInArrow(lambda bucket: kernel(Records(bucket, fetched)), result.ddl)


def apply_to_versions(kernel: Kernel, result: Shape, versions: DataFrame, others: Stacked) -> DataFrame:
    """Calls a kernel with the versions and the other rows of every `bucket` that either has."""
    # Fresh aliases, since Spark cannot tell two sides' columns apart when they come from one frame.
    left, right = (_by_bucket(side.toDF(*side.columns)) for side in (versions, others.rows))
    fetched = others.fetched
    return left.cogroup(right).applyInArrow(lambda values, other: kernel(values, Records(other, fetched)), result.ddl)


def _by_bucket(rows: DataFrame) -> GroupedData:
    return without_null_arrays(rows).groupBy("bucket")
