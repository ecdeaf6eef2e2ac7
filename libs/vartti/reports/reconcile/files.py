"""Reads a supplier's own files on the executors, with the readers that loads use."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import LONG, TEXT, Column, Shape, decimal
from vartti.ingest.readers import Batch, ReadOptions
from vartti.ingest.readers.values.headers import Header, folded
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.ingest.sources import find_sources
from vartti.ingest.staging.read_stats import ChunkStats
from vartti.ingest.staging.scan import scan
from vartti.ingest.staging.staged_rows import arrow_rows
from vartti.lake.job import Job
from vartti.market.calendar import Span, from_date
from vartti.market.datasets import DELIVERY_DAY, FIRST_DAY, LAST_DAY, POINT, Dataset
from vartti.spark.frames import cached, in_parallel, rows_of

OWN_CONTRACTS = Dataset(
    "own_contracts", "A supplier's days at its points.", (POINT, FIRST_DAY, LAST_DAY), (POINT.name,), "reference"
)
DAILY_SUMS = Dataset(
    "daily_sums",
    "A supplier's energy by point and day.",
    (POINT, DELIVERY_DAY, Column("kwh", decimal(18, 6), "The day's sum, after netting and communities.", least=0)),
    (POINT.name, DELIVERY_DAY.name),
    "reference",
)
_READ = Shape(
    "read",
    "The rows of both, bad rows, and what the readers had to say.",
    (
        Column("role", TEXT, "The dataset, bad, warning or refusal."),
        Column("file", TEXT, "The file."),
        Column("line", LONG, "The line in it."),
        Column("reason", TEXT, "What is wrong."),
        *OWN_CONTRACTS.columns,
        *DAILY_SUMS.columns[1:],
    ),
)
_MOST_NAMED = 10
_WANTED = "Contracts have metering_point_id, first_day and last_day; daily sums have metering_point_id, day and kwh."


@dataclass(frozen=True)
class OwnBooks:
    contracts: DataFrame | None
    sums: DataFrame | None
    summed_days: Span | None
    warnings: list[str]


class _OwnHeader(Header):
    @property
    def dataset(self) -> Dataset:
        return OWN_CONTRACTS if self.dataset_name == OWN_CONTRACTS.name else DAILY_SUMS


@contextmanager
def own_books(job: Job, paths: Sequence[str]) -> Iterator[OwnBooks]:
    """Reads the contracts and daily sums. Any bad row refuses all, since a row left out would show as a difference."""
    sources = find_sources(job.store, paths)
    if not sources:
        raise Refusal(f"There is no file in {some_of(paths)}. {_WANTED}")
    with cached(
        scan(
            job.spark,
            sources,
            ReadOptions(max_file_mb=job.settings.max_file_mb, header_reader=read_header),
            _staged,
            _READ,
        )
    ) as read:
        extent = F.count("*").alias("rows"), F.min("day").alias("first"), F.max("day").alias("last")
        roles = {row["role"]: row for row in rows_of(read.groupBy("role").agg(*extent))}
        contracts, sums = (read.where(F.col("role") == dataset.name) for dataset in (OWN_CONTRACTS, DAILY_SUMS))
        refusals, bad, warnings, conflicts = in_parallel(
            *(
                lambda role=role: _messages(read, role) if role in roles else []
                for role in ("refusal", "bad", "warning")
            ),
            lambda: _conflicts(sums) if DAILY_SUMS.name in roles else [],
        )
        if refusals:
            raise Refusal("\n".join(refusals))
        if bad:
            headline = f"Nothing was compared, because of {counted(roles['bad']['rows'], 'bad row')}:"
            raise Refusal("\n  ".join([headline, *bad]))
        if conflicts:
            raise Refusal("\n  ".join(["Nothing was compared. Give each point's day one sum:", *conflicts]))
        summed = roles.get(DAILY_SUMS.name)
        if not summed and OWN_CONTRACTS.name not in roles:
            raise Refusal(f"There are no rows in {some_of(paths)}. {_WANTED}")
        yield OwnBooks(
            contracts.select(*OWN_CONTRACTS.names) if OWN_CONTRACTS.name in roles else None,
            sums.select(*DAILY_SUMS.names).distinct() if summed else None,
            (from_date(summed["first"]), from_date(summed["last"])) if summed else None,
            warnings,
        )


def read_header(file: str, headings: Sequence[str]) -> Header:
    given = list(map(folded, headings))
    fitting = [
        dataset
        for dataset in (OWN_CONTRACTS, DAILY_SUMS)
        if all(folded(column.name) in given for column in dataset.columns if not column.optional)
    ]
    if len(fitting) != 1:
        fault = "both contracts and daily sums" if fitting else "neither contracts nor daily sums"
        raise Refusal(f"{file} has the columns of {fault}: {some_of(map(shown, headings), 8)}. {_WANTED}")
    names = {folded(name): name for name in fitting[0].names}
    if twice := [names[heading] for heading, count in Counter(given).items() if count > 1 and heading in names]:
        raise Refusal(f"{file} has more than one column for {some_of(twice)}. Keep one of them.")
    warnings = []
    if others := [shown(heading) for heading in headings if heading.strip() and folded(heading) not in names]:
        warnings.append(f"Ignored the columns {some_of(others)}.")
    if fitting[0] is OWN_CONTRACTS and folded(LAST_DAY.name) not in given:
        warnings.append("There is no column last_day, so every contract counts as running on.")
    positions = {names[heading]: at for at, heading in enumerate(given) if heading in names}
    return _OwnHeader(fitting[0].name, positions, tuple(warnings))


def _staged(batch: Batch | None, chunk: ChunkStats) -> Iterator[pa.RecordBatch]:
    def messages(role: str, texts: Sequence[str]) -> Iterator[pa.RecordBatch]:
        return arrow_rows(_READ, pa.table({"reason": pa.array(texts, pa.string())}), {"role": role})

    if batch is None:
        yield from messages("refusal", [chunk.refusal] if chunk.refusal else [])
    elif batch.dataset not in (OWN_CONTRACTS, DAILY_SUMS):
        yield from messages("refusal", [f"{batch.file} holds {batch.dataset.name}. {_WANTED}"])
    else:
        yield from arrow_rows(_READ, batch.rows, {"role": batch.dataset.name, "file": batch.file})
        yield from arrow_rows(_READ, batch.bad, {"role": "bad", "file": batch.file})
        yield from messages("warning", [f"{batch.file}: {warning}" for warning in batch.warnings])


def _messages(read: DataFrame, role: str) -> list[str]:
    place = ("file", "line", "reason")
    rows = rows_of(read.where(F.col("role") == role).select(*place).distinct().orderBy(*place).limit(_MOST_NAMED))
    return [f"{row['file']}, line {row['line']}: {row['reason']}" if row["file"] else row["reason"] for row in rows]


def _conflicts(sums: DataFrame) -> list[str]:
    row = F.struct("kwh", "file", "line")
    ends = sums.groupBy(*DAILY_SUMS.key).agg(F.min(row).alias("least"), F.max(row).alias("most"))
    return [
        f"{found['metering_point_id']} on {found['day']} has "
        + " and ".join("{kwh} kWh in {file}, line {line}".format(**found[end]) for end in ("least", "most"))
        for found in rows_of(ends.where("least.kwh <> most.kwh").orderBy(*DAILY_SUMS.key).limit(_MOST_NAMED))
    ]
