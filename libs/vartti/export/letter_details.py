"""Adds to the rows of letters what no run stores: names, addresses, contracts' terms and last year's use.

Names and addresses are read as they are now, so that one can be mended and the export made again. All else is as the
run saw it.
"""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.billing.in_force import BILL_KEY, IS_BILL, STORED_SQL, of_billings
from vartti.common.schema import FLAG, TEXT, Column, Shape, is_a
from vartti.export.documents import ROUTE, Party
from vartti.export.letters.letter import Terms
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Span, days_of_month
from vartti.market.datasets import (
    CONTRACTS,
    METERING_POINTS,
    NETWORK_CONTRACTS,
    NETWORK_PRODUCTS,
    PARTIES,
    PRODUCT,
    SALES_PRODUCTS,
)
from vartti.rules.billing.last_year import LAST_YEAR, LastYearKernel
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.history.periods import CONTRACT_TIES, period_end_sql
from vartti.spark.frames import day_lit, frame_of, union_all
from vartti.work.buckets import ChosenPoints
from vartti.work.sites import find_sites

_PRODUCTS = Shape(
    "products",
    "Those that have a name.",
    (
        Column("is_network", FLAG, "Whether it is a network product."),
        PRODUCT,
        Column("product_name", TEXT, "Its name."),
    ),
)


def with_recipients(job: Job, rows: DataFrame) -> DataFrame:
    parties = job.viewpoint.current(PARTIES)
    recipients = parties.select(F.col("party_id").alias("recipient_id"), F.struct(*Party._fields).alias("recipient"))
    return rows.join(recipients, "recipient_id", "left")


def with_addresses(job: Job, rows: DataFrame) -> DataFrame:
    """Adds each point's newest address."""
    address = "concat_ws(', ', street, nullif(concat_ws(' ', post_code, town), ''))"
    points = job.viewpoint.current(METERING_POINTS).where("coalesce(street, town) IS NOT NULL")
    newest = points.groupBy("metering_point_id").agg(F.expr(f"max_by({address}, first_day) AS point_address"))
    return rows.join(newest, "metering_point_id", "left")


def with_bills_details(job: Job, run: Run, rows: DataFrame, count: int) -> DataFrame:
    """Takes about `count` of a billing's `bill_rows`."""
    then, month = job.viewpoint.at(run.viewpoint), run.scope.month
    last_year = days_of_month(f"{int(month[:4]) - 1}{month[4:]}")
    is_measured = last_year[0] >= job.viewpoint.kept_from and then.loads.versions_on([last_year]) > 0
    detailed = with_addresses(job, rows).withColumn("is_network", F.col("kind") == BillRow.NETWORK.name)
    detailed = detailed.join(F.broadcast(_product_names(job, run)), ["is_network", "product_id"], "left")
    contracts = _contracts(then, run, last_year if is_measured else None)
    detailed = detailed.join(contracts, ["is_network", "contract_id", "customer_id"], "left")
    if is_measured:
        detailed = detailed.join(_last_year(job, then, run, last_year, rows, count), "metering_point_id", "left")
    if earlier := [other for other in then.journal.billings if other.scope.month == month and "bills" in other.tables]:
        originals = _originals(job, rows.where(is_a(BillRow.CANCELLATIONS)), earlier)
        detailed = detailed.join(originals, [*BILL_KEY, "issued_in", "dataset"], "left")
    return detailed


def _product_names(job: Job, run: Run) -> DataFrame:
    """Gives each product's name in the month, or else the one that it has had since."""
    last_day, names = days_of_month(run.scope.month)[1], {}
    for dataset, rows in job.viewpoint.collect_current(SALES_PRODUCTS, NETWORK_PRODUCTS).items():
        for row in sorted(rows, key=lambda row: (row["first_day"] <= last_day, -abs(row["first_day"] - last_day))):
            if row["name"]:
                names[dataset == NETWORK_PRODUCTS.name, row["product_id"]] = row["name"]
    listed = [dict(zip(_PRODUCTS.names, (*key, name), strict=True)) for key, name in names.items()]
    return frame_of(job.spark, _PRODUCTS, listed)


def _contracts(then: Viewpoint, run: Run, last_year: Span | None) -> DataFrame:
    """Gives each contract's `term` and `tax_class`.

    With `last_year`, it gives the `own_periods` in which the customer then had the point from the same supplier. The
    other days' use is an earlier occupant's, or not the sender's to see.
    """
    frames = []
    for dataset, ties in ((CONTRACTS, CONTRACT_TIES), (NETWORK_CONTRACTS, ("load", "contract_id"))):
        rows, is_network = then.current(dataset, run.cutoff, with_stated_at=True), dataset is NETWORK_CONTRACTS
        more = [F.col("tax_class")] * is_network
        if last_year:
            rows = rows.withColumn("period_end", F.expr(period_end_sql("metering_point_id", ties=ties)))
            overlaps = (F.col("first_day") <= day_lit(last_year[1])) & (F.col("period_end") >= day_lit(last_year[0]))
            same = Window.partitionBy("metering_point_id", "customer_id", *["supplier_id"] * (not is_network))
            more.append(
                F.collect_list(F.when(overlaps, F.array("first_day", "period_end"))).over(same).alias("own_periods")
            )
        term = F.struct("first_day", "last_day").alias("term")
        frames.append(rows.select(F.lit(is_network).alias("is_network"), "contract_id", "customer_id", term, *more))
    return union_all(frames)


def _last_year(job: Job, then: Viewpoint, run: Run, month: Span, bills: DataFrame, count: int) -> DataFrame:
    sites = find_sites(then)
    billed = sites.of(bills.where(IS_BILL).select("metering_point_id").dropna()).select("site").distinct()
    points = ChosenPoints(
        then, job.settings, sites, [month], sites.points_of(billed).select("metering_point_id"), count
    )
    parameters = job.conf.with_recorded(run.parameters).parameters
    return points.apply(LastYearKernel(parameters, then.load_numbers, month, run.cutoff), LAST_YEAR)


def _originals(job: Job, cancellations: DataFrame, billings: list[Run]) -> DataFrame:
    """Gives each cancelled bill's terms, and its parties' accounts and electronic addresses when it was published."""
    key = [*BILL_KEY, "issued_in"]
    issued = of_billings(job.viewpoint, STORED_SQL, billings).where(f"{IS_BILL} AND issued_in IS NULL")
    bills = issued.withColumn("issued_in", F.col("attempt")).join(cancellations.select(*key), key, "semi")
    bills = bills.selectExpr(
        *key,
        f"struct({', '.join(Terms._fields)}) AS original",
        "made.last_load",
        "explode(map('sender', sender_id, 'recipient', coalesce(recipient_id, customer_id))) AS (role, party_id)",
    )
    parties = job.viewpoint.records(PARTIES).selectExpr(
        "party_id AS known_id", "load", f"struct({', '.join(ROUTE)}) AS route"
    )
    known = bills.join(parties, F.expr("party_id = known_id AND load <= last_load"), "left")
    routes = (f"max_by(route, if(role = '{role}', load, NULL)) AS {role}_then" for role in ("sender", "recipient"))
    return (
        known.groupBy(*key, "original")
        .agg(*map(F.expr, routes))
        .withColumn("dataset", F.lit(BillRow.CANCELLATIONS.name))
    )
