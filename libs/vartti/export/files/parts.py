"""Writes each party's rows as numbered files on the executors. A task holds one batch of rows at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.schema import EXACT_EUR, LONG, TEXT, Column, Shape
from vartti.export.files.column_text import split_by
from vartti.export.files.destination import Destination, storage_errors_refused
from vartti.spark.frames import rows_of

_MOST_TASKS = 2000
_WRITTEN = Shape(
    "written",
    "The files that the executors wrote.",
    (
        Column("party", TEXT, "Whose it is."),
        Column("name", TEXT, "Its name in that party's folder."),
        Column("rows", LONG, "How many rows went into it."),
        Column("amount_eur", EXACT_EUR, "Their worth, where it is to be checked."),
        Column("lack", TEXT, "What so many of its rows lack."),
        Column("example", TEXT, "One that does."),
    ),
)


class WrittenFile(NamedTuple):
    party: str
    name: str | None
    """None for the sums of a part, whichever files it went into."""
    rows: int
    amount_eur: Decimal | None = None
    lack: str | None = None
    example: str | None = None


Writer = Callable[[str, int, Iterator[pa.RecordBatch]], Iterable[WrittenFile]]
"""Writes one party's one part."""


def part_count(rows: int, part_rows: int) -> int:
    return -(-rows // part_rows)


def with_part_numbers(
    rows: DataFrame, order: Sequence[str], part_rows: int, groups: DataFrame | None = None
) -> DataFrame:
    """Numbers each `party`'s rows by their `place` in the order, and cuts them into `part`s 1, 2, 3…

    `groups` let a party's rows be sorted in many tasks. They have the party, the order's first columns, and how many
    of the party's `rows_before` come before that group's.
    """
    if taken := {"place", "part"} & set(rows.columns):
        raise ValueError(f"The column {min(taken)} would be overwritten. Keep the rows' own columns in a struct.")
    key = ["party"] if groups is None else groups.drop("rows_before").columns
    place = F.row_number().over(Window.partitionBy(*key).orderBy(*order))
    if groups is not None:
        rows, place = rows.join(F.broadcast(groups), key, "inner"), place + F.col("rows_before")
    return rows.withColumn("place", place).withColumn("part", F.expr(f"(place - 1) DIV {part_rows:d} + 1"))


def write_parts(
    rows: DataFrame, parts: int, out: Destination, writer: Writer, batch_rows: int, parts_a_task: int = 2
) -> list[WrittenFile]:
    """Calls `writer` on an executor for each party's each part, with its rows in the order of their `place`."""

    def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        pieces = (piece for batch in batches for piece in split_by(batch, "party", "part"))
        with storage_errors_refused(out.location):
            for (party, part), of_part in groupby(pieces, key=lambda piece: piece[0]):
                files = writer(party, part, _evenly((batch for _, batch in of_part), batch_rows))
                yield pa.RecordBatch.from_pylist([file._asdict() for file in files], _WRITTEN.arrow_schema)

    if not parts:
        return []
    # The count is stated, since Spark would merge tasks by their bytes, which say little of the work.
    tasks = rows.repartition(min(1 + parts // parts_a_task, _MOST_TASKS), "party", "part")
    done = tasks.sortWithinPartitions("party", "part", "place").mapInArrow(task, _WRITTEN.ddl)
    return [WrittenFile(**row) for row in rows_of(done)]


def _evenly(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """Cuts batches to one size, so that a file's bytes do not depend on what else its task wrote."""
    waiting = None
    for batch in batches:
        waiting = batch if waiting is None else pa.Table.from_batches([waiting, batch]).combine_chunks().to_batches()[0]
        while len(waiting) > rows:
            yield waiting[:rows]
            waiting = waiting[rows:]
    if waiting is not None:
        yield waiting
