"""What settlement runs and nights write."""

from vartti.common.schema import EUR, INT, KWH, LONG, PERCENT, TEXT, Column, Shape, union_of
from vartti.lake.tables.table import ATTEMPT, DATASET, Table, result_table
from vartti.market.datasets import AREA, DELIVERY_DAY, DSO, SUPPLIER
from vartti.rules.settlement.changes import CHANGES as CHANGE_ROWS
from vartti.rules.settlement.series_changes import SERIES_CHANGES
from vartti.rules.settlement.shapes import LEDGER, WRONGFUL_SWITCH
from vartti.rules.settlement.shapes import OWED as OWED_ROWS

NET_EUR = Column("net_eur", EUR, "Without VAT.")
VAT_EUR = Column("vat_eur", EUR, "The VAT.")
GROSS_EUR = Column("gross_eur", EUR, "With VAT.")
STATUS = Column("status", TEXT, "invoice, credit_note or below_minimum.")
ORDINAL = Column("ordinal", LONG, "Its place, from 0, among its sender's numbered documents in the run.")
CONSUMPTION_KWH = Column("consumption_kwh", KWH, "The energy of consumption points.")
PRODUCTION_KWH = Column("production_kwh", KWH, "The energy of production points.")

POSTINGS = result_table(LEDGER.name, LEDGER.doc, *LEDGER.columns)
IS_POSTING = "delta_kwh IS NOT NULL"
"""Tells postings from the table's other rows, which are held or note changes that moved no money."""
IS_HELD = "hold_reason IS NOT NULL"
STAYS_WITH_THE_ERRING = f"unsettled_rule = '{WRONGFUL_SWITCH}'"

TOTALS = Shape(
    "totals",
    "Postings summed by grid area and supplier. The grid operator's counter-entry is their negative.",
    (
        DSO,
        AREA,
        SUPPLIER,
        CONSUMPTION_KWH,
        PRODUCTION_KWH,
        Column("amount_eur", EUR, "Rounded once, without VAT. Positive: the supplier pays the grid operator."),
        Column("successor_id", TEXT, "The supplier's successor, if it has one. The invoice then goes there."),
    ),
)
INVOICES = Shape(
    "invoices",
    "From each grid operator to each supplier, over all the operator's areas.",
    (DSO, SUPPLIER, NET_EUR, VAT_EUR, GROSS_EUR, STATUS, ORDINAL),
)
INVOICE_LINES = Shape(
    "invoice_lines",
    "An invoice's sums for each VAT rate.",
    (DSO, SUPPLIER, Column("vat_pct", PERCENT, "The rate on energy on the delivery days."), NET_EUR, VAT_EUR),
)
SETTLEMENT_SUMS = result_table(
    "settlement_sums", "Runs' totals, invoices and invoice lines.", DATASET, *union_of(TOTALS, INVOICES, INVOICE_LINES)
)

CHANGES = result_table(
    CHANGE_ROWS.name,
    "Late changes of meters and of settlement series. A point-day's newest night counts, which marks it with a row "
    "that has no load.",
    *union_of(CHANGE_ROWS, SERIES_CHANGES),
)
OWED = Table(
    OWED_ROWS.name,
    f"The accrual, which is only a cache. {OWED_ROWS.doc} A point-day's newest night counts.",
    (ATTEMPT, *OWED_ROWS.columns),
    is_cache=True,
)
BALANCES = result_table(
    "balances",
    "Closed days' balances. A night's entry names the days that it summed, and a day's newest night counts.",
    DELIVERY_DAY,
    Column("quarter", INT, "The quarter of the day, from 0."),
    AREA,
    Column("supplier_id", TEXT, "Empty for exchange, whose outflow is consumption here and its inflow production."),
    CONSUMPTION_KWH,
    PRODUCTION_KWH,
)
