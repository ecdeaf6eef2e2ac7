"""Works through the days that loads and voids have touched: lists their late changes, and accrues what they owe."""

from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.accrual import changes_since_accrual, days_to_accrue, find_accrual
from vartti.changes.catching_up import nights_share
from vartti.common.errors import counted
from vartti.common.schema import is_a
from vartti.common.summary import each_part, step
from vartti.lake.job import Job
from vartti.lake.tables.settlement import CHANGES, OWED
from vartti.market.calendar import Span
from vartti.market.datasets import MASTER_DATASETS, MEASUREMENTS, SUCCESSIONS
from vartti.rules.settlement.ledger import WANTED
from vartti.rules.settlement.night import NIGHT, NightKernel
from vartti.spark.frames import in_parallel
from vartti.spark.keeping import cached, kept_and_counted
from vartti.work.buckets import ChosenDays, in_waves, is_small
from vartti.work.excerpts import chosen_versions, renewed_if_lost
from vartti.work.sites import cached_sites


def store_changes(job: Job) -> tuple[int, dict[str, Any], list[Span]]:
    """Stores the touched days' changes and debts.

    Gives the number of touched point-days with late values, what the night's entry records, and the days that are left.
    """
    accrual, last_night = find_accrual(job), job.journal.last_night
    details = {"accrual_from": last_night.accrual_from if accrual and last_night else job.attempt}
    details["excerpts_after"] = renewed_if_lost(job)
    if accrual is None and OWED.name in job.journal.tables:
        job.store.clear(OWED)
    changes = accrual.changes if accrual else changes_since_accrual(job)
    anew = nights_share(job, accrual.stale_days if accrual else job.journal.all_loads.measured_spans())
    is_touched = anew.tonight or changes.loads.has(MEASUREMENTS, *MASTER_DATASETS, SUCCESSIONS)
    if not changes.viewpoint.has(MEASUREMENTS) or (accrual and not is_touched):
        return 0, details, []

    step("Finding the days that have changed")
    with cached_sites(changes.viewpoint) as sites:
        days = sites.points_of(days_to_accrue(job, sites, changes, accrual, anew))
        days = days.withColumn("touched", F.expr("if(metering_point_id = site, touched_points, 0)"))
        with kept_and_counted(days, ["day", "touched"], is_small(job.viewpoint, job.settings)) as (keys, counts):
            touched = sum(row["touched"] * row["count"] for row in counts)
            for wave in each_part("Accruing", in_waves(job.viewpoint, job.settings, keys, counts)):
                _store_wave(job, wave, keys, lists=touched > 0)
    return touched, details, anew.left


def _store_wave(job: Job, wave: ChosenDays, keys: DataFrame, lists: bool) -> None:
    step("Listing changes and accruing on %s", counted(wave.point_days, "point-day"))
    wanted = keys.selectExpr("metering_point_id", "day", "touched_points > 0 AS listed")
    kernel = NightKernel(job.parameters, job.viewpoint.load_numbers, job.viewpoint.successions)
    versions = chosen_versions(job, wave, copying=True)
    with cached(wave.apply(kernel, NIGHT, by_day={WANTED: wanted}, versions=versions)) as rows:
        tables = [OWED, CHANGES] if lists else [OWED]
        in_parallel(*(partial(job.write, table, rows.where(is_a(table))) for table in tables))
