"""Profiles a load's deduplicated rows in one pass, for the journal and for the gate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import EUR, KWH, LONG, PERCENT, TEXT, Column, Shape
from vartti.ingest.new_loads import NTH_LOAD
from vartti.ingest.staging.read_stats import LoadStats
from vartti.lake.entries import LoadPartition
from vartti.market.calendar import Day
from vartti.market.datasets import MEASUREMENTS, PRICES, Dataset
from vartti.market.money import KWH_PLACES, rounded, to_decimal
from vartti.spark.frames import rows_of, union_all

GATE_PROFILE = Shape(
    "load",
    "What the suite `load` judges: a row for each dataset.",
    (
        Column("dataset", TEXT, "Its name."),
        Column("files", LONG, "The files that have it."),
        Column("rows", LONG, "The rows read."),
        Column("bad_rows", LONG, "Those that go to quarantine."),
        Column("bad_pct", PERCENT, "Their share."),
        Column("days_back", LONG, "From the first day of the values or prices to today."),
        Column("days_ahead", LONG, "From today to their last day."),
        Column("largest_kwh", KWH, "The largest value."),
        Column("missing_pct", PERCENT, "The share of values that are missing."),
        Column("uncertain_pct", PERCENT, "The share that are uncertain."),
        Column("lowest_eur_per_mwh", EUR, "The lowest price."),
        Column("highest_eur_per_mwh", EUR, "The highest price."),
    ),
)


@dataclass(frozen=True)
class Profile:
    partitions: list[LoadPartition]
    days: Sequence[Day]
    """Those that have a version."""
    repeats: bool
    """Whether some point's day has more than one."""
    grid_areas: list[str]
    links: bool
    rejected_keys: int
    """Keys whose rows disagree, take an id that is another's, or are beyond the sender's rights."""


def profiles_of(versions: DataFrame | None, records: DataFrame | None, loads: int) -> list[Profile]:
    frames = []
    of_both = NTH_LOAD.name, "rejection IS NOT NULL AS rejected"
    if versions is not None:
        day = "unix_date(day) AS day"
        frames.append(versions.selectExpr(*of_both, "month", "late", day, "repeats", "NULL AS area", "NULL AS link"))
    if records is not None:
        link = "paired_point_id IS NOT NULL OR community_id IS NOT NULL AS link"
        nothing = ("NULL AS month", "NULL AS late", "CAST(NULL AS INT) AS day", "NULL AS repeats")
        frames.append(records.selectExpr(*of_both, *nothing, "grid_area_id AS area", link))
    keys = NTH_LOAD.name, "rejected", "month", "late", "area", "link"
    sums = "count(*) AS count", "collect_set(day) AS days", "max(CAST(repeats AS BOOLEAN)) AS repeats"
    rows = rows_of(union_all(frames).groupBy(*keys).agg(*map(F.expr, sums)))
    return [_profile([row for row in rows if row[NTH_LOAD.name] == nth]) for nth in range(loads)]


def _profile(rows: Sequence[Mapping[str, Any]]) -> Profile:
    good = [row for row in rows if not row["rejected"]]
    parts = [row for row in good if row["month"]]
    partitions = (LoadPartition(p["month"], p["late"], p["count"], min(p["days"]), max(p["days"])) for p in parts)
    return Profile(
        sorted(partitions),
        sorted({day for row in parts for day in row["days"]}),
        any(row["repeats"] for row in parts),
        sorted({row["area"] for row in good if row["area"] is not None}),
        any(row["link"] for row in good),
        sum(row["count"] for row in rows if row["rejected"]),
    )


def gate_profile(totals: LoadStats, bad_rows: Mapping[str, int], today: Day) -> pa.Table:
    rows = [_gate_row(dataset, totals.of(dataset), bad_rows.get(dataset.name, 0), today) for dataset in totals.datasets]
    return pa.Table.from_pylist(rows, GATE_PROFILE.arrow_schema)


def _gate_row(dataset: Dataset, totals: LoadStats, bad_rows: int, today: Day) -> dict[str, object]:
    read = totals.counts["read"]
    row: dict[str, object] = {
        "dataset": dataset.name,
        "files": len({chunk.file for chunk in totals.chunks}),
        "rows": read,
    }
    row |= {"bad_rows": bad_rows, "bad_pct": rounded(Fraction(100 * bad_rows, read))}
    if dataset in (MEASUREMENTS, PRICES) and (days := totals.range_of("day")):
        row |= {"days_back": today - days[0], "days_ahead": days[1] - today}
    if dataset == MEASUREMENTS:
        row |= {f"{name}_pct": rounded(Fraction(100 * totals.counts[name], read)) for name in ("missing", "uncertain")}
    if micro_kwh := totals.range_of("micro_kwh"):
        row["largest_kwh"] = to_decimal(micro_kwh[1], KWH_PLACES)
    if cents := totals.range_of("cents_mwh"):
        row |= {"lowest_eur_per_mwh": to_decimal(cents[0], 2), "highest_eur_per_mwh": to_decimal(cents[1], 2)}
    return row
