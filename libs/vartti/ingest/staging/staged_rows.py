"""The shape of staged rows. Each row has a role, so that one pass over the files yields all that a load needs."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal

import pyarrow as pa
from pyspark.sql import DataFrame

from vartti.common.schema import LONG, TEXT, Column, Shape, union_of
from vartti.lake.tables.inputs import QUARANTINE, RECORDS, VERSIONS

Role = Literal["version", "record", "bad", "stats"]

_OWN = Shape(
    "own",
    "What only staged rows have.",
    (
        Column("role", TEXT, "version, record, bad or stats."),
        Column("block", LONG, "The part of a split file or a frame that the row is in. `line` counts within it."),
        Column("key", TEXT, "A record's key, resolution and registration time."),
        Column("fingerprint", LONG, "A hash of a record's values, but for its registration time."),
        Column("absent", TEXT, "The columns that a record's file lacks, with spaces between."),
        Column("stats", TEXT, "A `ChunkStats`, as JSON."),
    ),
)
STAGED = Shape("staged", "A load's rows as they were read.", union_of(_OWN, VERSIONS, RECORDS, QUARANTINE))


def arrow_rows(shape: Shape, rows: pa.Table, constants: Mapping[str, Any]) -> Iterator[pa.RecordBatch]:
    """Yields the rows in the shape's columns, for `mapInArrow`. What neither they nor the constants have is NULL."""
    present = set(rows.column_names)

    def column(field: pa.Field) -> pa.Array | pa.ChunkedArray:
        if field.name in present:
            return rows[field.name].cast(field.type)
        return pa.repeat(pa.scalar(constants.get(field.name), field.type), len(rows))

    if len(rows):
        schema = shape.arrow_schema
        yield from pa.table([column(field) for field in schema], schema=schema).to_batches()


def in_role(staged: DataFrame, role: Role) -> DataFrame:
    return staged.where(f"role = '{role}'")


def with_nulls_in(rows: DataFrame, columns: Collection[Column]) -> DataFrame:
    """Makes some columns constants, which Spark carries through no shuffle or sort."""
    nulls = (f"CAST(NULL AS {column.type.sql}) AS `{column.name}`" for column in columns)
    return rows.drop(*(column.name for column in columns)).selectExpr("*", *nulls)


def is_absent_sql(name: str) -> str:
    return f"coalesce(contains(' ' || absent || ' ', ' {name} '), false)"
