"""The points of billed months whose bills may have fallen due, or been mended, since they were last looked at."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.corrections import changed_terms
from vartti.changes.reach import reference_changes
from vartti.changes.since_billing import Unseen, unbilled_versions
from vartti.common.release import BILLS_IN_FORCE_REVISION
from vartti.common.schema import INT, Column, Shape
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.billing import BILLS
from vartti.lake.tables.inputs import MONTH
from vartti.lake.viewpoint import Viewpoint
from vartti.market import datasets
from vartti.market.calendar import END_OF_TIME, OPEN_END, day_at, day_text, days_of_month
from vartti.market.datasets import (
    CONTRACTS,
    METERING_POINTS,
    NETWORK_CONTRACTS,
    PORTFOLIO_MEMBERS,
    PURCHASES,
    SUCCESSIONS,
)
from vartti.market.parameters import Parameters
from vartti.spark.frames import among, among_sql, any_of_sql, finnish_day_sql, frame_of, union_all
from vartti.work.sites import Sites
from vartti.work.successions import succeeded_points

POINT = "metering_point_id"
TOUCHED = ("month", POINT)
"""An empty point stands for all of the month's portfolios."""
_MONTHS = Shape(
    "months",
    "Billed months.",
    (MONTH, Column("month_first", INT, "Its first day."), Column("month_last", INT, "Its last day.")),
)
_NO_POINT = f"CAST(NULL AS STRING) AS {POINT}"


