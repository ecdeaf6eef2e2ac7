"""Turns a month's bills into documents, so that no customer is asked twice for the same thing.

A covered bill in force stands if the billing would make it just the same. Any other gets a cancellation, which is its
exact negative, and the new bill names the one that it replaces.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.billing.cover import with_cover, with_drawn_in, with_key
from vartti.billing.drawing_in import for_their_days, for_their_shares
from vartti.billing.in_force import BILL_KEY, IS_BILL, KEPT_IF_IT_STANDS, bills_in_force
from vartti.billing.inputs import read_catalogue
from vartti.billing.month_bills import month_bills
from vartti.common.summary import step
from vartti.lake.job import Job
from vartti.market.calendar import day_at, days_of_month
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import AMOUNTS, BILL_DETAILS, BILLS, SAME_IF_IT_STANDS
from vartti.rules.revisions import BILLS_IN_FORCE_REVISION, CANCELLATIONS_REVISION
from vartti.spark.frames import union_all
from vartti.spark.keeping import cached
from vartti.work.successions import successors_on


@contextmanager
def month_documents(job: Job, billing: Billing) -> Iterator[tuple[Billing, DataFrame]]:
    """Gives the billing with what it has drawn in, and its rows: those of `bills` without ordinals, and `notes`."""
    catalogue = read_catalogue(job, days_of_month(billing.month))
    in_force = bills_in_force(job.viewpoint, billing.month) if job.revision >= CANCELLATIONS_REVISION else None
    draws_in = billing.is_limited and job.revision >= BILLS_IN_FORCE_REVISION
    while True:  # a bill that is drawn in can draw in others
        with ExitStack() as stack:
            rows = with_drawn_in(stack.enter_context(month_bills(job, billing, catalogue)), billing, kind="dataset")
            rows = _leaving_out_incomplete(rows) if billing.complete_only else rows
            if in_force is not None:
                billed = with_key(rows)
                bills = stack.enter_context(cached(_earlier_bills(in_force, billing, billed)))
                if draws_in and (
                    more := for_their_days(bills.where("NOT is_covered"), billed)
                    or for_their_shares(job, billing, catalogue, in_force, billed)
                ):
                    step("Working them out again, with bills that the limits would have left wrong")
                    billing = replace(billing, drawn_in=billing.drawn_in | more)
                    continue
                covered, others = bills.where("is_covered"), rows.where(f"NOT {IS_BILL}")
                documents = [_bills(rows, covered, billing), _cancellations(covered), others]
                rows = stack.enter_context(cached(union_all(documents)))
            yield billing, _between_successors(rows, billing)
            return


def _between_successors(rows: DataFrame, billing: Billing) -> DataFrame:
    """Lets the documents pass between the parties' successors as of the billing's day."""
    if not billing.successions.steps:
        return rows
    successors = successors_on(rows.sparkSession, billing.successions, day_at(billing.as_of))
    joined = rows.drop("recipient_id").join(successors.toDF("sender_id", "sent_by"), "sender_id", "left")
    joined = joined.join(successors.toDF("customer_id", "recipient_id"), "customer_id", "left")
    senders = {
        "predecessor_id": F.expr("nvl2(sent_by, sender_id, NULL)"),
        "sender_id": F.coalesce("sent_by", "sender_id"),
    }
    return joined.withColumns(senders).select(*rows.columns)


def _leaving_out_incomplete(rows: DataFrame) -> DataFrame:
    """Turns each incomplete bill into a row `left_out`, which has its parties and no amounts to be summed."""
    left_out = F.expr(f"{IS_BILL} AND NOT complete AND drawn_in IS NULL")
    emptied = {name: F.when(~left_out, F.col(name)) for name in (*AMOUNTS, "peak_kw", "average_c_kwh", "vat_pct")}
    return rows.withColumns(
        {
            "subject": F.when(left_out, F.col("dataset")),
            "dataset": F.when(left_out, BillRow.LEFT_OUT).otherwise(F.col("dataset")),
            **emptied,
        }
    )


def _earlier_bills(in_force: DataFrame, billing: Billing, new_bills: DataFrame) -> DataFrame:
    """Gives the bills in force that are covered, or are at a point which the billing has a bill for.

    Each is told whether it is `followed` by the new bill, and `stands` as it.
    """
    bills = with_cover(in_force, billing, new_bills)
    if billing.is_limited:
        billed = new_bills.where(IS_BILL).selectExpr("metering_point_id", "true AS is_near").distinct()
        bills = bills.join(billed, "metering_point_id", "left").where("is_covered OR is_near")
    same = " AND ".join(f"new.{name} <=> {name}" for name in SAME_IF_IT_STANDS)
    # Only billings of revision 1 can have left two bills of one key in force.
    first = F.row_number().over(Window.partitionBy(*BILL_KEY).orderBy(F.desc("same"), F.desc("entry"))) == 1
    names = (*BILL_KEY, *BILLS.names, *BILL_DETAILS.names, *KEPT_IF_IT_STANDS, "issued_in", "replaces", "drawn_in")
    return bills.withColumn("same", F.expr(f"new IS NOT NULL AND {same}")).select(
        *dict.fromkeys(names),
        "is_covered",
        F.col("new.sender_id").alias("new_sender_id"),
        first.alias("followed"),
        (first & F.col("same")).alias("stands"),
    )


def _bills(rows: DataFrame, earlier: DataFrame, billing: Billing) -> DataFrame:
    sequel = _naming_no_strangers(earlier.where("followed"), billing).selectExpr(
        *BILL_KEY,
        "if(stands, issued_in, NULL) AS issued_in",
        "if(stands, replaces, number) AS replaces",
        *(f"if(stands, {name}, NULL) AS kept_{name}" for name in KEPT_IF_IT_STANDS),
    )
    bills = with_key(rows.where(IS_BILL)).drop(*(name for name in sequel.columns if name not in BILL_KEY))
    return bills.join(sequel, list(BILL_KEY), "left").select(*rows.columns)


def _naming_no_strangers(earlier: DataFrame, billing: Billing) -> DataFrame:
    """Empties the number of each bill that another sender's replaces, after successions."""
    if billing.revision < BILLS_IN_FORCE_REVISION:
        return earlier
    for name in ("sender_id", "new_sender_id") if billing.successions.steps else ():
        successors = successors_on(earlier.sparkSession, billing.successions, day_at(billing.as_of)).toDF(name, "heir")
        earlier = earlier.join(successors, name, "left").withColumn(name, F.coalesce("heir", name)).drop("heir")
    return earlier.withColumn("number", F.expr("if(sender_id <=> new_sender_id, number, NULL)"))


def _cancellations(earlier: DataFrame) -> DataFrame:
    return earlier.where("NOT stands").selectExpr(
        f"'{BillRow.CANCELLATIONS}' AS dataset",
        "kind AS subject",
        "issued_in",
        "drawn_in",
        "number AS cancels",
        *(f"-{name} AS {name}" if name in AMOUNTS else name for name in BILLS.names if name != "dataset"),
        *BILL_DETAILS.names,
    )
