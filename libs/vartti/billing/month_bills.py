"""Works out a month's bills: one pass of the kernel, and a second stage for portfolios alone."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.billing.already_billed import AlreadyBilled, billed_at_waived_points
from vartti.billing.in_force import as_earlier_bills
from vartti.billing.inputs import current_waivers, network_contracts
from vartti.common.errors import Refusal, some_of
from vartti.common.schema import is_a
from vartti.lake.job import Job
from vartti.lake.tables.billing import DOCUMENT_COLUMNS, SUCCESSOR_COLUMNS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import days_of_month
from vartti.market.datasets import CONTRACTS, METERING_POINTS, NETWORK_CONTRACTS, PORTFOLIO_MEMBERS, PURCHASES, WAIVERS
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.kernel import BillingKernel
from vartti.rules.billing.portfolios import PortfolioKernel
from vartti.rules.billing.purchases import PURCHASE_COLUMNS
from vartti.rules.billing.row_kinds import CONNECTIONS, EARLIER_BILLS, BillRow
from vartti.rules.billing.shapes import BILLING_WORK
from vartti.rules.billing.supplies import MEMBER_COLUMNS
from vartti.rules.billing.tariffs import Catalogue
from vartti.rules.history.periods import period_end_sql
from vartti.spark.frames import day_lit, rows_of, union_all, within
from vartti.spark.keeping import cached
from vartti.work.buckets import ChosenPoints, WholeDays
from vartti.work.kernels import Fetched, apply_to_rows, stacked
from vartti.work.sites import Sites, cached_sites

_BUCKETS_IN_ONE = 3
"""This kernel unpacks only some hundreds of points at once, so it has room for larger buckets than the others."""


class Review(NamedTuple):
    """The points whose bills a night works out again, to find those that are due."""

    viewpoint: Viewpoint
    """With the voided loads too, since a bill may have seen them."""
    sites: Sites
    points: DataFrame
    """The `metering_point_id`s of whole sites."""
    point_count: int
    billed: AlreadyBilled


class MonthInputs(NamedTuple):
    """What a billing's two stages take."""

    kernel: BillingKernel
    buckets: WholeDays
    by_point: Fetched
    of_portfolios: Fetched
    """The portfolios' purchases and their members, if any portfolio has bought for the month."""


@contextmanager
def month_bills(job: Job, billing: Billing, catalogue: Catalogue, review: Review | None = None) -> Iterator[DataFrame]:
    """Gives the covered bills and the kernel's notes, as rows of `BILLING_WORK` widened to the table `bills`."""
    with ExitStack() as stack:
        kernel, buckets, by_point, of_portfolios = month_inputs(job, billing, catalogue, stack, review)
        rows = stack.enter_context(cached(buckets.apply(kernel, BILLING_WORK, by_point=by_point)))
        if of_portfolios:
            rows = _with_shares(rows, of_portfolios, PortfolioKernel(billing, catalogue), stack)
        added = (*DOCUMENT_COLUMNS, *SUCCESSOR_COLUMNS)
        yield rows.withColumns({column.name: F.lit(None).cast(column.type.sql) for column in added})


