"""Declares, once for each dataset, which points and days a row of it bears on.

A *reach* is a frame of `metering_point_id`, the row's `attempt` and any `registered_at`, and the numbers of the `first`
and `last` day outside which the row changes nothing. An empty point stands for the portfolios' own bills.
"""

from collections.abc import Callable

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import Shape
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market import datasets
from vartti.market.calendar import OPEN_END, Span
from vartti.market.datasets import CONTRACTS, GRID_AREAS, METERING_POINTS, NETWORK_CONTRACTS, SALES_PRODUCTS, Dataset
from vartti.rules.history.precedence import REFERENCE_PRECEDENCE, order_sql
from vartti.rules.history.successions import with_predecessors
from vartti.spark.frames import among, frame_of, union_all

POINT = "metering_point_id"
NO_POINT = f"CAST(NULL AS STRING) AS {POINT}"
_PARTIES = Shape("parties", "Those whose successors have changed.", datasets.SUCCESSIONS.pick("party_id"))


def _own_point_from_its_first_day(dataset: Dataset, viewpoint: Viewpoint, _: Loads) -> DataFrame:
    return _changed_rows(viewpoint, dataset, rivals=POINT if dataset is NETWORK_CONTRACTS else None)


def _own_point_on_its_own_days(dataset: Dataset, viewpoint: Viewpoint, _: Loads) -> DataFrame:
    rows = _changed_rows(viewpoint, dataset).where("NOT cancelled")
    return rows.withColumn("last", F.coalesce(F.unix_date("last_day"), "last"))


def _points_priced_on_it(products: Dataset, viewpoint: Viewpoint, _: Loads) -> DataFrame:
    owner = "coalesce(supplier_id, '')" if products is SALES_PRODUCTS else "dso_id"
    periods = viewpoint.records(products).where("NOT cancelled").groupBy("product_id")
    # One period's owner holds for them all.
    owners = periods.agg(F.expr(f"min({owner}) = max({owner}) AS has_one_owner"))
    changes = _changed_rows(viewpoint, products).join(owners, "product_id")
    changes = changes.selectExpr("product_id", "attempt", "if(has_one_owner, first, 0) AS first", "last").distinct()
    if products is not SALES_PRODUCTS:
        return at_points(changes, viewpoint.records(NETWORK_CONTRACTS))
    public = viewpoint.records(GRID_AREAS).selectExpr("grid_area_id", "public_product_id AS product_id").dropna()
    in_areas = at_points(public, viewpoint.records(METERING_POINTS))
    return at_points(changes, union_all([viewpoint.records(CONTRACTS, datasets.CUSTOMER_PRICES), in_areas]))


def _points_of_the_area(areas: Dataset, viewpoint: Viewpoint, _: Loads) -> DataFrame:
    """The grid operator that holds an area now corrects all its days."""
    changes = _changed_rows(viewpoint, areas).select("grid_area_id", "attempt").distinct()
    return on_every_day(at_points(changes, viewpoint.records(METERING_POINTS)))


def _buyers_point_or_the_portfolios(purchases: Dataset, viewpoint: Viewpoint, _: Loads) -> DataFrame:
    bought = _changed_rows(viewpoint, purchases).withColumn("first", F.least("first", F.unix_date("unwound_from")))
    of_contracts = at_points(bought.select("contract_id", "attempt", "first", "last"), viewpoint.records(CONTRACTS))
    return union_all([of_contracts, bought.where("portfolio_id IS NOT NULL").selectExpr("*", NO_POINT)])


def _the_portfolios(members: Dataset, viewpoint: Viewpoint, _: Loads) -> DataFrame:
    """The newest member names the sender of a portfolio's own bill in any month."""
    return on_every_day(_changed_rows(viewpoint, members).selectExpr("attempt", NO_POINT))


def _points_of_its_parties(_: Dataset, viewpoint: Viewpoint, changed: Loads) -> DataFrame:
    """A contract names a party itself, or by its product. Old rows count too, which errs on the safe side."""
    rows = viewpoint.succession_rows
    new = [row for row in rows if row["attempt"] in changed.numbers]
    reached = with_predecessors(
        {row["party_id"] for row in new}, ((row["party_id"], row["successor_id"]) for row in rows)
    )
    parties = frame_of(viewpoint.spark, _PARTIES, [{"party_id": party_id} for party_id in reached])
    contracts = viewpoint.records(CONTRACTS, datasets.BALANCE_SUPPLIERS, NETWORK_CONTRACTS)
    named = [contracts.selectExpr(POINT, "explode(array(supplier_id, customer_id)) AS party_id")]
    if viewpoint.has(SALES_PRODUCTS):
        owners = viewpoint.records(SALES_PRODUCTS).selectExpr("product_id", "supplier_id AS party_id").dropna()
        named.append(at_points(owners.distinct(), viewpoint.records(CONTRACTS)))
    points = union_all(named).join(F.broadcast(parties), "party_id", "semi")
    attempts = F.lit(sorted({row["attempt"] for row in new})).cast("array<bigint>")
    return on_every_day(points.select(POINT, F.explode(attempts).alias("attempt")))


