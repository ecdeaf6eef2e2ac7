"""Refuses loads that would move money by accident."""

from collections.abc import Sequence

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import DAY, TEXT, Column, Shape
from vartti.ingest.screening.plausibility import point_periods
from vartti.ingest.staging.read_stats import FileStats, LoadStats
from vartti.lake.tables.settlement import IS_POSTING, POSTINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import QUARTER, Day, Span, day_text, instant_text, midnight, span_text, stretches
from vartti.market.money import to_decimal
from vartti.rules.history.prices import Prices
from vartti.spark.frames import frame_of, rows_of, union_all

_HEADED = Shape(
    "headed",
    "The points whose values are headed as consumption or production.",
    (
        *(Column(name, TEXT, "") for name in ("file", "metering_point_id", "headed_as")),
        *(Column(name, DAY, "") for name in ("from_day", "to_day")),
    ),
)


def refuse_undated_on_closed_days(file_stats: Sequence[FileStats], last_closed_day: Day) -> None:
    for stats in file_stats:
        if (undated := stats.range_of("undated_day")) and (day := undated[0]) <= last_closed_day:
            # A cancellation need not say which days it is about, and may then be about any.
            touch = f"touch closed days, from {day_text(day)}" if day else "may touch closed days"
            raise Refusal(
                f"{stats.file} has rows without registered_at that {touch}. "
                "Registered now, they would all become corrections. If they are, give --registered-at now, or the "
                "time when they became known. If they are what the balances already used, give --as-settled."
            )


def refuse_the_other_kind(viewpoint: Viewpoint, records: DataFrame | None, totals: LoadStats) -> None:
    """Refuses values that are headed as consumption at a point of production, or the other way round."""
    named = [(chunk.file, *point) for chunk in totals.chunks for point in chunk.headed_points]
    if not named:
        return
    headed = frame_of(viewpoint.spark, _HEADED, [dict(zip(_HEADED.names, row, strict=True)) for row in named])
    both = point_periods(viewpoint, records, headed).join(F.broadcast(headed), "metering_point_id")
    wrong = both.where("first_day <= to_day AND from_day <= period_end AND kind NOT IN (headed_as, 'exchange')")
    for row in rows_of(wrong.select(*_HEADED.names, "kind").orderBy(*_HEADED.names).limit(1)):
        raise Refusal(
            f"{row['file']} heads its values as {row['headed_as']}, but {row['metering_point_id']} is a point of "
            f"{row['kind']}. Give the right --point, or export its {row['kind']}. If the heading is wrong, name it "
            "with --column."
        )


def check_prices(viewpoint: Viewpoint, prices: Prices, days: Span, replace: bool) -> list[str]:
    """Refuses prices that differ from stored ones, or with `replace` warns. Hours are compared by their quarters."""
    each_day = range(days[0], days[1] + 1)
    (old, was_known), (new, is_known) = viewpoint.prices(days).on(each_day), prices.on(each_day)
    day, quarter = np.nonzero(was_known & is_known & (old != new))
    if not len(day):
        return []
    spans = some_of(map(span_text, stretches((day + days[0]).tolist())))
    differing = f"{counted(len(day), 'quarter')}, on {spans}"
    if replace:
        return [f"Replaced the stored price of {differing}. The next run prices those days again."]
    first = day[0], quarter[0]
    raise Refusal(
        f"The prices differ from the stored ones in {differing}. The first, at "
        f"{instant_text(midnight(days[0] + int(day[0])) + int(quarter[0]) * QUARTER)}, is "
        f"{to_decimal(int(new[first]), 2)} €/MWh where {to_decimal(int(old[first]), 2)} is stored. "
        "If the new ones are right, give --replace."
    )


def refuse_settled_over_postings(viewpoint: Viewpoint, versions: DataFrame | None, records: DataFrame | None) -> None:
    """Refuses --as-settled on point-days with postings, since it would change the booked values that they rest on."""
    if not (runs := viewpoint.journal.settlements):
        return
    touched = []
    if versions is not None:
        touched.append(versions.selectExpr("metering_point_id", "day AS from_day", "day AS to_day"))
    if records is not None:
        point = "coalesce(metering_point_id, surplus_point_id) AS metering_point_id"
        master = records.where("registered_at IS NOT NULL")
        from_day = "coalesce(first_day, DATE '1970-01-01') AS from_day"
        touched.append(master.selectExpr(point, from_day, "DATE '9999-12-31' AS to_day"))
    postings = viewpoint.results(POSTINGS, runs).where(IS_POSTING)
    both = postings.select("metering_point_id", "day").join(union_all(touched), "metering_point_id", "inner")
    hit = both.where("day BETWEEN from_day AND to_day").select("metering_point_id", "day").distinct()
    (found,) = rows_of(hit.agg(F.count("*").alias("count"), F.min(F.struct("metering_point_id", "day")).alias("first")))
    if found["count"]:
        raise Refusal(
            f"--as-settled is refused for points and days that have postings. This load has "
            f"{counted(found['count'], 'such point-day')}, the first {found['first']['metering_point_id']} on "
            f"{found['first']['day']}. Load the rows as corrections, with --registered-at, or withdraw the run first."
        )
