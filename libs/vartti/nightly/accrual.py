"""Works through the days that loads and voids have touched: lists their late changes, and accrues what they owe."""

from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.accrual import Accrual, find_accrual
from vartti.changes.reach import master_changes
from vartti.changes.settlement import days_changed_late
from vartti.common.errors import counted
from vartti.common.summary import each_part, progress
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.settlement import CHANGES, OWED
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME
from vartti.market.datasets import MASTER_DATASETS, MEASUREMENTS, SUCCESSIONS
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.settlement.ledger import WANTED
from vartti.rules.settlement.night import NIGHT, NightKernel
from vartti.spark.frames import among, cached, in_parallel, union_all, within
from vartti.work.buckets import ChosenDays, in_waves
from vartti.work.sites import Sites, cached_sites, master_rows
from vartti.work.successions import succeeded_points


def store_changes(job: Job) -> tuple[int, dict[str, Any]]:
    """Stores the touched days' changes and debts.

    Gives the number of touched point-days with late values, and what the night's entry records of the accrual.
    """
    accrual, last_night = find_accrual(job), job.journal.last_night
    details = {
        "code_hash": job.code_hash,
        "accrual_from": last_night.accrual_from if accrual and last_night else job.attempt,
    }
    if accrual is None:
        _drop_the_accrual(job)
    changed = job.journal.loads_changed_since(last_night)
    viewpoint = job.viewpoint.with_loads(changed)
    if not viewpoint.has(MEASUREMENTS) or (accrual and not changed.has(MEASUREMENTS, *MASTER_DATASETS, SUCCESSIONS)):
        return 0, details

    progress.info("Finding the days that have changed")
    with (
        cached_sites(viewpoint) as sites,
        cached(sites.points_of(_site_days(job, viewpoint, sites, changed, accrual))) as keys,
    ):
        touched = F.expr("sum(if(metering_point_id = site, touched_points, 0)) AS touched")
        by_day = plain_rows(keys.groupBy("day").agg(F.count("*").alias("count"), touched).toArrow())
        for wave in each_part("Accruing", in_waves(job.viewpoint, job.settings, keys, by_day)):
            _store_wave(job, wave, keys, lists=any(row["touched"] for row in by_day))
    return sum(row["touched"] for row in by_day), details


def _store_wave(job: Job, wave: ChosenDays, keys: DataFrame, lists: bool) -> None:
    progress.info("Listing changes and accruing on %s", counted(wave.point_days, "point-day"))
    wanted = keys.selectExpr(f"'{WANTED}' AS dataset", "metering_point_id", "day", "touched_points > 0 AS listed")
    kernel = NightKernel(job.parameters, job.viewpoint.load_numbers, job.viewpoint.successions)
    with cached(wave.apply(kernel, NIGHT, day_rows=[wanted])) as rows:
        tables = [OWED, CHANGES] if lists else [OWED]
        in_parallel(*(partial(job.write, table, rows.where(f"dataset = '{table.name}'")) for table in tables))


def _drop_the_accrual(job: Job) -> None:
    if OWED.name in job.journal.tables:
        job.store.complete(OWED)
        job.store.execute(OWED, "DELETE FROM {table}")  # with no condition, it opens no file


def _site_days(job: Job, viewpoint: Viewpoint, sites: Sites, changed: Loads, accrual: Accrual | None) -> DataFrame:
    """Finds each `site` and `day` to accrue again, and how many `touched_points` have late values to list again."""
    is_new, rebooked = among(changed.numbers), within(changed.measured_spans(late=False))
    rows = [viewpoint.versions(late=True).select("metering_point_id", "day", is_new.alias("new"))]
    if accrual and accrual.nights:
        rows.append(accrual.rows(viewpoint).select("metering_point_id", "day"))
    changes = master_changes(viewpoint, before=END_OF_TIME)
    if changed.has(*MASTER_DATASETS) or accrual is None:
        rows.append(days_changed_late(changes, job.parameters, viewpoint.loads.measured_spans()))
    site_days = sites.of(union_all(rows))

    stale = touched = F.col("new") | rebooked
    if _lists_all(job):
        touched = F.lit(True)
    elif changed.has(*MASTER_DATASETS, SUCCESSIONS):
        # A repeat changes no list, but a posting names the newest registration.
        new_rows = [rows.where(is_new).select("metering_point_id") for rows in (changes, master_rows(viewpoint))]
        differing = union_all([new_rows[0], *succeeded_points(viewpoint, changed)])
        flagged = union_all([differing.withColumn("differs", F.lit(1)), new_rows[1].withColumn("differs", F.lit(0))])
        site_days = site_days.join(
            sites.of(flagged).groupBy("site").agg(F.expr("max(differs) AS differs")), "site", "left"
        )
        stale, touched = stale | F.col("differs").isNotNull(), touched | (F.col("differs") == 1)
    touched_point = F.when(F.col("new").isNotNull() & touched, F.col("metering_point_id"))
    wanted = site_days.where(stale) if accrual else site_days
    return (
        wanted.repartition("site", "day")
        .groupBy("site", "day")
        .agg(F.count_distinct(touched_point).alias("touched_points"))
    )


def _lists_all(job: Job) -> bool:
    """Tells whether the lists are new, of a release that had no quarters in them, or of other parameters."""
    night = job.journal.last_night
    return night is None or night.code_hash is None or night.parameters_hash != job.parameters.digest()
