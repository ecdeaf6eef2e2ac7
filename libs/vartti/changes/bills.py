"""The points of billed months whose bills may have fallen due, or been mended, since they were last looked at."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.catching_up import nights_share
from vartti.changes.fingerprints import Result
from vartti.changes.master_rows import MATTERS_TO_BILLS
from vartti.changes.reach import NO_POINT, POINT, at_points, on_every_day
from vartti.changes.since import Changes, changes_since, points_of
from vartti.changes.since_billing import changes_by_month, unbilled_versions
from vartti.common.schema import INT, Column, Shape, is_a
from vartti.lake.entries import Night, Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import BILLS
from vartti.lake.tables.inputs import MONTH
from vartti.lake.viewpoint import Viewpoint
from vartti.market import datasets
from vartti.market.calendar import day_at, days_of_month
from vartti.market.datasets import CONTRACTS, METERING_POINTS, NETWORK_CONTRACTS, PORTFOLIO_MEMBERS, PURCHASES
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.history.spans import common
from vartti.spark.frames import any_of_sql, frame_of, union_all
from vartti.work.sites import Sites

TOUCHED = ("month", POINT)
"""An empty point stands for all of the month's portfolios."""
_ON_A_BILL = (
    *(datasets.SALES_PRODUCTS, datasets.NETWORK_PRODUCTS, datasets.WAIVERS, datasets.SUCCESSIONS),
    *(PURCHASES, PORTFOLIO_MEMBERS),
)
_MONTHS = Shape(
    "months",
    "Billed months.",
    (MONTH, Column("month_first", INT, "Its first day."), Column("month_last", INT, "Its last day.")),
)


class SinceReview(NamedTuple):
    """What has changed for the months whose bills are watched."""

    night: Night | None
    """The one whose list of due bills still holds, apart from these changes and the months that are `anew`."""
    new_billings: Sequence[Run]
    """Those that it has not looked at."""
    changes: Changes
    """Since any of them, in a viewpoint that has every voided load, since a bill may have seen it."""
    by_month: Mapping[str, Changes]
    anew: Sequence[str]
    """The months that are reviewed from their billings, whatever the night listed."""
    left: Sequence[str]
    """Those that wait for the next nights to do that, and keep their list until then."""

    @property
    def has_any(self) -> bool:
        """Whether any bill may be touched. A succession can take effect with no new load."""
        return bool(self.new_billings or self.changes.loads or self.changes.now.successions.steps)


def changes_since_review(job: Job) -> SinceReview | None:
    """Finds the changes of the months that have been billed and are not yet three years old, if there are any."""
    journal, viewpoint = job.journal, job.viewpoint
    watched = [
        run
        for run in journal.billings_in_force
        if job.now < job.parameters.three_year_limit(days_of_month(run.scope.month)[1])
    ]
    if not (months := sorted({run.scope.month for run in watched})):
        return None
    night, outdated = journal.last_night, _outdated(job, months)
    share = nights_share(job, list(map(days_of_month, outdated)))
    anew = [month for month in outdated if common(share.tonight, [days_of_month(month)])]
    kept = [month for month in months if month not in outdated]
    new_billings = [
        run
        for run in watched
        if run.scope.month in anew or (night and run.scope.month in kept and run.entry.number > night.viewpoint)
    ]
    paired = [(month, night) for month in kept if night]
    changes = Changes(viewpoint.with_loads(journal.all_loads), [*new_billings, *(look for _, look in paired[:1])])
    by_month = changes_by_month(viewpoint, new_billings, *paired)
    return SinceReview(night, new_billings, changes, by_month, anew, sorted({*outdated} - {*anew}))


def _outdated(job: Job, months: Sequence[str]) -> list[str]:
    """Picks the months whose rules have changed since the last night, or all if a billing has been withdrawn."""
    if (night := job.journal.last_night) is None:
        return list(months)
    withdrawn = {entry.attempt for entry in job.journal.of_kind("withdrawal", after=night.viewpoint)}
    if any(run.attempt in withdrawn for run in job.journal.all_publications if run.kind == "billing"):
        return list(months)
    changes = changes_since(job, Result.DUE_BILLS, night)
    return [month for month in months if changes.has_stale_days_in(days_of_month(month))]


