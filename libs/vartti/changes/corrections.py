"""The sites that something has happened to since a correction run last left them in order. Others have nothing to post.

A touched site is worked out whole, since a change of its contracts can bear on any of its days.
`verify` guards this shortcut.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.inputs import CATALOGUE_DATASETS
from vartti.changes.reach import MATTERS_TO_SETTLEMENT, master_changes, reference_changes
from vartti.changes.settlement import changes_since_run
from vartti.common.schema import Row
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import OPEN_END, Day, Instant, Span, day_at, days_of_month, month_of
from vartti.market.datasets import CUSTOMER_PRICES, NETWORK_CONTRACTS, SALES_PRODUCTS, SUCCESSIONS, WAIVERS
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.successions import Successions
from vartti.spark.frames import among, instant_lit, union_all, within
from vartti.work.sites import Sites
from vartti.work.successions import succeeded_points

_MATTERS = (*MATTERS_TO_SETTLEMENT, "customer_kind", "product_id")


class ChangesSinceCorrection(NamedTuple):
    last: Run
    """The newest run that covered all that this one does."""
    loads: Loads
    """Loaded or voided since it, or a run after it, looked."""
    days: list[Span]
    """Whole months that are touched at every point."""


def changes_since_correction(job: Job, run: CorrectionRun) -> ChangesSinceCorrection | None:
    """Finds what has changed since the last run for the same parties. None means that everything is touched."""
    earlier = job.journal.corrections
    last = next((other for other in reversed(earlier) if _covered_all(other, run)), None)
    following = [other for other in earlier if last and other.entry.number >= last.entry.number]
    if last is None or (changes := changes_since_run(job.viewpoint, job.parameters, following)) is None:
        return None

    billings = job.journal.billings
    months = {billing.scope.month for billing in billings if billing.entry.number > last.viewpoint}
    months |= {*last.scope.waiting, *(month_of(day) for first, end in changes.days for day in range(first, end + 1))}
    onwards = job.parameters.last_closed_day(last.cutoff) + 1  # its month could not yet count as billed
    if changes.loads.has(*CATALOGUE_DATASETS, SUCCESSIONS):
        changed = [day for other in following for day in _catalogue_changes(job.viewpoint.at(other.viewpoint), run)]
        if changed and last.scope.parties:  # an area may have come to one of its parties
            return None
        onwards = min([onwards, *changed])
    days = [*map(days_of_month, sorted(months)), (days_of_month(month_of(onwards))[0], OPEN_END)]
    return ChangesSinceCorrection(last, changes.loads, days)


def only_touched(
    job: Job, viewpoint: Viewpoint, sites: Sites, site_days: DataFrame, changes: ChangesSinceCorrection
) -> DataFrame:
    """Keeps the touched sites' rows of `site` and `day`. The viewpoint must include the loads voided since."""
    in_new_loads = among(changes.loads.numbers)
    is_new = in_new_loads | (F.col("registered_at") >= instant_lit(changes.last.cutoff))
    points = [
        viewpoint.versions(late=True).where(is_new),
        changed_terms(viewpoint, job.now, changes.loads).where(is_new),
        # Every waiver, since a succession that takes effect with no new load can bring one into play.
        viewpoint.records(CUSTOMER_PRICES, WAIVERS).where(in_new_loads | (F.col("dataset") == WAIVERS.name)),
        *succeeded_points(viewpoint, changes.loads),
        # Findings are shown for the newest run alone, so those that still hold are found again.
        viewpoint.results(FINDINGS, [changes.last]).withColumnRenamed("subject_id", "metering_point_id"),
    ]
    touched = sites.of(union_all(rows.select("metering_point_id") for rows in points)).select("site")
    return site_days.join(union_all([touched, site_days.where(within(changes.days)).select("site")]), "site", "semi")


def changed_terms(viewpoint: Viewpoint, before: Instant, loads: Loads) -> DataFrame:
    """Finds the changes of points, communities and contracts that bills rest on, as `master_changes` gives them.

    It may leave out those that are in none of the `loads`, unless they have a registration time.
    """
    changes = [master_changes(viewpoint, before, _MATTERS)]
    if loads.has(NETWORK_CONTRACTS):
        changes.append(reference_changes(viewpoint, NETWORK_CONTRACTS, rivals="metering_point_id"))
    return union_all(changes).select(*changes[0].columns)


def _covered_all(earlier: Run, run: CorrectionRun) -> bool:
    if not (limit := set(earlier.scope.parties)):
        return True
    held = (
        {area: run.catalogue.area_dso(area, day_at(until)) for area in run.catalogue.grid_areas}
        for until in (earlier.cutoff, run.until)
    )
    taken_over = set(run.successions.predecessors(run.parties, day_at(run.until)))
    return (
        bool(run.parties)
        and run.parties <= limit
        and taken_over <= set(earlier.scope.covered)
        and next(held) == next(held)
    )


def _catalogue_changes(then: Viewpoint, run: CorrectionRun) -> Iterator[Day]:
    """Yields the first days of the products' and areas' periods that have come, gone or changed."""
    for name, rows in then.collect_current(*CATALOGUE_DATASETS).items():
        periods: Mapping[str, Periods[Reference]] = getattr(run.catalogue, name)
        now = [period.row for own in periods.values() for period in own.rows]
        before, after = ({(row["first_day"], *{**row, "load": 0}.values()) for row in side} for side in (rows, now))
        yield from (row[0] for row in before ^ after)
        if name == SALES_PRODUCTS.name and _owners(rows, then.successions, run) != _owners(now, run.successions, run):
            yield min(row["first_day"] for row in (*rows, *now))  # one period's supplier_id holds for them all


def _owners(products: Iterable[Row], successions: Successions, run: CorrectionRun) -> set[tuple[str, str]]:
    owned = (row for row in products if row["supplier_id"])
    return {(row["product_id"], successions.on(row["supplier_id"], day_at(run.until))) for row in owned}
