"""The days that a night must check again. The findings of all others are copied from the night before."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.catching_up import Share, nights_share
from vartti.changes.fingerprints import Result
from vartti.changes.master_rows import MATTERS_TO_FINDINGS
from vartti.changes.reach import POINT, each_day, narrowed
from vartti.changes.since import Changes, changes_since
from vartti.lake.entries import LoadPartition
from vartti.lake.job import Job
from vartti.market.calendar import OPEN_END, Day, Span, day_at, days_of_month, month_of
from vartti.market.datasets import CONTRACTS, FORECASTS, METERING_POINTS, PORTFOLIO_MEMBERS, PURCHASES
from vartti.rules.findings.series import CheckedDays
from vartti.rules.history.spans import common, united, without
from vartti.spark.frames import rows_of, within

PURCHASE_DATASETS = (PURCHASES, PORTFOLIO_MEMBERS, FORECASTS)
_FIRST_JUDGED_DAY = days_of_month("2000-01")[0]


class TouchedDays(NamedTuple):
    """Points' days outside those that the night sees whole."""

    keys: DataFrame
    days: list[Span]
    point_days: int


def watched_days(job: Job) -> list[Span]:
    """Gives the recent days on which an absent value counts."""
    if not (measured := job.viewpoint.loads.measured_days):
        return []
    last = min(measured[1], day_at(job.now) - 1)  # today's values are still coming
    return common([(last - job.settings.watch_days + 1, last)], [measured])


def days_to_check(job: Job) -> tuple[CheckedDays, list[TouchedDays]]:
    """Chooses the days to check at every point, and finds the single points' days of loads too sparse for that."""
    changes = changes_since(job, Result.POINT_FINDINGS, job.journal.last_night)
    whole, sparse = _whole_and_sparse(job, changes)
    checked = CheckedDays(whole.tonight, watched_days(job), job.parameters.last_closed_day(job.now))
    taken_whole = united([*whole.tonight, *whole.left])
    by_master_data = _touched_by_master_data(changes, checked.expected, taken_whole)
    return checked, [*_touched_by_values(changes, sparse, taken_whole), *by_master_data]


def days_left_unchecked(job: Job) -> list[Span]:
    return _whole_and_sparse(job, changes_since(job, Result.POINT_FINDINGS, job.journal.last_night))[0].left


def _whole_and_sparse(job: Job, changes: Changes) -> tuple[Share, list[LoadPartition]]:
    night, loads = job.journal.last_night, job.viewpoint.loads
    newly_watched = without(watched_days(job), night.watched if night else ())
    ever_checked = united([*job.journal.all_loads.measured_spans(), *watched_days(job)])
    stale = common(ever_checked, changes.stale_days)
    whole, sparse = [*newly_watched, *stale], []
    all_is_new = changes.loads.numbers.keys() >= loads.numbers.keys()
    for part in changes.loads.partitions:
        if all_is_new or 2 * part.versions >= loads.versions_on([part.days]):
            whole.append(part.days)
        else:
            sparse.append(part)
    left = without(nights_share(job, whole).left, watched_days(job))  # an absence is noticed only while it is watched
    return Share(without(common(whole, [(job.viewpoint.kept_from, OPEN_END)]), left), left), sparse


def _touched_by_values(
    changes: Changes, sparse: Sequence[LoadPartition], whole: Sequence[Span]
) -> Iterator[TouchedDays]:
    if days := without((part.days for part in sparse), whole):
        keys = changes.viewpoint.versions(days).where(changes.is_new).select(POINT, "day")
        yield TouchedDays(keys, days, sum(part.versions for part in sparse))


def _touched_by_master_data(changes: Changes, watched: Sequence[Span], whole: Sequence[Span]) -> Iterator[TouchedDays]:
    """Finds the point-days of backdated or voided rows, which can leave values without a point, or the reverse."""
    unseen = without([*changes.now.loads.measured_spans(), *watched], whole)
    if not unseen or not changes.loads.has(METERING_POINTS, CONTRACTS):
        return
    reach = narrowed(changes.master(MATTERS_TO_FINDINGS), (unseen[0][0], unseen[-1][1]))
    (extent,) = rows_of(reach.selectExpr("min(first) AS first", "max(last) AS last", "sum(last - first + 1) AS days"))
    if extent["days"] and (days := common(unseen, [(extent["first"], extent["last"])])):
        yield TouchedDays(each_day(reach).where(within(days)), days, extent["days"])


def first_purchase_day_to_judge(job: Job, changes: Changes) -> Day:
    """Gives the first day to check. Older months keep their findings, unless their purchases or forecasts changed."""
    first = min([day_at(job.now) - job.settings.watch_days, *(day for day, _ in changes.stale_days)])
    if changes.loads.has(*PURCHASE_DATASETS) and first > _FIRST_JUDGED_DAY:
        begins = F.expr("min(unix_date(coalesce(first_day, CAST(month || '-01' AS DATE)))) AS begins")
        # A purchase's old rows count too, since the new one may have moved it away from their months.
        rows = changes.viewpoint.records(*PURCHASE_DATASETS)
        keys = rows.groupBy("purchase_id", F.expr("if(purchase_id IS NULL, attempt, 0)"))
        changed = keys.agg(begins, F.expr(f"max({changes.is_new}) AS is_new")).where("is_new")
        oldest = rows_of(changed.agg(F.min("begins").alias("day")))[0]["day"]
        first = first if oldest is None else min(first, oldest)
    return days_of_month(month_of(max(first, _FIRST_JUDGED_DAY)))[0]
