"""Views of customers' bills and of their corrections."""

from dataclasses import replace

from vartti.billing.in_force import HISTORY_SQL, MADE_SQL, STORED_SQL
from vartti.common.schema import FLAG, TEXT, Column, RowKind, decimal, is_a
from vartti.lake.tables.billing import POSTED_EUR_SQL
from vartti.market.datasets import DSO, SUPPLIER
from vartti.rules.billing import due
from vartti.rules.billing.charges import charges_on
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import BILLS, CORRECTIONS, line_column
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.runs.numbering import numbered_sql
from vartti.spark.frames import month_sql
from vartti.views.audience import (
    Audience,
    named_in,
)
from vartti.views.view import NUMBERED, REFERENCE, RUN, View

CANCELS = Column("cancels", TEXT, "The number of the bill that a cancellation is the negative of.")
REPLACES = Column("replaces", TEXT, "The number of the cancelled bill that this one replaces.")
_STANDS = Column("stands", FLAG, "Whether an earlier billing issued it, so that it keeps that number and is not sent.")
_KIND = Column("kind", TEXT, "energy, network or production.")
_ABOUT = BILLS.pick("customer_id", "customer_kind", "metering_point_id", "product_id", "first_day", "last_day", "kwh")
_CONTRACTED = "coalesce(predecessor_id, sender_id)"
_OF_DRAFTS = f"SELECT *, NULL AS replaced_by, false AS in_force, NULL AS cancelled_by FROM ({MADE_SQL})"


def _with_twin(name: str, doc: str, columns: tuple[Column, ...], sql: str, audience: Audience) -> tuple[View, View]:
    """Makes a view over `{history}`. Drafts replace nothing, so the twin is no mere copy."""
    published = View(name, doc, columns, sql.replace("{history}", f"({HISTORY_SQL})"), audience)
    return published, replace(published, sql=sql.replace("{history}", f"({_OF_DRAFTS})")).twin()


def _bills(kind: str, doc: str, sender: Column) -> tuple[View, View]:
    is_network = kind == BillRow.NETWORK
    lines = (*BILLS.pick("peak_kw") * is_network, *map(line_column, charges_on(kind)))
    sums = BILLS.pick("net_eur", "vat_pct", "vat_eur", "gross_eur", *["average_c_kwh"] * (not is_network), "complete")
    columns = (*BILLS.pick("month", "contract_id"), sender, *_ABOUT, *lines, *sums)
    sql = f"SELECT *, {_CONTRACTED} AS {sender.name} FROM {{history}} WHERE kind = '{kind}' AND replaced_by IS NULL"
    return _with_twin(
        f"{kind}_bills",
        doc,
        (RUN, *columns, *NUMBERED, REFERENCE, _STANDS, REPLACES),
        sql,
        named_in(sender.name, "customer_id"),
    )


ENERGY_BILLS, DRAFT_ENERGY_BILLS = _bills(
    "energy",
    "Each sales contract's bill in force for each month, under the newest billing that covered it.",
    SUPPLIER,
)
NETWORK_BILLS, DRAFT_NETWORK_BILLS = _bills(
    "network",
    "Each network contract's bill in force for each month, under the newest billing that covered it.",
    DSO,
)
PRODUCTION_BILLS, DRAFT_PRODUCTION_BILLS = _bills(
    "production",
    "Each buyback contract's bill in force for each month. A negative net is paid to the customer.",
    SUPPLIER,
)

BILL_HISTORY, DRAFT_BILL_HISTORY = _with_twin(
    "bill_history",
    "Every published billing's bills of all kinds, the replaced ones too. A bill that stands has a row under each.",
    (
        RUN,
        _KIND,
        *BILLS.columns[1:],
        replace(SUPPLIER, doc="The supplier of an energy or a production bill. Its successor may be the sender."),
        replace(DSO, doc="The sender of a network bill."),
        *NUMBERED,
        Column("replaced_by", TEXT, "The next billing that covered it. Empty while it is the newest."),
        REFERENCE,
        _STANDS,
        REPLACES,
        Column("in_force", FLAG, "Whether the customer is still to pay it, under this billing or a later one."),
        Column("cancelled_by", TEXT, "The number of its cancellation."),
    ),
    f"""
    SELECT *, if(kind = 'network', NULL, {_CONTRACTED}) AS supplier_id,
           if(kind = 'network', {_CONTRACTED}, NULL) AS dso_id
    FROM {{history}}""",
    named_in("sender_id", "supplier_id", "customer_id"),
)
BILL_CANCELLATIONS = View(
    "bill_cancellations",
    "The cancellations of bills that a later billing replaced or removed: their energy and amounts, negated.",
    (RUN, _KIND, *BILLS.columns[1:], *NUMBERED, REFERENCE, CANCELS),
    f"SELECT * FROM ({STORED_SQL}) WHERE {is_a(BillRow.CANCELLATIONS)}",
    named_in("sender_id", "customer_id"),
    has_twin=True,
)
LEFT_OUT_BILLS = View(
    "left_out_bills",
    "The bills that each billing with --complete-only left out.",
    (RUN, _KIND, *BILLS.pick("month", "contract_id", "sender_id"), *_ABOUT[:-1]),
    f"SELECT * FROM ({STORED_SQL}) WHERE {is_a(BillRow.LEFT_OUT)}",
    named_in("sender_id"),
    has_twin=True,
)

