"""The settlement series and communities' shares, which are computed when asked."""

from pyspark.sql import DataFrame

from vartti.common.errors import Refusal
from vartti.common.schema import KWH, Column, Shape
from vartti.lake.job import Job
from vartti.market.calendar import END_OF_TIME
from vartti.market.datasets import COMMUNITY, DELIVERY_DAY, POINT
from vartti.market.quality import ABSENT, MISSING
from vartti.rules.history import newest_series
from vartti.spark.frames import conform, frame_of, kwh_sql, quarter_start_sql
from vartti.views.audience import (
    points_dso,
    points_parties,
)
from vartti.views.declared.inputs import QUARTER_START, QUARTER_VALUE, quality_sql
from vartti.views.view import ComputedView, Narrowing
from vartti.work.buckets import WholeDays
from vartti.work.kernels import Kernel
from vartti.work.sites import find_sites

_START = f"{quarter_start_sql('day', 'quarter')} AS start"


def _run_kernel(job: Job, asked: Narrowing, kernel: Kernel, shape: Shape) -> DataFrame:
    points, days = asked.points, asked.days
    measured = job.viewpoint.loads.measured_days or (1, 0)
    first, last = (max(days[0], measured[0]), min(days[1], measured[1])) if days else measured
    if first > last:
        return frame_of(job.spark, shape, [])
    buckets = WholeDays(job.viewpoint, job.settings, find_sites(job.viewpoint), [(first, last)], points=points)
    if buckets.point_days > job.settings.max_view_versions:
        raise Refusal(
            f"This view is worked out when asked, and would cover about {buckets.point_days:,} versions. Narrow it "
            "with --point or --days (in Python, points= or days=), or raise max_view_versions."
        )
    return buckets.apply(kernel, shape)


def _settlement_series(job: Job, asked: Narrowing) -> DataFrame:
    kernel = newest_series.NewestSeriesKernel(job.parameters, job.viewpoint.load_numbers, asked.as_of or END_OF_TIME)
    quarters = _run_kernel(job, asked, kernel.series, newest_series.SERIES).selectExpr(
        "metering_point_id", "day", "quality AS digits", "posexplode(micro_kwh) AS (quarter, value)"
    )
    shown = quarters.selectExpr("*", "CAST(get(digits, quarter) AS INT) AS digit").where(f"digit <> {ABSENT}")
    kwh = f"if(digit = {MISSING} AND value = 0, NULL, {kwh_sql('value')}) AS kwh"
    return conform(shown.selectExpr("*", _START, kwh, f"{quality_sql()} AS quality"), SETTLEMENT_SERIES)


def _community_shares(job: Job, asked: Narrowing) -> DataFrame:
    kernel = newest_series.NewestSeriesKernel(job.parameters, job.viewpoint.load_numbers, asked.as_of or END_OF_TIME)
    quarters = _run_kernel(job, asked, kernel.shares, newest_series.SHARES).selectExpr(
        "*", "inline(transform(pool, (p, q) -> named_struct('quarter', q, 'p', p, 's', share[q], 'u', used[q])))"
    )
    energies = {"pool_kwh": "p", "share_kwh": "s", "used_kwh": "u", "rest_kwh": "s - u"}
    shown = quarters.selectExpr("*", _START, *(f"{kwh_sql(value)} AS {name}" for name, value in energies.items()))
    return conform(shown, COMMUNITY_SHARES)


SETTLEMENT_SERIES = ComputedView(
    "settlement_series",
    "The newest value of each quarter, after netting and communities.",
    QUARTER_VALUE,
    _settlement_series,
    points_parties(),
)
COMMUNITY_SHARES = ComputedView(
    "community_shares",
    "What each consumption member of an active community got in each quarter, by the newest data.",
    (
        COMMUNITY,
        POINT,
        DELIVERY_DAY,
        QUARTER_START,
        newest_series.SHARES["share_pct"],
        Column("pool_kwh", KWH, "The whole community's netted production."),
        Column("share_kwh", KWH, "The member's share of it."),
        Column("used_kwh", KWH, "The part that reduced its consumption."),
        Column("rest_kwh", KWH, "The part that it could not use."),
        newest_series.SHARES["rest_point_id"],
    ),
    _community_shares,
    points_dso(),  # a share tells what the plants made
)

VIEWS = (SETTLEMENT_SERIES, COMMUNITY_SHARES)
