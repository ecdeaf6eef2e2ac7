"""Hands buckets to a kernel. This is where Spark meets the rules."""

from collections.abc import Callable
from typing import TypeAlias

import pyarrow as pa
from pyspark.sql import DataFrame, GroupedData

from vartti.common.schema import Shape
from vartti.spark.frames import without_null_arrays

Kernel: TypeAlias = Callable[[pa.Table, pa.Table], pa.Table]
"""Takes a bucket's versions, and its other rows, which their `dataset` tells apart."""


def apply_to_rows(kernel: Callable[[pa.Table], pa.Table], result: Shape, rows: DataFrame) -> DataFrame:
    """Calls a kernel once for every value of the column `bucket`."""
    # Spark counts the parameters of what it is given, which it can only do for a plain function.
    return _by_bucket(rows).applyInArrow(lambda bucket: kernel(bucket), result.ddl)


def apply_to_versions(kernel: Kernel, result: Shape, versions: DataFrame, others: DataFrame) -> DataFrame:
    """Calls a kernel with the versions and the other rows of every `bucket` that either has."""
    # Fresh aliases, since Spark cannot tell two sides' columns apart when they come from one frame.
    left, right = (_by_bucket(side.toDF(*side.columns)) for side in (versions, others))
    return left.cogroup(right).applyInArrow(lambda own, other: kernel(own, other), result.ddl)


def _by_bucket(rows: DataFrame) -> GroupedData:
    return without_null_arrays(rows).groupBy("bucket")
