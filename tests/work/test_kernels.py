"""How a kernel is called on the workers."""

import gc

import pyarrow as pa
import pytest

from vartti.common.schema import FLAG, INT, Column, RowKind, Shape
from vartti.work.kernels import apply_to_rows, stacked

POINTS = RowKind("points")
CALLS = Shape(
    "calls",
    "A row for each call.",
    (Column("rows", INT, "Its rows."), Column("collects", FLAG, "Whether Python's collector is on.")),
)


@pytest.mark.parametrize("buckets", [1, 2, 20])
def test_the_tasks_follow_the_buckets_and_every_row_reaches_one_call(spark, buckets):
    schema = CALLS.arrow_schema

    def kernel(records):
        call = {"rows": len(records.table), "collects": gc.isenabled()}
        return pa.Table.from_pylist([call], schema)

    points = spark.range(500).selectExpr("string(id) AS metering_point_id")
    result = apply_to_rows(kernel, CALLS, stacked({POINTS: points}).dealt(buckets))
    calls = result.collect()

    assert (len(calls), sum(call.rows for call in calls)) == (buckets, 500)
    assert result.rdd.getNumPartitions() == {1: 1, 2: 2, 20: 5}[buckets]  # the session's usual is 3
    assert not any(call.collects for call in calls)
