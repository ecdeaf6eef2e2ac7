"""What billings and customers' corrections write."""

from vartti.common.schema import DAY, LONG, TEXT, Column
from vartti.lake.tables.settlement import ORDINAL
from vartti.lake.tables.table import result_table
from vartti.rules.billing import due, shapes
from vartti.rules.billing.units import PARTS_IN_PICO

DOCUMENT_COLUMNS = (
    Column("subject", TEXT, "Of a cancellation or a bill that is left out: its kind."),
    Column("issued_in", LONG, "Of a cancellation or a bill that stands: the attempt that numbered the bill."),
    Column("replaces", TEXT, "The number of the bill that this one replaces."),
    Column("cancels", TEXT, "The number of the bill that this cancels."),
    Column("kept_number", TEXT, "Of a bill that stands: its number."),
    Column("kept_reference", TEXT, "Its reference."),
    Column("kept_invoice_day", DAY, "Its date."),
    Column("kept_due_day", DAY, "Its due day."),
    Column("drawn_in", TEXT, "Why a limited billing covered it whatever its limits: days or share."),
)
"""What ties a billing's rows to earlier bills. Format 2 added them, and format 4 the last."""

SUCCESSOR_COLUMNS = (
    Column("predecessor_id", TEXT, "The contract's own supplier, where the sender is its successor."),
    Column("recipient_id", TEXT, "The customer's successor, if it has one."),
)

BILLS = result_table(
    shapes.BILLS.name,
    "Every billing's `energy`, `network` and `production` bills, its `cancellations`, and the bills `left_out`.",
    *shapes.BILLS.columns,
    ORDINAL,
    *DOCUMENT_COLUMNS,
    *SUCCESSOR_COLUMNS,
    *shapes.BILL_DETAILS.columns,
    statistics=False,  # bills are dealt to files by a hash, so statistics would let no reader skip one
)
CORRECTIONS = result_table(shapes.CORRECTIONS.name, shapes.CORRECTIONS.doc, *shapes.CORRECTIONS.columns, ORDINAL)
POSTED_EUR_SQL = f"CAST(amount / {PARTS_IN_PICO} AS DECIMAL(25,0)) * 0.000000000001"
"""What a posting of a correction is worth, to twelve decimals."""
DUE_BILLS = result_table(due.DUE_BILLS.name, "The bills that each night found due.", *due.DUE_BILLS.columns)