class TouchedBills(NamedTuple):
    """Finds rows of `TOUCHED`."""

    job: Job
    sites: Sites
    since: SinceReview

    @property
    def viewpoint(self) -> Viewpoint:
        return self.since.changes.viewpoint

    def rows(self, listed: DataFrame, without_product: DataFrame) -> DataFrame:
        """Gives whole sites, and all portfolios' members or none. It takes the last night's bills that were due."""
        reach = union_all([*self._reach_of_terms(), *self.since.changes.reference(*_ON_A_BILL)])
        in_months = reach.join(self._months(self.since.by_month), F.expr("first <= month_last AND month_first <= last"))
        found = [
            in_months.where(self._is_new_in_its_month()),
            self._with_new_production(),
            *self._after_new_prices(),
            *self._after_successions(listed),
            *self._after_new_billings(listed, without_product),
        ]
        return self._with_portfolios(self.whole_sites(union_all(rows.select(*TOUCHED) for rows in found)))

    def whole_sites(self, touched: DataFrame) -> DataFrame:
        return self.sites.points_of(self.sites.of(touched).select("month", "site").distinct()).select(*TOUCHED)

    def _reach_of_terms(self) -> Iterator[DataFrame]:
        """Yields the reach of points' master data and contracts, and the further bills that rest on those."""
        changes, viewpoint = self.since.changes, self.viewpoint
        terms = union_all([changes.master(MATTERS_TO_BILLS), *changes.reference(NETWORK_CONTRACTS)])
        yield (terms := terms.where(f"{POINT} IS NOT NULL"))
        # A purchase outlives its contract, and a contract's end sets the limit of every month's production.
        plants = viewpoint.records(METERING_POINTS).where("kind = 'production'")
        yield on_every_day(terms.join(points_of(plants, self._points_of(PURCHASES, PORTFOLIO_MEMBERS)), POINT, "semi"))
        if self.job.viewpoint.has(NETWORK_CONTRACTS):  # a connection's points decide each other's basic fees
            connections = viewpoint.records(METERING_POINTS).select(POINT, "connection_id").dropna().distinct()
            yield terms.join(connections, POINT).drop(POINT).join(connections, "connection_id").select(*terms.columns)

    def _with_new_production(self) -> DataFrame:
        """Finds the plants' bills whose site has new values. Unlike those of consumption, `correct` mends none."""
        by_month = self.since.by_month
        versions = unbilled_versions(self.viewpoint, self.job.parameters, by_month).where(self._is_new_in_its_month())
        plants = self.viewpoint.records(METERING_POINTS).where("kind <> 'consumption'").select(POINT)
        billings = [run for run in self.job.journal.billings if run.scope.month in by_month]
        billed = self.viewpoint.results(BILLS, billings).join(plants, POINT, "semi").select(*TOUCHED)
        return billed.join(self.whole_sites(versions.select(*TOUCHED)), list(TOUCHED), "semi")

    def _after_new_prices(self) -> Iterator[DataFrame]:
        repriced = self.since.changes.repriced_days
        if months := [month for month in self.since.by_month if common(repriced, [days_of_month(month)])]:
            yield self._in_months(self.viewpoint.records(CONTRACTS), months)
            yield self._months(months).selectExpr("month", NO_POINT)

    def _after_successions(self, listed: DataFrame) -> Iterator[DataFrame]:
        """Yields the bills whose sender or product may be another, now that a succession is loaded or in effect."""
        night, today = self.job.journal.last_night, day_at(self.job.now)
        since = day_at(night.entry.at) if night else today
        has_come = any(since <= day <= today for _, day in self.job.viewpoint.successions.steps.values())
        if has_come or self.since.changes.loads.has(datasets.SUCCESSIONS):
            yield listed
        # One that took effect on an earlier night is news to a month that is reviewed from its billings.
        months = self.since.by_month if has_come else self.since.anew
        if months and self.job.viewpoint.successions.steps:
            owners = self.viewpoint.records(datasets.SALES_PRODUCTS).selectExpr("product_id", "supplier_id AS owner")
            on_anothers = self.viewpoint.records(CONTRACTS).join(owners, "product_id").where("supplier_id <> owner")
            yield self._in_months(on_anothers, months)

    def _after_new_billings(self, listed: DataFrame, without_product: DataFrame) -> Iterator[DataFrame]:
        """Yields what new billings may have mended, left out or left without a bill, or made by other rules."""
        billings = self.since.new_billings
        if not (months := sorted({run.scope.month for run in billings})):
            return
        yield listed.where(F.col("month").isin(months))
        yield self.viewpoint.results(BILLS, billings).where(is_a(BillRow.LEFT_OUT, BillRow.CANCELLATIONS))
        yield self._in_months(without_product, months)
        yield self._months(months).selectExpr("month", NO_POINT)
        if by_other_rules := [run for run in billings if self._had_other_rules(run)]:
            yield self.viewpoint.results(BILLS, by_other_rules)

    def _had_other_rules(self, billing: Run) -> bool:
        return changes_since(self.job, Result.BILLS, billing).has_stale_days_in(days_of_month(billing.scope.month))

    def _with_portfolios(self, touched: DataFrame) -> DataFrame:
        """Adds every member of a portfolio where one is touched, since their energies decide each other's shares."""
        if not self.viewpoint.has(PURCHASES):
            return touched.dropna()
        members = union_all([self._points_of(PORTFOLIO_MEMBERS), self.job.spark.sql(f"SELECT {NO_POINT}")]).distinct()
        is_member = F.col(POINT).eqNullSafe(F.col("member"))
        months = touched.join(members.toDF("member"), is_member, "semi").select("month").distinct()
        return union_all([touched, months.crossJoin(members)]).distinct()

    def _points_of(self, *naming_contracts: datasets.Dataset) -> DataFrame:
        named = self.viewpoint.records(*naming_contracts).select("contract_id")
        return at_points(named, self.viewpoint.records(CONTRACTS))

    def _is_new_in_its_month(self) -> str:
        return any_of_sql(
            [f"(month = '{month}' AND {changed.is_new})" for month, changed in self.since.by_month.items()]
        )

    def _months(self, months: Iterable[str]) -> DataFrame:
        rows = [dict(zip(_MONTHS.names, (month, *days_of_month(month)), strict=True)) for month in months]
        return F.broadcast(frame_of(self.job.spark, _MONTHS, rows))

    def _in_months(self, points: DataFrame, months: Iterable[str]) -> DataFrame:
        return points.select(POINT).dropna().distinct().crossJoin(self._months(months))
