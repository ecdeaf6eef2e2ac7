"""Which bills are in force, as SQL that the views and the next billing share.

A billing stores a row for each bill in force that it covers: the bill again if it stands, else its cancellation. Either
names, in `issued_in`, the billing that numbered the bill. A billing of revision 1 stored neither, and simply replaced
all that its limits took in.
"""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import is_a
from vartti.lake.entries import Run
from vartti.lake.viewpoint import Viewpoint
from vartti.rules.billing.earlier import EARLIER_COLUMNS
from vartti.rules.billing.row_kinds import BILL_KINDS, BillRow
from vartti.rules.revisions import CANCELLATIONS_REVISION
from vartti.runs.numbering import numbered_sql

BILL_KEY = ("kind", "contract_id", "of_portfolio")
"""A month has at most one bill in force for each. A portfolio's own bill is told from a contract's of the same id."""
BILL_KEY_SQL = ("coalesce(subject, dataset) AS kind", "metering_point_id IS NULL AS of_portfolio")
IS_BILL = is_a(*BILL_KINDS)
HAS_DAYS = """metering_point_id IS NOT NULL
    AND coalesce(days > 0, NOT (kwh = 0 AND purchases_eur <> 0 AND monthly_fee_eur = 0 AND complete), true)"""
"""A bill for purchases alone shows the whole month, and bills none of its days. Before format 3, its lines told."""

TAXED_SQL = "if(coalesce(subject, dataset) = 'production' AND customer_kind = 'consumer', monthly_fee_eur, net_eur)"
"""The part of a stored bill's net that its VAT is on."""
KEPT_IF_IT_STANDS = ("number", "reference", "invoice_day", "due_day")
STORED_SQL = f"""
    SELECT * EXCEPT ({", ".join(KEPT_IF_IT_STANDS)}), {", ".join(BILL_KEY_SQL)},
           {", ".join(f"coalesce(kept_{name}, {name}) AS {name}" for name in KEPT_IF_IT_STANDS)}
    FROM (SELECT *, {numbered_sql("sender_id")} FROM {{bills}} JOIN {{runs}} USING (attempt))"""
"""Every stored row of published billings, with its `kind` and its number."""
MADE_SQL = f"""
    SELECT * EXCEPT (issued_in), issued_in IS NOT NULL AS stands, coalesce(issued_in, attempt) AS issued_in
    FROM ({STORED_SQL}) WHERE {IS_BILL}"""
"""The bills that each billing made or let stand."""

_SEQUELS = f"""
    SELECT month, issued_in, {", ".join(BILL_KEY)}, collect_list(struct(entry, run)) AS sequels,
           any({is_a(BillRow.CANCELLATIONS)}) AS cancelled,
           max(if({is_a(BillRow.CANCELLATIONS)}, number, NULL)) AS cancelled_by
    FROM ({STORED_SQL}) WHERE issued_in IS NOT NULL GROUP BY month, issued_in, {", ".join(BILL_KEY)}"""
_FIRST_REVISION = f"""
    SELECT made.scope.month, collect_list(struct(entry, run, made.scope.parties, made.scope.points)) AS old_billings
    FROM {{runs}} WHERE made.kind = 'billing' AND coalesce(made.revision, 1) < {CANCELLATIONS_REVISION} GROUP BY 1"""
_DROPPED_BY = """
    array_min(filter(old_billings, later -> later.entry > entry
        AND (size(later.parties) = 0 OR array_contains(later.parties, sender_id))
        AND (size(later.points) = 0 OR array_contains(later.points, metering_point_id)))).run"""
HISTORY_SQL = f"""
    SELECT *, coalesce({_DROPPED_BY}, array_min(filter(sequels, later -> later.entry > entry)).run) AS replaced_by,
           {_DROPPED_BY} IS NULL AND NOT coalesce(cancelled, false) AS in_force
    FROM ({MADE_SQL}) LEFT JOIN ({_SEQUELS}) USING (month, issued_in, {", ".join(BILL_KEY)})
    LEFT JOIN ({_FIRST_REVISION}) USING (month)"""
"""The same, with what has become of each. A bill in force has one row without `replaced_by`."""


def bills_in_force(viewpoint: Viewpoint, month: str) -> DataFrame | None:
    """Reads a month's bills in force. None if no billing can have any, so that a first billing pays nothing."""
    runs = [run for run in viewpoint.journal.billings_in_force if run.scope.month == month and "bills" in run.tables]
    if not runs:
        return None
    return of_billings(viewpoint, HISTORY_SQL, runs).where("replaced_by IS NULL").transform(as_contracted)


def of_billings(viewpoint: Viewpoint, sql: str, runs: Sequence[Run]) -> DataFrame:
    """Runs a query over the table `bills`, such as `HISTORY_SQL`, on the rows of some billings alone."""
    theirs = f"(SELECT * FROM {{bills}} WHERE attempt IN ({', '.join(str(run.attempt) for run in runs)}))"
    return viewpoint.sql(sql.replace("{bills}", theirs))


def as_contracted(rows: DataFrame) -> DataFrame:
    """Gives rows of `bills` their contract's own supplier as `sender_id`, whoever sent the document."""
    return rows.withColumn("sender_id", F.coalesce("predecessor_id", "sender_id"))


def as_earlier_bills(rows: DataFrame, *more_columns: str) -> DataFrame:
    """Turns rows of `bills` into the `EARLIER_BILLS` by which a kernel knows what has been billed."""
    named = {
        "subject": "coalesce(subject, dataset)",
        "has_days": HAS_DAYS,
        "stored_as": "dataset",
        "billed_in": "attempt",
    }
    columns = (f"{named.get(name, name)} AS {name}" for name in (*EARLIER_COLUMNS, *more_columns))
    return as_contracted(rows).selectExpr(*columns)
