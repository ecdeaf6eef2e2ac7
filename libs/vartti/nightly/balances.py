"""Sums closed days' balances, and again when a load or a void changes what was known at their close."""

from pyspark.sql import functions as F

from vartti.common.errors import some_of
from vartti.common.summary import step
from vartti.lake.job import Job
from vartti.lake.tables.settlement import BALANCES
from vartti.market.calendar import Span, span_text
from vartti.rules.settlement.balances import FLOWS, BalanceKernel
from vartti.spark.frames import kwh_sql
from vartti.work.buckets import WholeDays
from vartti.work.sites import find_sites


def store_balances(job: Job, days: list[Span]) -> None:
    step("Summing the balances of %s", some_of(map(span_text, days), 3))
    buckets = WholeDays(job.viewpoint, job.settings, find_sites(job.viewpoint), days)
    kernel = BalanceKernel(job.parameters, job.viewpoint.load_numbers)
    flows = buckets.apply(kernel, FLOWS, versions=job.viewpoint.versions(days, late=False))
    quarters = flows.selectExpr(
        "day", "grid_area_id", "supplier_id", "inward", "posexplode(micro_kwh) AS (quarter, value)"
    )
    sums = (
        quarters.where("value <> 0")
        .groupBy("day", "quarter", "grid_area_id", "supplier_id")
        .agg(
            F.expr(f"sum(if(inward, 0, {kwh_sql('value')})) AS consumption_kwh"),
            F.expr(f"sum(if(inward, {kwh_sql('value')}, 0)) AS production_kwh"),
        )
    )
    job.write(BALANCES, sums)
