"""The site-days that a settlement has to look at: those that can differ from their balance, and have been touched."""

from collections.abc import Sequence
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.fingerprints import Result
from vartti.changes.master_rows import days_changed_late
from vartti.changes.reach import POINT
from vartti.changes.since import Changes, changes_since, points_of
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import Instant
from vartti.market.datasets import MASTER_DATASETS, SUCCESSIONS
from vartti.rules.history.spans import united, without
from vartti.spark.frames import day_lit, instant_lit, union_all, within
from vartti.work.sites import Sites


def changes_since_runs(job: Job, result: Result, last_runs: Sequence[Run | None]) -> Changes | None:
    """Finds what has changed since some runs. None means everything: a run is lacking, or every day is stale."""
    changes = changes_since(job, result, *{run and run.attempt: run for run in last_runs}.values())
    return changes if without(job.journal.all_loads.measured_spans(), changes.stale_days) else None


def days_to_settle(
    job: Job, sites: Sites, cutoff: Instant, since: Changes | None, postings: DataFrame, held: Sequence[DataFrame]
) -> DataFrame:
    """Finds the `site` and `day` of each. Those that the last runs `held` are always taken, to be listed again."""
    viewpoint, is_new = (since.viewpoint, since.is_new) if since else (job.viewpoint, "true")
    late_values = viewpoint.versions(late=True).where(F.col("registered_at") < instant_lit(cutoff))
    can_differ = [
        late_values.selectExpr(POINT, "day", f"{is_new} AS new"),
        postings.select(POINT, "day"),
        *(rows.selectExpr(POINT, "day", "true AS new") for rows in held),
    ]
    has_master_data = viewpoint.has(*MASTER_DATASETS)
    everywhere = viewpoint.loads.measured_spans()
    if since:
        everywhere = united([*since.stale_days, *since.rebooked_days, *since.repriced_days])
    if has_master_data and viewpoint.loads.measured_days:
        rearranged = partial(since.rearranged_points, sites) if since else None
        can_differ.append(days_changed_late(viewpoint, job.parameters, cutoff, everywhere, rearranged))
    site_days = sites.of(union_all(can_differ).where(F.col("day") <= day_lit(job.parameters.last_closed_day(cutoff))))
    if since is None:
        return site_days

    touched = F.col("new") | within(everywhere)
    if has_master_data:
        # All its days, since a change of contracts can move the six-week limit of any of them.
        site_days = sites.marking(site_days, points_of(since.master(before=cutoff), *since.reference(SUCCESSIONS)))
        touched |= F.col("marked")
    return site_days.where(touched)
