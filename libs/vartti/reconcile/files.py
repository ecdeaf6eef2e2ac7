"""Reads files that are to be compared and not loaded, on the executors, with the readers that loads use."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import LONG, TEXT, Column, Shape, union_of
from vartti.ingest.readers import Batch, ReadOptions
from vartti.ingest.readers.values.headers import Header
from vartti.ingest.readers.values.ids_and_codes import folded, shown
from vartti.ingest.sources import find_sources, refuse_unreadable, unseen_files_refused
from vartti.ingest.staging.read_stats import ChunkStats
from vartti.ingest.staging.scan import scan
from vartti.ingest.staging.staged_rows import arrow_rows
from vartti.lake.job import Job
from vartti.market.datasets import Dataset
from vartti.spark.frames import rows_of
from vartti.spark.keeping import cached

_OF_EVERY_ROW = (
    Column("role", TEXT, "The dataset, bad, warning or refusal."),
    Column("file", TEXT, "The file."),
    Column("line", LONG, "The line in it."),
    Column("reason", TEXT, "What is wrong."),
)
MOST_NAMED = 10


@dataclass(frozen=True)
class Wanted:
    """The kinds of table that a comparison takes."""

    datasets: tuple[Dataset, ...]
    advice: str
    read_header: Callable[[str, Sequence[str]], Header]
    read_xml: Callable[[str, bytes, ReadOptions], Iterator[Batch]] | None = None

    @property
    def shape(self) -> Shape:
        return Shape("read", "Rows and messages.", union_of(Shape("", "", _OF_EVERY_ROW), *self.datasets))


@dataclass(frozen=True)
class OwnHeader(Header):
    own: Dataset | None = None

    @property
    def dataset(self) -> Dataset:
        assert self.own is not None
        return self.own


def has_columns_of(dataset: Dataset, headings: Sequence[str]) -> bool:
    return {folded(column.name) for column in dataset.columns if not column.optional} <= set(map(folded, headings))


def header_of(
    dataset: Dataset, file: str, headings: Sequence[str], *warnings: str, known: Sequence[str] = ()
) -> Header:
    """Finds a dataset's columns among the headings. It warns of any other that is not `known`."""
    given, names = list(map(folded, headings)), {folded(name): name for name in dataset.names}
    if twice := [names[heading] for heading, count in Counter(given).items() if count > 1 and heading in names]:
        raise Refusal(f"{file} has more than one column for {some_of(twice)}. Keep one of them.")
    if others := [
        shown(name) for name in headings if name.strip() and folded(name) not in (*names, *map(folded, known))
    ]:
        warnings = (f"Ignored the columns {some_of(others)}.", *warnings)
    positions = {names[heading]: at for at, heading in enumerate(given) if heading in names}
    return OwnHeader(dataset.name, positions, warnings, own=dataset)


@contextmanager
def read_files(job: Job, paths: Sequence[str], wanted: Wanted) -> Iterator[tuple[dict[str, DataFrame], list[str]]]:
    """Gives the rows of each dataset that has any, with their `file` and `line`, and the warnings.

    Any bad row refuses all, since a row left out would show as a difference.
    """
    sources = find_sources(job.store, paths)
    if not sources:
        raise Refusal(f"There is no file in {some_of(paths)}. {wanted.advice}")
    refuse_unreadable(job.spark, sources.files)
    options = ReadOptions(
        max_file_mb=job.settings.max_file_mb, header_reader=wanted.read_header, xml_reader=wanted.read_xml
    )
    scanned = scan(job.spark, sources, options, partial(_staged, wanted), wanted.shape)
    with unseen_files_refused(sources.files), cached(scanned) as read:
        counts = {row["role"]: row["count"] for row in rows_of(read.groupBy("role").count())}
        if "refusal" in counts:
            raise Refusal("\n".join(_messages(read, "refusal")))
        if "bad" in counts:
            headline = f"Nothing was compared, because of {counted(counts['bad'], 'bad row')}:"
            raise Refusal("\n  ".join([headline, *_messages(read, "bad")]))
        rows = {
            dataset.name: read.where(F.col("role") == dataset.name).select("file", "line", *dataset.names)
            for dataset in wanted.datasets
            if dataset.name in counts
        }
        if not rows:
            raise Refusal(f"There are no rows in {some_of(paths)}. {wanted.advice}")
        yield rows, _messages(read, "warning") if "warning" in counts else []


def refuse_repeats(rows: DataFrame, dataset: Dataset) -> None:
    """Refuses what two files both have. Within one, an amount may come in pieces."""
    files = rows.groupBy(*dataset.key).agg(F.min("file").alias("one"), F.max("file").alias("other"))
    for row in rows_of(files.where("one <> other").orderBy("one", "other").limit(1)):
        what = row.get("metering_point_id") or row.get("contract_id") or f"the totals of {row['grid_area_id']}"
        raise Refusal(f"{row['one']} and {row['other']} both have {what}. Give each once, in one form.")


def _staged(wanted: Wanted, batch: Batch | None, chunk: ChunkStats) -> Iterator[pa.RecordBatch]:
    shape = wanted.shape

    def messages(role: str, texts: Sequence[str]) -> Iterator[pa.RecordBatch]:
        return arrow_rows(shape, pa.table({"reason": pa.array(texts, pa.string())}), {"role": role})

    if batch is None:
        yield from messages("refusal", [chunk.refusal] if chunk.refusal else [])
    elif batch.dataset not in wanted.datasets:
        yield from messages("refusal", [f"{batch.file} holds {batch.dataset.name}. {wanted.advice}"])
    else:
        yield from arrow_rows(shape, batch.rows, {"role": batch.dataset.name, "file": batch.file})
        yield from arrow_rows(shape, batch.bad, {"role": "bad", "file": batch.file})
        yield from messages("warning", [f"{batch.file}: {warning}" for warning in batch.warnings])


def _messages(read: DataFrame, role: str) -> list[str]:
    place = ("file", "line", "reason")
    rows = rows_of(read.where(F.col("role") == role).select(*place).distinct().orderBy(*place).limit(MOST_NAMED))
    return [f"{row['file']}, line {row['line']}: {row['reason']}" if row["file"] else row["reason"] for row in rows]
