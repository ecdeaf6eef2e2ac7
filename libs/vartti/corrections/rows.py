"""Works out a correction run's rows: what is due, by site and month, and then what is left to post, by point."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import billings_in_force
from vartti.billing.inputs import as_dataset, network_contracts
from vartti.common.errors import counted
from vartti.common.summary import progress
from vartti.corrections.changed_days import changed_days, unseen_by_month
from vartti.corrections.touched_sites import changes_since_correction, only_touched
from vartti.lake.job import Job
from vartti.lake.tables.billing import BILLS, CORRECTIONS
from vartti.market.datasets import CUSTOMER_PRICES, NETWORK_CONTRACTS, PARTIES
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.corrections.grounds import what_is_due
from vartti.rules.corrections.month_context import CUSTOMER_PRICE_COLUMNS, LEFT_OUT_COLUMNS
from vartti.rules.corrections.postings import CorrectionKernel
from vartti.rules.corrections.row_kinds import POSTING_COLUMNS
from vartti.spark.frames import cached, frame_of, union_all
from vartti.work.buckets import waves
from vartti.work.kernels import apply_to_rows
from vartti.work.sites import cached_sites


@contextmanager
def correction_rows(job: Job, kernel: CorrectionKernel, every_day: bool = False) -> Iterator[tuple[int, DataFrame]]:
    """Gives the count of point-days looked at, and rows of `CORRECTION_WORK`. `every_day` takes no shortcut."""
    unseen = unseen_by_month(job.journal)
    changes = None if every_day else changes_since_correction(job, kernel.run)
    viewpoint = job.viewpoint.with_loads(load for own in (*unseen.values(), changes) if own for load in own.loads)
    earlier = job.viewpoint.results(CORRECTIONS, job.journal.corrections)
    postings = earlier.where("dataset = 'postings'").select("dataset", "micro_kwh", *POSTING_COLUMNS)
    told = earlier.where("dataset = 'told'").selectExpr(
        "dataset", "metering_point_id", "day", "micro_kwh", "attempt AS told_in"
    )
    point_rows = network_contracts(job.viewpoint)
    if job.viewpoint.has(CUSTOMER_PRICES):
        point_rows.append(
            as_dataset(job.viewpoint.current(CUSTOMER_PRICES), CUSTOMER_PRICES.name, *CUSTOMER_PRICE_COLUMNS)
        )
    if partial_billings := [run for run in billings_in_force(job.journal) if run.scope.left_out]:
        left_out = job.viewpoint.results(BILLS, partial_billings).where("dataset = 'left_out'")
        point_rows.append(left_out.withColumnRenamed("attempt", "left_out_by").select("dataset", *LEFT_OUT_COLUMNS))

    with ExitStack() as stack:
        sites = stack.enter_context(cached_sites(viewpoint))
        also = [earlier.where("dataset IN ('postings', 'told')"), *([viewpoint.versions()] if every_day else [])]
        changed = changed_days(viewpoint, job.parameters, sites, unseen, kernel.run.until, also)
        changed = stack.enter_context(
            cached(only_touched(job, viewpoint, sites, changed, changes) if changes else changed)
        )
        if changes:
            postings = postings.join(sites.points_of(changed).select("metering_point_id"), "metering_point_id", "semi")
        visited = _their_months(changed) if job.viewpoint.has(NETWORK_CONTRACTS) else changed
        all_waves = stack.enter_context(waves(viewpoint, job.settings, sites, visited, whole_months=True))
        point_days = sum(wave.point_days for wave in all_waves)
        progress.info("Working out what is due on %s", counted(point_days, "point-day"))

        day_rows = [as_dataset(sites.points_of(changed), "changed", "metering_point_id", "day"), told]
        find_due = partial(what_is_due, kernel.run)
        due = [wave.apply(find_due, CORRECTION_WORK, day_rows=day_rows, point_rows=point_rows) for wave in all_waves]
        if len(due) > 1:  # one by one, so that only one wave's keys are broadcast at a time
            due = [stack.enter_context(cached(rows)) for rows in due]
            for rows in due:
                rows.count()
        if not due:
            yield 0, frame_of(job.spark, CORRECTION_WORK, [])
            return

        buckets = -(-point_days // job.settings.bucket_point_days)
        by_point = union_all([_with_languages(job, union_all(due)), postings]).withColumn(
            "bucket", F.expr(f"pmod(xxhash64(metering_point_id), {buckets})")
        )
        yield point_days, stack.enter_context(cached(apply_to_rows(kernel, CORRECTION_WORK, by_point)))


def _their_months(site_days: DataFrame) -> DataFrame:
    months = site_days.selectExpr("site", "trunc(day, 'MM') AS first").distinct()
    days = months.selectExpr("site", "explode(sequence(unix_date(first), unix_date(last_day(first)))) AS number")
    return days.selectExpr("site", "date_from_unix_date(number) AS day")


def _with_languages(job: Job, rows: DataFrame) -> DataFrame:
    """Adds each customer's language, by a join since customers can be as many as points."""
    if not job.viewpoint.has(PARTIES):
        return rows
    languages = job.viewpoint.current(PARTIES).selectExpr("party_id AS customer_id", "language")
    return rows.drop("language").join(languages, "customer_id", "left")
