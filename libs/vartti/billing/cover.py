"""Which bills a billing covers. It goes by the bill, so a contract's bill is covered whoever sent the last one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import BILL_KEY, BILL_KEY_SQL, HAS_DAYS, IS_BILL, as_contracted
from vartti.billing.inputs import billing_of
from vartti.common import schema
from vartti.common.schema import is_a
from vartti.lake.entries import Run
from vartti.lake.tables.billing import BILLS
from vartti.lake.viewpoint import Viewpoint
from vartti.rules.billing.billed import Billing, DrawnIn
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import FOR_ITS_DAYS, FOR_ITS_SHARE
from vartti.spark.frames import frame_of, rows_of, union_all

_DRAWN_IN = schema.Shape(
    "drawn_in",
    "What is drawn in at each point.",
    (
        schema.Column("of_kind", schema.TEXT, "The bills' kind."),
        schema.Column("at_point", schema.TEXT, "Their point."),
        schema.Column("contract_ids", schema.array(schema.TEXT), "Their contracts. Empty for all."),
    ),
)


def within_limits(
    billing: Billing, columns: Sequence[str] = ("sender_id", "metering_point_id", "contract_id")
) -> Column:
    """Tests rows as `Billing.covers` does. The columns name the party, the point and, if any, the contract."""
    inside = F.lit(True)
    for column, limit in zip(columns, (billing.parties, billing.points, billing.contracts), strict=False):
        inside &= F.coalesce(F.col(column).isin(sorted(limit)), F.lit(False)) if limit else F.lit(True)
    return inside


def with_key(rows: DataFrame) -> DataFrame:
    """Adds the rest of `BILL_KEY` to rows of `bills`, and takes them as contracted."""
    return as_contracted(rows).selectExpr("*", *BILL_KEY_SQL)


def with_drawn_in(rows: DataFrame, billing: Billing, kind: str = "kind") -> DataFrame:
    """Sets `drawn_in` on the bills that a billing has drawn in, and empties it on the others."""
    if not billing.drawn_in:
        return rows.withColumn("drawn_in", F.lit(None).cast("string"))
    by_point = defaultdict(list)
    for subject, point_id, contract_id in billing.drawn_in:
        by_point[subject, point_id].append(contract_id)
    listed = [
        {"of_kind": subject, "at_point": point_id, "contract_ids": [] if None in contracts else contracts}
        for (subject, point_id), contracts in by_point.items()
    ]
    drawn = F.broadcast(frame_of(rows.sparkSession, _DRAWN_IN, listed))
    why = f"""CASE WHEN size(contract_ids) = 0 THEN '{FOR_ITS_DAYS}'
                   WHEN array_contains(contract_ids, contract_id) THEN '{FOR_ITS_SHARE}' END"""
    joined = rows.join(drawn, F.expr(f"{kind} = of_kind AND metering_point_id <=> at_point"), "left")
    return joined.withColumn("drawn_in", F.expr(why)).drop(*_DRAWN_IN.names)


def stored_billing(viewpoint: Viewpoint, run: Run) -> Billing:
    """Gives a run's limits, and what its rows say that it drew in."""
    if not run.scope.drawn_in:
        return billing_of(run, None)
    drawn = with_key(viewpoint.results(BILLS, [run])).where("drawn_in IS NOT NULL")
    named = drawn.selectExpr("kind", "metering_point_id", f"if(drawn_in = '{FOR_ITS_DAYS}', NULL, contract_id) AS id")
    return replace(billing_of(run, None), drawn_in=frozenset(DrawnIn(*row.values()) for row in rows_of(named)))


def with_cover(bills: DataFrame, billing: Billing, billed: DataFrame) -> DataFrame:
    """Tells of each bill whether it `is_covered` by a billing, given the billing's own rows. Both have `BILL_KEY`.

    It covers the bills within its limits, those that it draws in and those that it makes anew, but none that it leaves
    out. Each gets the billing's own bill of its key, if there is one, as the struct `new`.
    """
    made = billed.where(f"{IS_BILL} OR {is_a(BillRow.LEFT_OUT)}")
    news = made.select(*BILL_KEY, F.struct(*made.columns).alias("new"))
    paired = with_drawn_in(bills, billing).join(news, list(BILL_KEY), "left")
    unmade = within_limits(billing) | F.col("drawn_in").isNotNull()
    return paired.withColumn(
        "is_covered", F.when(F.col("new").isNull(), unmade).otherwise(F.col("new.dataset") != BillRow.LEFT_OUT)
    )


def sharing_a_day(bills: DataFrame, others: DataFrame) -> DataFrame:
    """Keeps the bills that share a day with any of the other bills of the same point and `kind`."""
    spans = others.where(HAS_DAYS).selectExpr(
        "kind AS of_kind", "metering_point_id AS at_point", "first_day AS from_day", "last_day AS to_day"
    )
    shared = "kind = of_kind AND metering_point_id = at_point AND first_day <= to_day AND from_day <= last_day"
    return bills.where(HAS_DAYS).join(spans, F.expr(shared), "semi")


def builds_on(viewpoint: Viewpoint, later: Run, earlier: Run) -> bool:
    """Tells whether either of a month's two billings covers a bill that the other made or cancelled.

    The later one also builds on a bill whose days it has, or the two could come to be in force together.
    """
    if earlier.kind != "billing" or earlier.scope.month != later.scope.month:
        return False
    rows = {run.attempt: with_key(viewpoint.results(BILLS, [run])) for run in (later, earlier)}
    issued = {attempt: stored.where(f"NOT {is_a(BillRow.LEFT_OUT)}") for attempt, stored in rows.items()}
    shared = [
        with_cover(issued[other.attempt], stored_billing(viewpoint, run), rows[run.attempt]).where("is_covered")
        for run, other in ((later, earlier), (earlier, later))
    ]
    shared.append(sharing_a_day(issued[earlier.attempt], rows[later.attempt].where(IS_BILL)))
    return bool(rows_of(union_all(bills.select("contract_id") for bills in shared).limit(1)))
