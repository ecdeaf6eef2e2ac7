"""Sums closed days' balances, and again when a load or a void changes what was known at their close."""

from pyspark.sql import functions as F

from vartti.changes.reach import master_changes
from vartti.common.errors import some_of
from vartti.common.summary import progress
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.settlement import BALANCES
from vartti.market.calendar import END_OF_TIME, Day, Span, day_at, span_text, stretches
from vartti.market.datasets import MASTER_DATASETS
from vartti.rules.settlement.balances import FLOWS, BalanceKernel
from vartti.spark.frames import among, finnish_day_sql, kwh_sql, rows_of
from vartti.work.buckets import WholeDays
from vartti.work.sites import find_sites


def days_to_balance(job: Job) -> list[Span]:
    """Finds the closed days whose balance is new or has changed, among those that have or had values on time."""
    last_night, last_closed = job.journal.last_night, job.parameters.last_closed_day(job.now)
    days = {day for day in _on_time_days(job.journal.all_loads) if day <= last_closed}
    if last_night is None or last_night.parameters_hash != job.parameters.digest():
        return stretches(days)
    changed = job.journal.loads_changed_since(last_night)
    touched = _on_time_days(changed) | _days_reached_by_master_data(job, changed)
    return stretches(day for day in days if day > last_night.last_closed_day or day in touched)


def store_balances(job: Job, days: list[Span]) -> None:
    progress.info("Summing the balances of %s", some_of(map(span_text, days), 3))
    buckets = WholeDays(job.viewpoint, job.settings, find_sites(job.viewpoint), days)
    flows = buckets.apply(BalanceKernel(job.parameters, job.viewpoint.load_numbers), FLOWS, late=False)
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


def _on_time_days(loads: Loads) -> set[Day]:
    return {day for first, last in loads.measured_spans(late=False) for day in range(first, last + 1)}


def _days_reached_by_master_data(job: Job, changed: Loads) -> set[Day]:
    """Finds the days that changed master rows reach, and that were still open when those were registered."""
    with_master = Loads(load for load in changed if load.has(*MASTER_DATASETS))
    measured = job.journal.all_loads.measured_days
    if not with_master or measured is None:
        return set()
    changes = master_changes(job.viewpoint.with_loads(changed), before=END_OF_TIME)
    still_open = f"unix_date({finnish_day_sql('registered_at')}) - {max(job.parameters.balance_open_days.values)}"
    reach = changes.where(among(with_master.numbers)).selectExpr(
        f"greatest(first, {still_open}, {measured[0]}) AS first",
        f"least(last, {min(measured[1], day_at(job.now))}) AS last",
    )
    spans = rows_of(reach.where("first <= last").groupBy("first").agg(F.max("last").alias("last")))
    return {day for span in spans for day in range(span["first"], span["last"] + 1)}