REACH: dict[Dataset, Callable[[Dataset, Viewpoint, Loads], DataFrame] | str] = {
    datasets.MEASUREMENTS: "A late value reaches its point's day. For those on time, see `Changes.rebooked_days`.",
    **dict.fromkeys(datasets.MASTER_DATASETS, "Their own points, all in one frame: see `master_changes`."),
    datasets.PRICES: "Every point: see `Changes.repriced_days`.",
    NETWORK_CONTRACTS: _own_point_from_its_first_day,
    datasets.CUSTOMER_PRICES: _own_point_from_its_first_day,
    datasets.HOLDS: _own_point_on_its_own_days,
    datasets.WAIVERS: _own_point_on_its_own_days,
    SALES_PRODUCTS: _points_priced_on_it,
    datasets.NETWORK_PRODUCTS: _points_priced_on_it,
    GRID_AREAS: _points_of_the_area,
    datasets.PURCHASES: _buyers_point_or_the_portfolios,
    datasets.PORTFOLIO_MEMBERS: _the_portfolios,
    datasets.SUCCESSIONS: _points_of_its_parties,
    datasets.FORECASTS: "Only the findings of purchases, which go by months.",
    **dict.fromkeys(
        (datasets.BALANCE_RESPONSIBILITY, datasets.PARTIES, datasets.PARTY_USERS, datasets.SENDERS),
        "Nothing that is stored: each job reads these anew.",
    ),
}
"""The function that finds a dataset's reach, or else why it has none."""


def reach_of(dataset: Dataset, viewpoint: Viewpoint, changed: Loads) -> DataFrame:
    """Gives the reach of a reference dataset's rows: of those in the `changed` loads, and perhaps of others."""
    find = REACH[dataset]
    assert callable(find), find
    return find(dataset, viewpoint, changed).select(POINT, "attempt", "first", "last")


def at_points(rows: DataFrame, naming: DataFrame) -> DataFrame:
    """Repeats each row for every point that a row of `naming` has with the value of its first column."""
    key = rows.columns[0]
    return rows.join(naming.select(key, POINT).dropna().distinct(), key).drop(key)


def on_every_day(rows: DataFrame) -> DataFrame:
    return rows.withColumns({"first": F.lit(0), "last": F.lit(OPEN_END)})


def narrowed(reach: DataFrame, days: Span, from_sql: str = "NULL", up_to_sql: str = "NULL") -> DataFrame:
    """Cuts a reach to a span, and to any bounds that its rows give. Rows that then have no days are dropped."""
    first, last = f"greatest(first, {days[0]:d}, {from_sql})", f"least(last, {days[1]:d}, {up_to_sql})"
    return reach.selectExpr(POINT, f"{first} AS first", f"{last} AS last").where("first <= last")


def each_day(reach: DataFrame) -> DataFrame:
    """Gives a row of `metering_point_id` and `day` for each day of a reach that has been narrowed."""
    numbers = reach.selectExpr(POINT, "explode(sequence(first, last)) AS number")
    return numbers.selectExpr(POINT, "date_from_unix_date(number) AS day")


def _changed_rows(viewpoint: Viewpoint, dataset: Dataset, rivals: str | None = None) -> DataFrame:
    """Finds the rows of a reference dataset that do not just repeat their key's last, and the rows that they beat.

    Each has its own columns and the `attempt` of the change, and reaches every day from its first on. Rows that share
    a first day and the column `rivals` compete whatever their keys, so there even a repeat counts.
    """
    versions = f"(PARTITION BY {', '.join(dataset.key)} ORDER BY {order_sql(REFERENCE_PRECEDENCE)})"
    rows = viewpoint.records(dataset).withColumns(
        {"counts": ~among(viewpoint.voided_attempts), "content": F.struct(*dataset.names)}
    )
    repeats = f"content <=> lag(content) OVER {versions} AND lag(counts) OVER {versions}"
    if rivals:
        key, same_start = dataset.key[0], f"(PARTITION BY {rivals}, first_day)"
        repeats += f" AND min({key}) OVER {same_start} <=> max({key}) OVER {same_start}"
    earlier = f"{versions[:-1]} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    before = f"last(if(counts, content, NULL), true) OVER {earlier}"
    compared = rows.selectExpr("attempt", "content", f"{before} AS before", f"{repeats} AS repeats")
    both = compared.where("NOT repeats <=> true").selectExpr("attempt", "inline(array_compact(array(content, before)))")
    return both.selectExpr("*", "coalesce(unix_date(first_day), 0) AS first", f"{OPEN_END} AS last")
