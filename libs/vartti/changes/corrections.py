"""The sites that something has happened to since a correction run last left them in order. Others have nothing to post.

A touched site is worked out whole, since a change of its contracts can bear on any of its days.
"""

from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.fingerprints import Result
from vartti.changes.master_rows import MATTERS_TO_BILLS
from vartti.changes.reach import POINT, on_every_day
from vartti.changes.settlement import changes_since_runs
from vartti.changes.since import Changes, points_of
from vartti.common.schema import is_a
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import CORRECTIONS
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market import datasets
from vartti.market.calendar import OPEN_END, Span, day_at, days_of_month, whole_months
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.rules.history.spans import united
from vartti.spark.frames import union_all, within
from vartti.work.sites import Sites

_TERMS = (datasets.NETWORK_CONTRACTS, datasets.CUSTOMER_PRICES, datasets.SUCCESSIONS, datasets.GRID_AREAS)


class SinceCorrection(NamedTuple):
    last: Run
    """The newest run that covered all that this one does."""
    changes: Changes
    """Since that run, and those after it."""


def changes_since_correction(job: Job, run: CorrectionRun) -> SinceCorrection | None:
    """Finds what has changed since the last run for the same parties. None means that everything is touched."""
    earlier = job.journal.corrections
    last = next((other for other in reversed(earlier) if _covered_all(other, run)), None)
    changes = last and changes_since_runs(job, Result.CORRECTIONS, earlier[earlier.index(last) :])
    return SinceCorrection(last, changes) if last and changes else None


def only_touched(
    job: Job, viewpoint: Viewpoint, sites: Sites, site_days: DataFrame, since: SinceCorrection
) -> DataFrame:
    """Keeps the touched sites' rows of `site` and `day`."""
    changes = since.changes.also_seeing(viewpoint)
    on_any_day = points_of(
        viewpoint.versions(late=True).where(changes.is_new),
        changes.master(MATTERS_TO_BILLS, before=job.now),
        *changes.reference(*_TERMS),
        # Every waiver, since a succession that takes effect with no new load can bring one into play.
        viewpoint.records(datasets.WAIVERS),
        # Findings are shown for the newest run alone, so those that still hold are found again.
        viewpoint.results(FINDINGS, [since.last]).withColumnRenamed("subject_id", POINT),
        viewpoint.results(CORRECTIONS, [since.last] * bool(since.last.scope.deferred)).where(
            is_a(CorrectionRow.DEFERRED)
        ),
    )
    repriced = changes.reference(datasets.SALES_PRODUCTS, datasets.NETWORK_PRODUCTS)
    reach = (
        sites.of(union_all([on_every_day(on_any_day), *repriced])).groupBy("site").agg(F.min("first").alias("first"))
    )
    is_touched = within(_months_touched(job, since)) | F.expr("unix_date(last_day(day)) >= first")
    return site_days.join(site_days.join(reach, "site", "left").where(is_touched).select("site"), "site", "semi")


def _months_touched(job: Job, since: SinceCorrection) -> list[Span]:
    """Gives the whole months that are touched at every point."""
    last, changes = since
    billed = {billing.scope.month for billing in job.journal.billings if billing.entry.number > last.viewpoint}
    still_open = job.parameters.last_closed_day(last.cutoff) + 1, OPEN_END  # so that they could not count as billed
    days = [still_open, *changes.stale_days, *changes.rebooked_days, *changes.repriced_days]
    return united([*map(whole_months, days), *map(days_of_month, {*billed, *last.scope.waiting})])


def _covered_all(earlier: Run, run: CorrectionRun) -> bool:
    """Tells whether an earlier run was for all of this one's parties, with the same predecessors and grid areas."""
    if earlier.scope.points:
        return False
    if not (limit := set(earlier.scope.parties)):
        return True
    holders_then, holders_now = (
        {area: run.catalogue.area_dso(area, day_at(until)) for area in run.catalogue.grid_areas}
        for until in (earlier.cutoff, run.until)
    )
    taken_over = set(run.successions.predecessors(run.parties, day_at(run.until)))
    return (
        bool(run.parties)
        and run.parties <= limit
        and taken_over <= set(earlier.scope.covered)
        and holders_then == holders_now
    )
