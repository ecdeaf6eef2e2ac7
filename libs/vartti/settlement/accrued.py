"""Sums what a run would post, of the changes up to the last night. Nothing is written."""

from collections import defaultdict
from functools import partial
from typing import Any

from pyspark.sql import functions as F

from vartti.lake.entries import Night
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.inputs import RECORDS, VERSIONS
from vartti.lake.tables.settlement import IS_POSTING, POSTINGS
from vartti.market.calendar import day_at
from vartti.market.datasets import GRID_AREAS, MASTER_DATASETS, MEASUREMENTS
from vartti.market.money import exact_sum
from vartti.settlement.areas import choose_areas
from vartti.settlement.counterparties import holders_of
from vartti.settlement.postings import new_postings, settlement_kernel
from vartti.settlement.sums import UNPRICED_DAYS_SQL
from vartti.spark.frames import month_sql, rows_of


def accrued_rows(job: Job) -> list[dict[str, Any]]:
    """Gives the rows of the view `accrued`. Prices and earlier postings are today's."""
    job.check(RECORDS, VERSIONS, POSTINGS)
    return job.store.remembered.get("accrued", job.journal.entries, partial(_worked_out, job))


def _worked_out(job: Job) -> list[dict[str, Any]]:
    night = job.journal.last_night
    if night is None:
        return []
    job = job.seeing(_without_unseen_changes(job.journal, night))
    if not job.journal.grid_areas:
        return []
    cutoff = max([night.entry.at, *(run.cutoff for run in job.journal.settlements)])
    last_runs = choose_areas(job.journal, cutoff, (), opening=False).last_runs
    kernel = settlement_kernel(job, cutoff, last_runs)
    holders = holders_of(job.viewpoint.collect_current(GRID_AREAS)[GRID_AREAS.name], day_at(cutoff))
    keys = "grid_area_id", "supplier_id", F.expr(f"{month_sql('day')} AS month")
    sums = "sum(delta_kwh) AS delta_kwh", "coalesce(sum(amount_eur), 0) AS amount_eur", UNPRICED_DAYS_SQL
    groups = defaultdict(list)
    for _, rows in new_postings(job, kernel, list(last_runs.values())):
        for group in rows_of(rows.where(IS_POSTING).groupBy(*keys).agg(*map(F.expr, sums))):
            groups[group["grid_area_id"], group["supplier_id"], group["month"]].append(group)
    return [
        {
            "dso_id": holders.get(area),
            "grid_area_id": area,
            "supplier_id": supplier_id,
            "month": month,
            "delta_kwh": exact_sum(group["delta_kwh"] for group in summed),
            "amount_eur": exact_sum(group["amount_eur"] for group in summed),
            "unpriced_days": len({day for group in summed for day in group["unpriced_days"]}),
        }
        for (area, supplier_id, month), summed in sorted(groups.items())
    ]


def _without_unseen_changes(journal: Journal, night: Night) -> Journal:
    """Leaves out the loads and voids of values and master data that neither the night nor a later run has seen."""
    seen = max([night.viewpoint, *(run.viewpoint for run in journal.settlements)])
    later = journal.of_kind("load", "void", after=seen)
    changing = {
        load.entry.attempt
        for load in journal.all_loads.of_attempts({entry.attempt for entry in later})
        if load.has(MEASUREMENTS, *MASTER_DATASETS)
    }
    unseen = {entry.number for entry in later if entry.attempt in changing}
    return Journal(entry for entry in journal.entries if entry.number not in unseen) if unseen else journal
