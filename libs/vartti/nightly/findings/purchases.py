"""Brings each contract's or portfolio's purchases together with its points' master data, forecasts and use."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.findings import PURCHASE_DATASETS, first_purchase_day_to_judge
from vartti.market.calendar import Span, day_at, month_of, years_on
from vartti.market.datasets import (
    CONTRACTS,
    FORECASTS,
    MASTER_DATASETS,
    MEASUREMENTS,
    METERING_POINTS,
    PORTFOLIO_MEMBERS,
    PURCHASES,
)
from vartti.nightly.findings.night import Tonight
from vartti.rules.advice.forecast import history_days
from vartti.rules.advice.use import USE, MonthlyUseKernel
from vartti.rules.findings.finding import FOUND
from vartti.rules.findings.purchases import FORECAST_CHECKS, PURCHASE_CHECKS, PurchaseFindingsKernel
from vartti.rules.history.spans import day_count
from vartti.spark.frames import day_lit
from vartti.work.buckets import ChosenDays
from vartti.work.kernels import apply_to_rows, stacked
from vartti.work.sites import find_sites

_OF_POINTS = (METERING_POINTS, CONTRACTS, FORECASTS)
_YEARS_AHEAD = 10
_ROWS_A_HOLDER = 30
"""Roughly: two years of months, and some master data."""


def purchase_findings(night: Tonight) -> list[DataFrame]:
    viewpoint = night.viewpoint
    if not viewpoint.has(PURCHASES):
        return []
    if not night.has_changes_in(*PURCHASE_DATASETS, *MASTER_DATASETS, MEASUREMENTS):
        return night.earlier(F.col("check").isin(*PURCHASE_CHECKS))
    judged = (first_purchase_day_to_judge(night.job, night.changes), years_on(day_at(night.job.now), _YEARS_AHEAD))
    holders = night.rows_loaded(PURCHASES, PORTFOLIO_MEMBERS)
    deals = stacked({PURCHASES: viewpoint.current(PURCHASES), PORTFOLIO_MEMBERS: viewpoint.records(PORTFOLIO_MEMBERS)})
    deals = deals.dealt(night.buckets_for(holders * _ROWS_A_HOLDER), "coalesce(portfolio_id, contract_id)")
    contracts = viewpoint.records(CONTRACTS).select("contract_id", "metering_point_id")
    with_points = deals.rows.select("contract_id", "bucket").join(contracts, "contract_id", "inner")
    point_buckets = with_points.drop("contract_id").distinct()

    measured, use = viewpoint.loads.measured_days, None
    if measured and (days := history_days(month_of(judged[0]), month_of(judged[1]), measured))[0] <= days[1]:
        use = _monthly_use(night, point_buckets, days, holders)
    of_points = stacked({_OF_POINTS: viewpoint.records(*_OF_POINTS), USE: use})
    rows = deals.beside(of_points.placed(lambda rows: rows.join(point_buckets, "metering_point_id"), deals.buckets))
    kernel = PurchaseFindingsKernel(judged, measured[1] if measured else None)
    return [
        apply_to_rows(kernel, FOUND, rows),
        *night.earlier(F.col("check").isin(*FORECAST_CHECKS) & (F.col("last_day") < day_lit(judged[0]))),
    ]


def _monthly_use(night: Tonight, point_buckets: DataFrame, days: Span, holders: int) -> DataFrame:
    viewpoint, sites = night.viewpoint, find_sites(night.viewpoint)
    points = sites.points_of(sites.of(point_buckets).select("site").distinct())
    each_day = points.selectExpr("*", f"explode(sequence({days[0]:d}, {days[1]:d})) AS number")
    keys = each_day.withColumn("day", F.date_from_unix_date("number"))
    buckets = ChosenDays(viewpoint, night.job.settings, keys, [days], holders * day_count([days]))
    return buckets.apply(MonthlyUseKernel(night.job.parameters, viewpoint.load_numbers), USE)
