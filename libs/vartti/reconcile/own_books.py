"""Reads a supplier's own contracts and daily sums."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.common.schema import Column, decimal
from vartti.ingest.readers.values.headers import Header
from vartti.ingest.readers.values.ids_and_codes import folded, shown
from vartti.lake.job import Job
from vartti.market.calendar import Span, from_date
from vartti.market.datasets import DELIVERY_DAY, FIRST_DAY, LAST_DAY, POINT, Dataset
from vartti.reconcile.files import MOST_NAMED, Wanted, has_columns_of, header_of, read_files
from vartti.spark.frames import rows_of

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
_ADVICE = (
    "Contracts have metering_point_id, first_day and last_day; daily sums have metering_point_id, day and kwh. "
    "For another system's settlement or bills, give --run."
)


@dataclass(frozen=True)
class OwnBooks:
    contracts: DataFrame | None
    sums: DataFrame | None
    summed_days: Span | None
    warnings: list[str]


@contextmanager
def own_books(job: Job, paths: Sequence[str]) -> Iterator[OwnBooks]:
    with read_files(job, paths, Wanted((OWN_CONTRACTS, DAILY_SUMS), _ADVICE, read_header)) as (rows, warnings):
        contracts, sums, days = rows.get(OWN_CONTRACTS.name), rows.get(DAILY_SUMS.name), None
        if sums is not None:
            _refuse_conflicts(sums)
            [ends] = rows_of(sums.selectExpr("min(day) AS first", "max(day) AS last"))
            sums, days = sums.select(*DAILY_SUMS.names).distinct(), (from_date(ends["first"]), from_date(ends["last"]))
        yield OwnBooks(None if contracts is None else contracts.select(*OWN_CONTRACTS.names), sums, days, warnings)


def read_header(file: str, headings: Sequence[str]) -> Header:
    fitting = [dataset for dataset in (OWN_CONTRACTS, DAILY_SUMS) if has_columns_of(dataset, headings)]
    if len(fitting) != 1:
        fault = "both contracts and daily sums" if fitting else "neither contracts nor daily sums"
        raise Refusal(f"{file} has the columns of {fault}: {some_of(map(shown, headings), 8)}. {_ADVICE}")
    if fitting[0] is OWN_CONTRACTS and folded(LAST_DAY.name) not in map(folded, headings):
        endless = "There is no column last_day, so every contract counts as running on."
        return header_of(OWN_CONTRACTS, file, headings, endless)
    return header_of(fitting[0], file, headings)


def _refuse_conflicts(sums: DataFrame) -> None:
    row = F.struct("kwh", "file", "line")
    ends = sums.groupBy(*DAILY_SUMS.key).agg(F.min(row).alias("least"), F.max(row).alias("most"))
    if conflicts := [
        f"{found['metering_point_id']} on {found['day']} has "
        + " and ".join("{kwh} kWh in {file}, line {line}".format(**found[end]) for end in ("least", "most"))
        for found in rows_of(ends.where("least.kwh <> most.kwh").orderBy(*DAILY_SUMS.key).limit(MOST_NAMED))
    ]:
        raise Refusal("\n  ".join(["Nothing was compared. Give each point's day one sum:", *conflicts]))
