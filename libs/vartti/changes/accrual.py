"""Tells which of the days that nights have accrued a run can take as they are stored."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.entries import Night
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.settlement import OWED
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant
from vartti.spark.frames import among, instant_lit, union_all, within
from vartti.work.sites import Sites, master_rows
from vartti.work.successions import succeeded_points


@dataclass(frozen=True)
class Accrual:
    """What nights have stored. A point-day's newest rows are right for the loads that the last night saw."""

    nights: Sequence[Night]
    """Those that wrote rows."""
    changed: Loads
    """Loaded or voided since the last night."""

    def after(self, cutoff: Instant) -> "Accrual":
        """Leaves out the nights before a cutoff. A run has little use for them, and they are many."""
        return Accrual([night for night in self.nights if night.entry.at >= cutoff], self.changed)

    def has_the_sites_of(self, viewpoint: Viewpoint) -> bool:
        """Tells that no load which the night saw, and the viewpoint leaves out, has linked points."""
        return not any(load.links and load.entry.attempt not in viewpoint.load_numbers for load in self.changed)

    def rows(self, viewpoint: Viewpoint) -> DataFrame:
        return viewpoint.table(OWED).where(among(night.attempt for night in self.nights))


def find_accrual(job: Job) -> Accrual | None:
    """Gives the accrual, unless it is lost or was made by other code or parameters."""
    night = job.journal.last_night
    if night is None or (night.parameters_hash, night.code_hash) != (job.parameters.digest(), job.code_hash):
        return None
    if job.audit.is_lost(OWED):
        return None
    nights = [night for night in job.journal.accruing_nights if night.entry.details["stored_rows"].get(OWED.name)]
    return Accrual(nights, job.journal.loads_changed_since(night))


def mark_accrued(
    viewpoint: Viewpoint, sites: Sites, accrual: Accrual, cutoff: Instant, site_days: DataFrame
) -> DataFrame:
    """Gives each `site` and `day` once, and whether it is `accrued`: stored for all its points, and not stale.

    It is stale if any row that bears on it, even a repeat, has come or gone since the night or is past the cutoff.
    The viewpoint must include the loads voided since.
    """
    is_unseen = among(accrual.changed.numbers) | (F.col("registered_at") >= instant_lit(cutoff))
    stale = viewpoint.versions(late=True).where(is_unseen).selectExpr("metering_point_id", "day", "true AS stale")
    stored = accrual.rows(viewpoint).selectExpr("metering_point_id", "day", "metering_point_id AS stored")
    rows = union_all([site_days.selectExpr("site", "day", "true AS wanted"), sites.of(union_all([stale, stored]))])
    is_whole = "count(DISTINCT stored) = max(site_size) AND max(stale) IS NULL"
    marked = (
        rows.repartition("site", "day")
        .groupBy("site", "day")
        .agg(F.expr("max(wanted) AS wanted"), F.expr(f"coalesce({is_whole}, false) AS is_whole"))
        .where("wanted")
    )
    unseen = master_rows(viewpoint).where(is_unseen).select("metering_point_id")
    points = union_all([unseen, *succeeded_points(viewpoint, accrual.changed)])
    rearranged = sites.of(points).selectExpr("site", "true AS rearranged").distinct()
    rebooked = within(accrual.changed.measured_spans(late=False))
    accrued = F.col("is_whole") & F.col("rearranged").isNull() & ~rebooked
    return marked.join(rearranged, "site", "left").select("site", "day", accrued.alias("accrued"))
