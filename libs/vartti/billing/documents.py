"""Turns a month's bills into documents, so that no customer is asked twice for the same thing.

A covered bill in force stands if the billing would make it just the same. Any other gets a cancellation, which is its
exact negative, and the new bill names the one that it replaces.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.billing.cover import covered, with_key
from vartti.billing.in_force import BILL_KEY, IS_BILL, KEPT_IF_IT_STANDS, bills_in_force
from vartti.billing.inputs import read_catalogue
from vartti.billing.month_bills import month_bills
from vartti.common.release import CANCELLATIONS_REVISION
from vartti.lake.job import Job
from vartti.lake.tables.billing import DOCUMENT_COLUMNS, SUCCESSOR_COLUMNS
from vartti.market.calendar import day_at, days_of_month
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.shapes import BILL_DETAILS, BILL_LINES, BILLS
from vartti.spark.frames import cached, union_all
from vartti.work.successions import successors_on

AMOUNTS = ("kwh", *BILL_LINES, "net_eur", "vat_eur", "gross_eur")
SAME_IF_IT_STANDS = ("sender_id", "customer_id", "first_day", "last_day", *AMOUNTS)


@contextmanager
def month_documents(job: Job, billing: Billing) -> Iterator[DataFrame]:
    """Gives the rows of `bills` that a billing stores, without their ordinals, and the kernel's `notes`."""
    with month_bills(job, billing, read_catalogue(job, days_of_month(billing.month))) as made:
        added = (*DOCUMENT_COLUMNS, *SUCCESSOR_COLUMNS)
        rows = made.withColumns({column.name: F.lit(None).cast(column.type.sql) for column in added})
        if billing.complete_only:
            rows = _leaving_out_incomplete(rows)
        in_force = bills_in_force(job.viewpoint, billing.month) if job.revision >= CANCELLATIONS_REVISION else None
        if in_force is None:
            yield _between_successors(rows, billing)
            return
        with cached(_earlier_bills(in_force, billing, rows)) as earlier:
            others = rows.where(f"NOT {IS_BILL}")
            with cached(union_all([_bills(rows, earlier), _cancellations(earlier), others])) as documents:
                yield _between_successors(documents, billing)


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
    """Keeps of such a bill only whose it is, so that it can be listed and never be summed."""
    left_out = F.expr(f"{IS_BILL} AND NOT complete")
    emptied = {name: F.when(~left_out, F.col(name)) for name in (*AMOUNTS, "peak_kw", "average_c_kwh", "vat_pct")}
    return rows.withColumns(
        {
            "subject": F.when(left_out, F.col("dataset")),
            "dataset": F.when(left_out, "left_out").otherwise(F.col("dataset")),
            **emptied,
        }
    )


def _earlier_bills(in_force: DataFrame, billing: Billing, rows: DataFrame) -> DataFrame:
    """Gives the covered bills in force. Each is told whether it is `followed` by the new bill, and `stands` as it."""
    same = " AND ".join(f"new.{name} <=> {name}" for name in SAME_IF_IT_STANDS)
    earlier = covered(in_force, billing, with_key(rows)).withColumn("same", F.expr(f"new IS NOT NULL AND {same}"))
    # Only billings of revision 1 can have left two bills of one key in force.
    first = F.row_number().over(Window.partitionBy(*BILL_KEY).orderBy(F.desc("same"), F.desc("entry"))) == 1
    return earlier.select(
        *dict.fromkeys((*BILL_KEY, *BILLS.names, *BILL_DETAILS.names, *KEPT_IF_IT_STANDS, "issued_in", "replaces")),
        first.alias("followed"),
        (first & F.col("same")).alias("stands"),
    )


def _bills(rows: DataFrame, earlier: DataFrame) -> DataFrame:
    sequel = earlier.where("followed").selectExpr(
        *BILL_KEY,
        "if(stands, issued_in, NULL) AS issued_in",
        "if(stands, replaces, number) AS replaces",
        *(f"if(stands, {name}, NULL) AS kept_{name}" for name in KEPT_IF_IT_STANDS),
    )
    bills = with_key(rows.where(IS_BILL)).drop(*(name for name in sequel.columns if name not in BILL_KEY))
    return bills.join(sequel, list(BILL_KEY), "left").select(*rows.columns)


def _cancellations(earlier: DataFrame) -> DataFrame:
    return earlier.where("NOT stands").selectExpr(
        "'cancellations' AS dataset",
        "kind AS subject",
        "issued_in",
        "number AS cancels",
        *(f"-{name} AS {name}" if name in AMOUNTS else name for name in BILLS.names if name != "dataset"),
        *BILL_DETAILS.names,
    )
