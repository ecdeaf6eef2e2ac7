"""Which site-days a night must accrue again, and which of those that it has accrued a run can take as they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.catching_up import Share
from vartti.changes.fingerprints import Result
from vartti.changes.master_rows import days_changed_late
from vartti.changes.reach import POINT
from vartti.changes.since import Changes, changes_since, points_of
from vartti.lake.entries import Night
from vartti.lake.job import Job
from vartti.lake.tables.settlement import OWED
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME, Instant, Span
from vartti.market.datasets import MASTER_DATASETS, SUCCESSIONS
from vartti.rules.history.spans import common
from vartti.spark.frames import among, instant_lit, union_all, within
from vartti.work.sites import Sites, master_rows


@dataclass(frozen=True)
class Accrual:
    """The debts that nights have stored. A point-day's newest rows are right for the loads that the last night saw."""

    nights: Sequence[Night]
    """Those that wrote rows."""
    changes: Changes
    """Since the last night."""

    @property
    def stale_days(self) -> list[Span]:
        """The measured days whose rules have changed since they were accrued, or that the nights have yet to reach."""
        return _stale_days(self.changes)

    def after(self, cutoff: Instant) -> "Accrual":
        """Leaves out the nights before a cutoff. A run has little use for them, and they are many."""
        return Accrual([night for night in self.nights if night.entry.at >= cutoff], self.changes)

    def has_the_sites_of(self, viewpoint: Viewpoint) -> bool:
        """Tells whether the rows group points into a viewpoint's sites. A voided pairing would change the groups."""
        return not any(load.links and load.entry.attempt not in viewpoint.load_numbers for load in self.changes.loads)

    def rows(self) -> DataFrame:
        return self.changes.now.table(OWED).where(among(night.attempt for night in self.nights))


def changes_since_accrual(job: Job) -> Changes:
    return changes_since(job, Result.ACCRUAL, job.journal.last_night)


def find_accrual(job: Job) -> Accrual | None:
    """Gives the accrual, unless it is lost or the rules of all its days have changed."""
    changes, measured = changes_since_accrual(job), job.journal.all_loads.measured_spans()
    if not changes.looks or (measured and _stale_days(changes) == measured) or job.audit.is_lost(OWED):
        return None
    nights = [night for night in job.journal.accruing_nights if night.entry.details["stored_rows"].get(OWED.name)]
    return Accrual(nights, changes)


def days_to_accrue(job: Job, sites: Sites, changes: Changes, accrual: Accrual | None, anew: Share) -> DataFrame:
    """Finds each `site` and `day` to accrue again, and how many `touched_points` have late values to list again.

    `anew` has the days that have no accrual to go on from. Of those that are left, it takes only what is new.
    """
    viewpoint = changes.viewpoint
    rows = [viewpoint.versions(late=True).selectExpr(POINT, "day", f"{changes.is_new} AS new")]
    if accrual and accrual.nights:
        rows.append(accrual.rows().select(POINT, "day"))
    if changes.loads.has(*MASTER_DATASETS) or anew.tonight:
        rearranged = partial(changes.rearranged_points, sites) if changes.looks else None
        everywhere = [*changes.rebooked_days, *anew.tonight]
        rows.append(days_changed_late(viewpoint, job.parameters, END_OF_TIME, everywhere, rearranged))
    site_days = sites.of(union_all(rows))

    stale = touched = F.col("new") | within([*changes.rebooked_days, *common(anew.tonight, changes.stale_days)])
    if changes.looks and changes.loads.has(*MASTER_DATASETS, SUCCESSIONS):
        # A repeat changes no list, but a posting names the newest registration.
        differing = points_of(changes.master(), *changes.reference(SUCCESSIONS)).withColumn("differs", F.lit(1))
        repeated = points_of(changes.new_master_rows()).withColumn("differs", F.lit(0))
        flagged = sites.of(union_all([differing, repeated])).groupBy("site").agg(F.expr("max(differs) AS differs"))
        site_days = site_days.join(flagged, "site", "left")
        stale, touched = stale | F.col("differs").isNotNull(), touched | (F.col("differs") == 1)
    touched_points = F.count_distinct(F.when(F.col("new").isNotNull() & touched, F.col(POINT))).alias("touched_points")
    wanted = site_days.where(within(anew.tonight) | (stale & F.lit(bool(changes.looks))))
    return wanted.repartition("site", "day").groupBy("site", "day").agg(touched_points)


def mark_accrued(
    viewpoint: Viewpoint, sites: Sites, accrual: Accrual, cutoff: Instant, site_days: DataFrame
) -> DataFrame:
    """Gives each `site` and `day` once, and whether it is `accrued`: stored for all its points, and not stale.

    It is stale if any row that bears on it, even a repeat, has come or gone since the night or is past the cutoff.
    """
    changes = accrual.changes.also_seeing(viewpoint)
    is_unseen = F.expr(changes.is_new) | (F.col("registered_at") >= instant_lit(cutoff))
    stale = changes.viewpoint.versions(late=True).where(is_unseen).selectExpr(POINT, "day", "true AS stale")
    stored = accrual.rows().selectExpr(POINT, "day", f"{POINT} AS stored")
    rows = union_all([site_days.selectExpr("site", "day", "true AS wanted"), sites.of(union_all([stale, stored]))])
    is_whole = "count(DISTINCT stored) = max(site_size) AND max(stale) IS NULL"
    by_day = (
        rows.repartition("site", "day")
        .groupBy("site", "day")
        .agg(F.expr("max(wanted) AS wanted"), F.expr(f"coalesce({is_whole}, false) AS is_whole"))
        .where("wanted")
    )
    rearranged = points_of(master_rows(changes.viewpoint).where(is_unseen), *changes.reference(SUCCESSIONS))
    accrued = F.col("is_whole") & ~F.col("marked") & ~within([*changes.rebooked_days, *accrual.stale_days])
    return sites.marking(by_day, rearranged).select("site", "day", accrued.alias("accrued"))


def _stale_days(changes: Changes) -> list[Span]:
    return common(changes.now.journal.all_loads.measured_spans(), changes.stale_days)
