"""Keeps disputed days out of a run's postings. They stay among its rows, as what it would have posted."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.lake.entries import Run
from vartti.lake.tables.settlement import IS_HELD, IS_POSTING, POSTINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import HOLDS

_COVERING = "filter(holds, hold -> day BETWEEN hold.first_day AND coalesce(hold.last_day, day))"


def with_holds(rows: DataFrame, viewpoint: Viewpoint) -> DataFrame:
    """Turns the postings of held days into held ones. Of overlapping holds, the latest gives the reason."""
    if not viewpoint.has(HOLDS):
        return rows
    holds = (
        viewpoint.current(HOLDS)
        .groupBy("metering_point_id")
        .agg(F.expr("collect_list(struct(first_day, last_day, reason)) AS holds"))
    )
    reason = F.expr(f"if({IS_POSTING}, array_max({_COVERING}).reason, NULL)")
    marked = rows.join(F.broadcast(holds), "metering_point_id", "left").withColumn("hold_reason", reason)
    moved: dict[str, Column] = {}
    for posted, held in (("delta_kwh", "held_kwh"), ("amount_eur", "held_eur")):
        moved |= {held: F.expr(f"if({IS_HELD}, {posted}, NULL)"), posted: F.expr(f"if({IS_HELD}, NULL, {posted})")}
    return marked.withColumns(moved).select(*rows.columns)


def held_by(viewpoint: Viewpoint, runs: Sequence[Run | None]) -> list[DataFrame]:
    """Reads what some runs held: one frame, or none if they held nothing."""
    holding = [run for run in runs if run and run.scope.held]
    return [viewpoint.results(POSTINGS, holding).where(IS_HELD)] if holding else []
