"""Refuses data that looks stamped with the time of its export, since all of it would be invoiced as corrections."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal
from vartti.common.schema import is_a
from vartti.lake.entries import LoadPartition
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME, Day, Instant, day_text, days_of_month, finnish_time_text
from vartti.market.datasets import CONTRACTS, METERING_POINTS
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.periods import period_end_sql
from vartti.spark.frames import day_lit, union_all

_REMEDY = (
    "If these are the times of an export, void the loads and ingest them again with --as-settled. "
    "If the times are true, settle with --all-late."
)
VERSIONS_WORTH_SAMPLING = 1_000_000


def refuse_export_stamps(viewpoint: Viewpoint, parameters: Parameters, cutoff: Instant, areas: Collection[str]) -> None:
    written = _kept_partitions(viewpoint)
    if not written or not viewpoint.has(METERING_POINTS):
        return
    last_closed = parameters.last_closed_day(cutoff)
    if sum(part.versions for part in written) > VERSIONS_WORTH_SAMPLING:
        # One on-time day a month nearly always shows that all is well, and spares reading every key.
        on_time = sorted((part for part in written if not part.late), key=lambda part: part.first_day, reverse=True)
        days = {part.month: part.first_day for part in on_time}.values()
        sample = _registration_stats(
            viewpoint, viewpoint.versions([(day, day) for day in days], late=False), last_closed, areas
        )
        areas = [
            area for area, stats in sample.items() if not _sample_clears(viewpoint, parameters, stats, last_closed)
        ]
        if not areas:
            return
    for area, stats in _registration_stats(viewpoint, viewpoint.versions(), last_closed, areas).items():
        if problem := _lacked_at_first_close(parameters, stats) or _month_without_timely_values(parameters, stats):
            raise Refusal(f"Grid area {area} {problem}, so all its energy would be invoiced as corrections. {_REMEDY}")


def _kept_partitions(viewpoint: Viewpoint) -> list[LoadPartition]:
    return [part for part in viewpoint.loads.partitions if part.first_day >= viewpoint.kept_from]


def _registration_stats(
    viewpoint: Viewpoint, versions: DataFrame, last_closed: Day, areas: Collection[str]
) -> dict[str, list[dict[str, Any]]]:
    """Counts, by area, when each dataset was first registered, and each month's late and on-time values."""
    area_periods = viewpoint.current(METERING_POINTS).selectExpr(
        "metering_point_id", "grid_area_id", "first_day AS area_from",
        f"{period_end_sql('metering_point_id')} AS area_until",
    )  # fmt: skip
    values = (
        versions.select("metering_point_id", "day", "month", "late", "registered_at")
        .join(area_periods.where(F.col("grid_area_id").isin(list(areas))), "metering_point_id", "inner")
        .where("day BETWEEN area_from AND area_until")
        .withColumns({"dataset": F.lit("measurements"), "closed": F.col("day") <= day_lit(last_closed)})
    )
    master = viewpoint.records(METERING_POINTS, CONTRACTS).where("NOT cancelled")
    area_of_point = "collect_set(grid_area_id) OVER (PARTITION BY metering_point_id)"
    registrations = master.selectExpr(
        "dataset", "registered_at", f"if({is_a(CONTRACTS)}, {area_of_point}, array(grid_area_id)) AS areas"
    ).selectExpr("dataset", "registered_at", "explode(areas) AS grid_area_id")
    stats = (
        union_all([values, registrations])
        .groupBy("grid_area_id", "dataset", "month")
        .agg(
            F.min("registered_at").alias("first_registered"),
            F.expr("min(if(closed, day, NULL)) AS first_closed_day"),
            F.expr("count(DISTINCT if(closed AND late, metering_point_id, NULL)) AS late_points"),
            F.expr("any(NOT late) AS any_on_time"),
        )
    )
    by_area: dict[str, list[dict[str, Any]]] = {}
    for row in plain_rows(stats.toArrow().sort_by("grid_area_id")):
        if row["grid_area_id"] in areas:
            by_area.setdefault(row["grid_area_id"], []).append(row)
    return by_area


def _lacked_at_first_close(parameters: Parameters, stats: list[dict[str, Any]]) -> str | None:
    first_day = min((row["first_closed_day"] for row in stats if row["first_closed_day"] is not None), default=None)
    if first_day is None:
        return None
    close = parameters.close(first_day)
    nouns = {"metering_points": "point", "contracts": "contract", "measurements": "measurement"}
    lacking = [
        noun
        for dataset, noun in nouns.items()
        if min((row["first_registered"] for row in stats if row["dataset"] == dataset), default=END_OF_TIME) >= close
    ]
    if not lacking:
        return None
    return (
        f"had no {' or '.join(lacking)} registered when its first measured day, {day_text(first_day)}, "
        f"closed at {finnish_time_text(close)}"
    )


def _month_without_timely_values(parameters: Parameters, stats: list[dict[str, Any]]) -> str | None:
    for row in sorted((row for row in stats if row["late_points"]), key=lambda row: row["month"]):
        if not row["any_on_time"] and row["late_points"] >= parameters.all_late_points.on(row["first_closed_day"]):
            return f"has late values for {row['late_points']:,} points in {row['month']} and none on time"
    return None


def _sample_clears(viewpoint: Viewpoint, parameters: Parameters, stats: list[dict[str, Any]], last_closed: Day) -> bool:
    """Tells whether an area was on time on the lake's first day, and in every month that has many late values."""
    written = _kept_partitions(viewpoint)
    late_versions: Counter[str] = Counter()
    for part in written:
        late_versions[part.month] += part.versions if part.late and part.first_day <= last_closed else 0
    suspect = {m for m, count in late_versions.items() if count >= parameters.all_late_points.on(days_of_month(m)[0])}
    return (
        min(part.first_day for part in written) in {row["first_closed_day"] for row in stats}
        and not _lacked_at_first_close(parameters, stats)
        and suspect <= {row["month"] for row in stats}
    )