def month_inputs(
    job: Job, billing: Billing, catalogue: Catalogue, stack: ExitStack, review: Review | None = None
) -> MonthInputs:
    viewpoint, points = job.viewpoint, _points_to_read(job.viewpoint, billing)
    points |= {drawn.point_id for drawn in billing.drawn_in if drawn.point_id and points}
    own_purchases = members = None
    of_portfolios: Fetched = {}
    if viewpoint.has(PURCHASES):
        contracts = viewpoint.current(CONTRACTS, billing.as_of).select(
            "contract_id", "metering_point_id", "supplier_id"
        )
        purchases = month_purchases(viewpoint, billing.month)
        own_purchases = _at_their_points(purchases.where("contract_id IS NOT NULL"), contracts)
        shared = purchases.where("portfolio_id IS NOT NULL")
        if rows_of(shared.select("portfolio_id").limit(1)):
            members = _members(viewpoint, shared, contracts)
            of_portfolios = {PURCHASES: shared, PORTFOLIO_MEMBERS: members.drop("metering_point_id")}
            points |= _fellow_members(members, points, billing) if points else set()

    billed = review.billed if review else billed_at_waived_points(job, billing.month, stack)
    by_point: Fetched = {
        NETWORK_CONTRACTS: network_contracts(viewpoint),
        CONNECTIONS: _connections(viewpoint, billing, catalogue),
        PURCHASES: own_purchases,
        PORTFOLIO_MEMBERS: members,
        EARLIER_BILLS: as_earlier_bills(billed.rows) if billed else None,
        WAIVERS: current_waivers(viewpoint) if billed else None,
    }
    kernel = BillingKernel(billing, catalogue, billed.billings if billed else (), reviewing=review is not None)
    settings = replace(job.settings, bucket_point_days=job.settings.bucket_point_days * _BUCKETS_IN_ONE)
    days = [days_of_month(billing.month)]
    if review:
        chosen = ChosenPoints(review.viewpoint, settings, review.sites, days, review.points, review.point_count)
        return MonthInputs(kernel, chosen, by_point, of_portfolios)
    seen = viewpoint.with_loads(billed.loads_since if billed else ())
    sites = stack.enter_context(cached_sites(seen))
    buckets = WholeDays(seen, settings, sites, days, points=sorted(points), whole_months=True)
    if not points:  # points that have no values yet get their bills too
        listed = max(load.datasets.get(METERING_POINTS.name, 0) for load in viewpoint.loads)
        buckets.count = max(buckets.count, listed // settings.bucket_point_days)
    return MonthInputs(kernel, buckets, by_point, of_portfolios)


def _points_to_read(viewpoint: Viewpoint, billing: Billing) -> set[str]:
    """Gives the points that a limited billing can have bills on, or none for all. Refuses an unknown contract."""
    if not billing.contracts:
        return set(billing.points)
    named = viewpoint.records(CONTRACTS, NETWORK_CONTRACTS, PURCHASES, PORTFOLIO_MEMBERS).selectExpr(
        f"if({is_a(CONTRACTS, NETWORK_CONTRACTS)}, contract_id, portfolio_id) AS id",
        f"{is_a(PURCHASES, PORTFOLIO_MEMBERS)} AS is_portfolio",
        "metering_point_id",
    )
    found = rows_of(named.where(F.col("id").isin(sorted(billing.contracts))).distinct())
    if unknown := sorted(billing.contracts - {row["id"] for row in found}):
        raise Refusal(
            f"No load names the contract {some_of(unknown)}. Check the id in the views contracts and network_contracts."
        )
    if billing.points or any(row["is_portfolio"] for row in found):  # a portfolio's own bill depends on every member
        return set(billing.points)
    return {row["metering_point_id"] for row in found} - {None}


def month_purchases(viewpoint: Viewpoint, month: str) -> DataFrame:
    first, last = days = days_of_month(month)
    delivered = (F.col("first_day") <= day_lit(last)) & (F.col("last_day") >= day_lit(first))
    purchases = viewpoint.current(PURCHASES).where(delivered | within([days], "unwound_from"))
    return purchases.select(*PURCHASE_COLUMNS)


def _at_their_points(purchases: DataFrame, contracts: DataFrame) -> DataFrame:
    """Puts each purchase at its contract's point. An unknown contract gets any bucket, so that it is reported."""
    joined = purchases.join(contracts.drop("supplier_id"), "contract_id", "left")
    return joined.withColumn("metering_point_id", F.coalesce("metering_point_id", "contract_id"))


def _members(viewpoint: Viewpoint, purchases: DataFrame, contracts: DataFrame) -> DataFrame:
    """Reads the members of the portfolios that have purchases in the month."""
    members = viewpoint.current(PORTFOLIO_MEMBERS).join(purchases.select("portfolio_id"), "portfolio_id", "semi")
    known = members.join(contracts, "contract_id", "inner")
    return known.select(*MEMBER_COLUMNS, "metering_point_id", "supplier_id")


def _fellow_members(members: DataFrame, points: set[str], billing: Billing) -> set[str]:
    """Finds the points whose energy decides the covered points' shares, or a portfolio's own bill that is drawn in."""
    portfolios = [drawn.contract_id for drawn in billing.drawn_in if drawn.point_id is None]
    wanted = F.col("metering_point_id").isin(sorted(points)) | F.col("portfolio_id").isin(portfolios)
    covered = F.max(wanted).over(Window.partitionBy("portfolio_id"))
    fellows = members.withColumn("covered", covered).where("covered").select("metering_point_id").distinct()
    return {row["metering_point_id"] for row in rows_of(fellows)}


def _connections(viewpoint: Viewpoint, billing: Billing, catalogue: Catalogue) -> DataFrame | None:
    """Counts the `consumers` of each large connection on each day, and gives that to each of its points."""
    products = (period.row for periods in catalogue.network_products.values() for period in periods.rows)
    fewest = min((product["multi_point_min"] for product in products if product["multi_point_min"]), default=None)
    if fewest is None:
        return None
    first, last = days_of_month(billing.month)
    periods = viewpoint.current(METERING_POINTS, billing.as_of).selectExpr(
        "metering_point_id", "connection_id", "kind", "unix_date(first_day) AS first",
        f"unix_date({period_end_sql('metering_point_id')}) AS last",
    )  # fmt: skip
    in_month = periods.where(f"connection_id IS NOT NULL AND first <= {last} AND last >= {first}")
    connections = in_month.groupBy("connection_id").agg(
        F.collect_set("metering_point_id").alias("points"),
        F.expr("collect_list(if(kind = 'consumption', struct(first, last), NULL)) AS periods"),
    )
    consumers = f"transform(sequence({first}, {last}), d -> size(filter(periods, p -> d BETWEEN p.first AND p.last)))"
    counted = connections.where(f"size(periods) >= {fewest}").withColumn("consumers", F.expr(consumers))
    return counted.select(F.explode("points").alias("metering_point_id"), "connection_id", "consumers")


def _with_shares(rows: DataFrame, of_portfolios: Fetched, kernel: PortfolioKernel, stack: ExitStack) -> DataFrame:
    """Shares portfolios' purchases out among their members. One task does, since members are few beside points."""
    waiting = stacked({(BillRow.ENERGY, BillRow.WEIGHTS): rows.where("portfolio_id IS NOT NULL"), **of_portfolios})
    finished = apply_to_rows(kernel, BILLING_WORK, waiting.dealt(1, "portfolio_id"))
    return union_all([rows.where("portfolio_id IS NULL"), stack.enter_context(cached(finished))])
