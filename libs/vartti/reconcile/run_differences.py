"""Finds and classes the differences between another system's settlement and a run, on Spark."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.schema import EXACT_EUR, KWH, TEXT, Column, Shape
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.datasets import AREA, FIRST_DAY, LAST_DAY, POINT
from vartti.reconcile.differences import in_periods
from vartti.reconcile.lake_side import supply_periods
from vartti.spark.frames import finnish_day_sql, union_all
from vartti.views.declared.settlement import UNSETTLED_CHANGES

CLASSES = {
    "values": "both have the day, with other energy",
    "price": "the same energy has another price, or the totals hold money that no quarter explains",
    "contract_dates": "the two differ on whose the day is",
    "limit": "they pay for a change that the run left unpaid, for the six-week or the three-year limit",
    "one_side": "only one of the two has the day",
}
RUN_DIFFERENCES = Shape(
    "differences",
    "Between another system's settlement and a run.",
    (
        Column("class", TEXT, ", ".join(CLASSES) + "."),
        POINT,
        AREA,
        FIRST_DAY,
        LAST_DAY,
        Column("their_kwh", KWH, "The energy in the files."),
        Column("our_kwh", KWH, "The energy in the run."),
        Column("difference_eur", EXACT_EUR, "Theirs less ours. Positive: they ask more of the supplier."),
    ),
)
_DAY = (POINT.name, AREA.name, "kind", "day")


def exact_sql(amount: str) -> str:
    """Leaves room to add and subtract: past 38 digits, Spark drops decimals."""
    return f"CAST({amount} AS DECIMAL(30,11))"


def _worth_sql(kwh: str, price: str) -> str:
    priced = f"CAST({kwh} AS DECIMAL(20,6)) * CAST(coalesce({price}, 0) AS DECIMAL(10,2)) * 0.001"
    return exact_sql(f"if(kind = 'production', -({priced}), {priced})")


def with_worth(quarters: DataFrame) -> DataFrame:
    """Adds `worth_eur`, the energy at its price, and `repriced_eur`, what else its amount holds, if it has one."""
    worth = _worth_sql("delta_kwh", "eur_per_mwh")
    repriced = exact_sql(f"{exact_sql('amount_eur')} - {worth}")
    return quarters.selectExpr("*", f"{worth} AS worth_eur", f"{repriced} AS repriced_eur")


def classed_days(job: Job, run: Run, days: DataFrame, suppliers: Sequence[str]) -> DataFrame:
    """Classes the days that differ, which have the columns that `by_day` gives, and gathers them into stretches."""
    supplied = supply_periods(job, suppliers)
    unpaid = UNSETTLED_CHANGES.of_run(job, run).where("rule IN ('six_week_limit', 'three_year_limit')")
    past_limit = unpaid.select(POINT.name, "day")
    days = in_periods(days.where("has_other_energy OR price_eur <> 0"), supplied, "left")
    for flag, rows in (("is_past_limit", past_limit), ("is_ever_supplied", supplied.select(POINT.name))):
        days = days.join(rows.distinct().withColumn(flag, F.lit(True)), rows.columns, "left")
    of_energy = """CASE WHEN is_past_limit AND their_kwh IS NOT NULL THEN 'limit'
                        WHEN has_other_supplier THEN 'contract_dates'
                        WHEN their_kwh IS NOT NULL AND our_kwh IS NOT NULL THEN 'values'
                        WHEN our_kwh IS NULL AND covered IS NULL AND is_ever_supplied THEN 'contract_dates'
                        ELSE 'one_side' END"""
    both = (
        f"stack(2, if(has_other_energy, {of_energy}, NULL), energy_eur, if(price_eur <> 0, 'price', NULL), price_eur)"
    )
    classed = days.selectExpr(*_DAY, "their_kwh", "our_kwh", f"{both} AS (class, eur)").where("class IS NOT NULL")
    key = ("class", POINT.name, AREA.name, "kind")
    stretch = F.unix_date("day") - F.row_number().over(Window.partitionBy(*key).orderBy("day"))
    return (
        classed.withColumn("stretch", stretch)
        .groupBy(*key, "stretch")
        .agg(
            F.min("day").alias("first_day"),
            F.max("day").alias("last_day"),
            *(F.sum(name).alias(name) for name in ("their_kwh", "our_kwh")),
            F.sum("eur").alias("difference_eur"),
        )
    )


def by_day(theirs: DataFrame, ours: DataFrame, with_amounts: bool) -> DataFrame:
    """Takes rows of `with_worth`, and splits each day's difference into that of the energy and the rest.

    The energy is valued at our price, where we have one.
    """
    theirs = theirs.withColumn("day", F.expr(finnish_day_sql("start")))
    hourly = F.max(F.expr("duration <=> 'PT1H'")).over(Window.partitionBy(*_DAY))
    rows = union_all([theirs.withColumn("side", F.lit(1)), ours.withColumn("side", F.lit(-1))])
    money = "worth_eur + coalesce(repriced_eur, 0)" if with_amounts else "worth_eur"
    intervals = (
        rows.withColumn("hourly", hourly)
        .groupBy(*_DAY, "hourly", F.expr("unix_seconds(start) DIV if(hourly, 3600, 900)"))
        .agg(
            F.expr("sum(if(side = 1, delta_kwh, NULL)) AS their_kwh"),
            F.expr("sum(if(side = -1, delta_kwh, NULL)) AS our_kwh"),
            F.expr("sum(if(side = 1, delta_kwh, -delta_kwh)) AS more_kwh"),
            F.expr("sum(if(reason = 'supplier', if(side = 1, delta_kwh, -delta_kwh), 0)) AS more_moved_kwh"),
            F.expr("max(if(side = 1, eur_per_mwh, NULL)) AS their_price"),
            F.expr("max(if(side = -1, eur_per_mwh, NULL)) AS our_price"),
            F.expr(f"{exact_sql(f'sum(if(side = 1, {money}, -({money})))')} AS more_eur"),
        )
    )
    at_one_price = _worth_sql("more_kwh", "if(hourly, their_price, our_price)")
    energy = f"if(their_kwh IS NULL OR our_kwh IS NULL, if(more_kwh = 0, 0, more_eur), {at_one_price})"
    return intervals.groupBy(*_DAY).agg(
        *(F.sum(name).alias(name) for name in ("their_kwh", "our_kwh")),
        F.expr("any(more_kwh <> 0) AS has_other_energy"),
        F.expr("any(more_moved_kwh <> 0) AND (count(their_kwh) = 0 OR count(our_kwh) = 0) AS has_other_supplier"),
        F.expr(f"{exact_sql(f'sum({energy})')} AS energy_eur"),
        F.expr(f"{exact_sql(f'sum(more_eur - {energy})')} AS price_eur"),
    )