class TouchedBills(NamedTuple):
    """Finds rows of `TOUCHED`."""

    job: Job
    viewpoint: Viewpoint
    """With the voided loads too."""
    sites: Sites
    unseen: Mapping[str, Unseen]
    """For each billed month, what the last look at it did not take in."""
    new_billings: Sequence[Run]
    """Those that no night has looked at."""

    def rows(self, listed: DataFrame, without_product: DataFrame) -> DataFrame:
        """Gives whole sites, and all portfolios' members or none. It takes the last night's bills that were due."""
        loads = Loads({load.load: load for own in self.unseen.values() for load in own.loads}.values())
        found = [
            self._in_their_months(union_all(self._changes(loads))),
            self._with_new_production(),
            *self._after_successions(loads, listed),
            *self._after_new_billings(listed, without_product),
        ]
        return self._with_portfolios(self.whole_sites(union_all(rows.select(*TOUCHED) for rows in found)))

    def whole_sites(self, touched: DataFrame) -> DataFrame:
        return self.sites.points_of(self.sites.of(touched).select("month", "site").distinct()).select(*TOUCHED)

    def _changes(self, loads: Loads) -> Iterator[DataFrame]:
        """Yields points with the `attempt` of a change, any `registered_at`, and the `first` and `last` day reached."""
        viewpoint, reach = self.viewpoint, ("attempt", "first", "last")
        terms = changed_terms(viewpoint, END_OF_TIME, loads).where(f"{POINT} IS NOT NULL")
        # A purchase outlives its contract, and a contract's end sets the limit of every month's production.
        plants = viewpoint.records(METERING_POINTS).where("kind = 'production'").select(POINT)
        buyers = self._at_points(CONTRACTS, viewpoint.records(PURCHASES, PORTFOLIO_MEMBERS).select("contract_id"))
        everywhere = terms.join(union_all([plants, buyers]), POINT, "semi")
        yield union_all([terms, everywhere.withColumns({"first": F.lit(0), "last": F.lit(OPEN_END)})])
        if self.job.viewpoint.has(NETWORK_CONTRACTS):  # a connection's points decide each other's basic fees
            connections = viewpoint.records(METERING_POINTS).select(POINT, "connection_id").dropna().distinct()
            yield terms.join(connections, POINT).drop(POINT).join(connections, "connection_id").select(*terms.columns)
        for products, contracts in (
            (datasets.SALES_PRODUCTS, CONTRACTS),
            (datasets.NETWORK_PRODUCTS, NETWORK_CONTRACTS),
        ):
            if loads.has(products):
                yield self._at_points(contracts, self._product_changes(products))
        if loads.has(datasets.PRICES):
            yield self._price_changes().crossJoin(viewpoint.records(CONTRACTS).select(POINT).distinct())
            yield self._price_changes().selectExpr("*", _NO_POINT)
        if loads.has(PURCHASES):
            bought = reference_changes(viewpoint, PURCHASES).withColumn(
                "first", F.least("first", F.unix_date("unwound_from"))
            )
            yield self._at_points(CONTRACTS, bought.select("contract_id", *reach))
            yield bought.where("portfolio_id IS NOT NULL").selectExpr(*reach, _NO_POINT)
        if loads.has(PORTFOLIO_MEMBERS):  # the newest member names the sender of a portfolio's bill in any month
            yield reference_changes(viewpoint, PORTFOLIO_MEMBERS).selectExpr("attempt", "0 AS first", "last", _NO_POINT)
        if loads.has(datasets.WAIVERS):
            yield reference_changes(viewpoint, datasets.WAIVERS).select(POINT, *reach)

    def _at_points(self, contracts: datasets.Dataset, rows: DataFrame) -> DataFrame:
        """Repeats each row for every point whose contracts have ever had the value of its first column."""
        named = self.viewpoint.records(contracts).select(key := rows.columns[0], POINT).dropna().distinct()
        return rows.join(named, key).drop(key)

    def _product_changes(self, products: datasets.Dataset) -> DataFrame:
        owner = "coalesce(supplier_id, '')" if products is datasets.SALES_PRODUCTS else "dso_id"
        periods = self.viewpoint.records(products).where("NOT cancelled").groupBy("product_id")
        # One period's owner holds for them all.
        shared = periods.agg(F.expr(f"min({owner}) = max({owner}) AS has_one_owner"))
        changes = reference_changes(self.viewpoint, products).join(shared, "product_id")
        return changes.selectExpr("product_id", "attempt", "if(has_one_owner, first, 0) AS first", "last").distinct()

    def _price_changes(self) -> DataFrame:
        """Finds the months of replaced and voided prices. No bill was made without a price that it needed."""
        quarters = self.viewpoint.records(datasets.PRICES).selectExpr(
            "attempt", "load", "eur_per_mwh", "resolution", f"{finnish_day_sql('start')} AS day",
            "explode(sequence(unix_seconds(start), unix_seconds(start) + if(resolution = 'PT1H', 2700, 0), 900)) AS at",
        )  # fmt: skip
        before = "OVER (PARTITION BY at ORDER BY load, resolution DESC)"
        changes = F.expr(f"is_void OR lag(is_void) {before} OR eur_per_mwh <> lag(eur_per_mwh) {before}")
        changed = quarters.withColumn("is_void", among(self.viewpoint.voided_attempts)).withColumn("changes", changes)
        month = "unix_date(trunc(day, 'MM'))"
        return changed.where("changes").selectExpr("attempt", f"{month} AS first", f"{month} AS last").distinct()

    def _in_their_months(self, changes: DataFrame) -> DataFrame:
        reached = changes.join(self._months(self.unseen), F.expr("first <= month_last AND month_first <= last"))
        return reached.where(self._is_unseen_sql())

    def _with_new_production(self) -> DataFrame:
        """Finds the plants' bills whose site has new values. Unlike those of consumption, `correct` mends none."""
        versions = unbilled_versions(self.viewpoint, self.job.parameters, self.unseen).where(self._is_unseen_sql())
        plants = self.viewpoint.records(METERING_POINTS).where("kind <> 'consumption'").select(POINT)
        billings = [run for run in self.job.journal.billings if run.scope.month in self.unseen]
        billed = self.viewpoint.results(BILLS, billings).join(plants, POINT, "semi").select(*TOUCHED)
        return billed.join(self.whole_sites(versions.select(*TOUCHED)), list(TOUCHED), "semi")

    def _after_successions(self, loads: Loads, listed: DataFrame) -> Iterator[DataFrame]:
        """Yields the points whose parties have a new successor, by a load or because its first day has come."""
        yield from (self._in_months(points, self.unseen) for points in succeeded_points(self.viewpoint, loads))
        night, today = self.job.journal.last_night, day_at(self.job.now)
        since = day_at(night.entry.at) if night else today
        if loads.has(SUCCESSIONS) or any(
            since <= day <= today for _, day in self.job.viewpoint.successions.steps.values()
        ):
            yield listed
            owners = self.viewpoint.records(datasets.SALES_PRODUCTS).selectExpr("product_id", "supplier_id AS owner")
            on_anothers = self.viewpoint.records(CONTRACTS).join(owners, "product_id").where("supplier_id <> owner")
            yield self._in_months(on_anothers, self.unseen)

    def _after_new_billings(self, listed: DataFrame, without_product: DataFrame) -> Iterator[DataFrame]:
        """Yields what new billings may have mended, left out or left without a bill."""
        if not (months := sorted({run.scope.month for run in self.new_billings})):
            return
        yield listed.where(F.col("month").isin(months))
        yield self.viewpoint.results(BILLS, self.new_billings).where("dataset IN ('left_out', 'cancellations')")
        yield self._in_months(without_product, months)
        yield self._months(months).selectExpr("month", _NO_POINT)
        if old := {run.scope.month for run in self.new_billings if run.revision < BILLS_IN_FORCE_REVISION}:
            yield self._in_months(self.viewpoint.records(datasets.WAIVERS), sorted(old))
        if other := [run for run in self.new_billings if _had_other_parameters(run, self.job.parameters)]:
            yield self.viewpoint.results(BILLS, other)

    def _with_portfolios(self, touched: DataFrame) -> DataFrame:
        """Adds every member of a portfolio where one is touched, since their energies decide each other's shares."""
        if not self.viewpoint.has(PURCHASES):
            return touched.dropna()
        members = self._at_points(CONTRACTS, self.viewpoint.records(PORTFOLIO_MEMBERS).select("contract_id"))
        members = union_all([members, self.viewpoint.spark.sql(f"SELECT {_NO_POINT}")]).distinct()
        is_member = F.col(POINT).eqNullSafe(F.col("member"))
        months = touched.join(members.toDF("member"), is_member, "semi").select("month").distinct()
        return union_all([touched, months.crossJoin(members)]).distinct()

    def _is_unseen_sql(self) -> str:
        return any_of_sql(
            [
                f"(month = '{month}' AND ({among_sql(Loads(own.loads).numbers)}"
                f" OR unix_micros(registered_at) >= {own.since:d}))"
                for month, own in self.unseen.items()
            ]
        )

    def _months(self, months: Sequence[str] | Mapping[str, Unseen]) -> DataFrame:
        rows = [dict(zip(_MONTHS.names, (month, *days_of_month(month)), strict=True)) for month in months]
        return F.broadcast(frame_of(self.viewpoint.spark, _MONTHS, rows))

    def _in_months(self, points: DataFrame, months: Sequence[str] | Mapping[str, Unseen]) -> DataFrame:
        return points.select(POINT).dropna().crossJoin(self._months(months))


def _had_other_parameters(run: Run, parameters: Parameters) -> bool:
    """Tells whether a billing's parameters differ from today's, up to its month's end."""
    last_day = day_text(days_of_month(run.scope.month)[1])
    return any(
        [row for row in rows if str(row["from"]) <= last_day] != [row for row in then if row["from"] <= last_day]
        for name, rows in parameters.to_rows().items()
        if (then := run.parameters.get(name))
    )