DUE_BILLS = View(
    due.DUE_BILLS.name,
    due.DUE_BILLS.doc,
    due.DUE_BILLS.columns,
    "SELECT * FROM {due_bills} WHERE attempt = (SELECT max_by(attempt, entry) FROM {nights})",
    named_in("sender_id"),
)

_BILLER_AND_CUSTOMER = named_in("biller_id", "customer_id")
_KEY = (
    RUN,
    *CORRECTIONS.pick("metering_point_id", "customer_id"),
    Column("biller_id", TEXT, "The supplier or its successor, or the grid operator that holds the area."),
    *CORRECTIONS.pick("grid_area_id", "part", "ground"),
)


def _corrections_sql(kind: RowKind, *more: str) -> str:
    columns = ", ".join(("*", "sender_id AS biller_id", *more))
    return f"SELECT {columns} FROM {{corrections}} JOIN {{runs}} USING (attempt) WHERE {is_a(kind)}"


CUSTOMER_CORRECTIONS = View(
    "customer_corrections",
    "What each run found due from a customer, less what earlier runs had posted. first_day and last_day span the "
    "days whose energy differs, and are empty if only money does.",
    (
        *_KEY,
        *CORRECTIONS.pick("first_day", "last_day", "delta_kwh", "net_eur", "vat_eur", "gross_eur", "status"),
        *NUMBERED,
        REFERENCE,
        CORRECTIONS["corrects"],
    ),
    _corrections_sql(CorrectionRow.SUMS, numbered_sql("sender_id")),
    _BILLER_AND_CUSTOMER,
    has_twin=True,
)
CUSTOMER_CORRECTION_LINES = View(
    "customer_correction_lines",
    "A correction's sums for each VAT rate.",
    (*_KEY, *CORRECTIONS.pick("vat_pct", "net_eur", "vat_eur")),
    _corrections_sql(CorrectionRow.LINES),
    _BILLER_AND_CUSTOMER,
    has_twin=True,
)
CUSTOMER_CORRECTION_CHARGES = View(
    "customer_correction_charges",
    "A correction by the charges of its bills, each beside what was billed. They add up to its lines.",
    (*_KEY, *CORRECTIONS.pick("vat_pct", "charge", "billed_kwh", "delta_kwh", "billed_eur", "net_eur")),
    _corrections_sql(CorrectionRow.CHARGES),
    _BILLER_AND_CUSTOMER,
    has_twin=True,
)
CUSTOMER_POSTINGS = View(
    "customer_postings",
    "The days behind each correction, those of opening runs too. A month's network charges stand on its first day.",
    (
        *_KEY,
        BILLS["month"],
        *CORRECTIONS.pick("day", "delta_kwh", "vat_pct"),
        Column("amount_eur", decimal(30, 12), "Unrounded, without VAT. Positive: the customer pays."),
    ),
    _corrections_sql(
        CorrectionRow.POSTINGS,
        f"{month_sql('day')} AS month",
        f"{POSTED_EUR_SQL} AS amount_eur",
    ),
    _BILLER_AND_CUSTOMER,
    has_twin=True,
)
WAIVED_CHANGES = View(
    "waived_changes",
    "The changes that a waiver kept off a customer's bill, at the points that each run looked at.",
    (*_KEY, *CORRECTIONS.pick("day", "delta_kwh")),
    _corrections_sql(CorrectionRow.WAIVED),
    _BILLER_AND_CUSTOMER,
    has_twin=True,
)

NOTICES = View(
    "notices",
    "For each error, what its customer is told, and an alert to its supplier if it is near its three-year limit.",
    (
        RUN,
        *CORRECTIONS.pick("kind", "sender_id", "recipient_id", "metering_point_id", "customer_id"),
        *CORRECTIONS.pick("first_day", "last_day", "delta_kwh", "language", "text", "cause_kind"),
    ),
    _corrections_sql(CorrectionRow.NOTICES),
    named_in("sender_id", "recipient_id"),
    has_twin=True,
)

VIEWS = (
    *(ENERGY_BILLS, DRAFT_ENERGY_BILLS, NETWORK_BILLS, DRAFT_NETWORK_BILLS, BILL_HISTORY, DRAFT_BILL_HISTORY),
    *(BILL_CANCELLATIONS, LEFT_OUT_BILLS, CUSTOMER_CORRECTIONS, CUSTOMER_CORRECTION_LINES, CUSTOMER_POSTINGS, NOTICES),
    *(PRODUCTION_BILLS, DRAFT_PRODUCTION_BILLS, DUE_BILLS, WAIVED_CHANGES, CUSTOMER_CORRECTION_CHARGES),
)
