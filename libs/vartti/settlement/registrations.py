"""Tells when each grid area's points, contracts and values were first registered, and whether that was in time."""

from collections.abc import Collection
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import is_a
from vartti.lake.entries import LoadPartition
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME, OPEN_END, Day, day_text, days_of_month, finnish_time_text, month_of
from vartti.market.datasets import CONTRACTS, METERING_POINTS
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.periods import period_end_sql
from vartti.spark.frames import among_sql, day_lit, union_all
from vartti.spark.keeping import fetched_if_few, frame_like

VERSIONS_WORTH_SAMPLING = 1_000_000
Stats = list[dict[str, Any]]
"""An area's figures: a row for each dataset, and for each month of its values."""


def is_large(viewpoint: Viewpoint) -> bool:
    return sum(part.versions for part in kept_partitions(viewpoint)) > VERSIONS_WORTH_SAMPLING


def kept_partitions(viewpoint: Viewpoint) -> list[LoadPartition]:
    return [part for part in viewpoint.loads.partitions if part.first_day >= viewpoint.kept_from]


def registration_stats(
    viewpoint: Viewpoint, versions: DataFrame, last_closed: Day, areas: Collection[str], new: Loads | None = None
) -> dict[str, Stats]:
    """Counts, by area, when each dataset was first registered, and each month's late and on-time values."""
    in_areas = F.col("grid_area_id").isin(sorted(areas))
    points, master = viewpoint.current(METERING_POINTS), viewpoint.records(METERING_POINTS, CONTRACTS)
    ever_in = viewpoint.records(METERING_POINTS).where(in_areas).select("metering_point_id")
    if (few := fetched_if_few(ever_in) if is_large(viewpoint) else None) is not None:
        theirs = F.broadcast(frame_like(ever_in, few))
        points, master, versions = (
            rows.join(theirs, "metering_point_id", "semi") for rows in (points, master, versions)
        )
    area_periods = points.selectExpr(
        "metering_point_id", "grid_area_id", "first_day AS area_from",
        f"{period_end_sql('metering_point_id')} AS area_until",
    )  # fmt: skip
    values = (
        versions.select("metering_point_id", "day", "month", "late", "registered_at")
        .join(area_periods.where(in_areas), "metering_point_id", "inner")
        .where("day BETWEEN area_from AND area_until")
        .withColumns({"dataset": F.lit("measurements"), "closed": F.col("day") <= day_lit(last_closed)})
    )
    area_of_point = "collect_set(grid_area_id) OVER (PARTITION BY metering_point_id)"
    is_new_point = f"{is_a(METERING_POINTS)} AND {among_sql(new.numbers if new else ())}"
    registrations = master.where("NOT cancelled").selectExpr(
        "dataset", "registered_at", f"if({is_new_point}, first_day, NULL) AS new_period",
        f"if({is_a(CONTRACTS)}, {area_of_point}, array(grid_area_id)) AS areas",
    ).selectExpr("dataset", "registered_at", "new_period", "explode(areas) AS grid_area_id")  # fmt: skip
    stats = (
        union_all([values, registrations])
        .groupBy("grid_area_id", "dataset", "month")
        .agg(
            F.min("registered_at").alias("first_registered"),
            F.min("day").alias("first_day"),
            F.min("new_period").alias("first_new_period"),
            F.expr("min(if(closed, day, NULL)) AS first_closed_day"),
            F.expr("count(DISTINCT if(closed AND late, metering_point_id, NULL)) AS late_points"),
            F.expr("any(NOT late) AS any_on_time"),
        )
    )
    rows = plain_rows(stats.toArrow())
    return {area: [row for row in rows if row["grid_area_id"] == area] for area in sorted(areas)}


def least(stats: Stats, day: str) -> Day:
    return min((row[day] for row in stats if row[day] is not None), default=OPEN_END)


def on_time_through(stats: Stats, day: Day) -> Day:
    """Goes on from a day to the end of the following months, for as long as each has a value on time."""
    months = {row["month"] for row in stats if row["any_on_time"]}
    while day < OPEN_END - 1 and month_of(day + 1) in months:
        day = days_of_month(month_of(day + 1))[1]
    return day


def lacked_at_close(parameters: Parameters, stats: Stats, first_day: Day) -> str | None:
    if first_day == OPEN_END:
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


def untimely_month(parameters: Parameters, stats: Stats) -> str | None:
    for row in sorted((row for row in stats if row["late_points"]), key=lambda row: row["month"]):
        if not row["any_on_time"] and row["late_points"] >= parameters.all_late_points.on(row["first_closed_day"]):
            return f"has late values for {row['late_points']:,} points in {row['month']} and none on time"
    return None
