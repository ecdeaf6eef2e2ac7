"""The rows that billing's kernels give and the lake stores."""

from vartti.common.schema import (
    DAY,
    EUR,
    FLAG,
    INSTANT,
    KWH,
    LONG,
    PACKED,
    PERCENT,
    TEXT,
    Column,
    Shape,
    array,
    decimal,
)
from vartti.market.datasets import CUSTOMER, DELIVERY_DAY, FIRST_DAY, POINT, PRODUCT
from vartti.rules.billing.charges import CHARGES, Charge, Unit
from vartti.rules.billing.units import PARTS_IN_PICO

_DATASET = Column("dataset", TEXT, "Which kind of row this is.")
_SENDER = Column("sender_id", TEXT, "The supplier or grid operator that sends it.")
_LAST_DAY = Column("last_day", DAY, "The last day, included.")
_CUSTOMER_KIND = Column("customer_kind", TEXT, "consumer or business.")
_VAT_PCT = Column("vat_pct", PERCENT, "The rate of VAT.")
_SUMS = (
    Column("net_eur", EUR, "Without VAT. Positive: the customer pays."),
    Column("vat_eur", EUR, "The VAT."),
    Column("gross_eur", EUR, "With VAT."),
)
_NOTE = (
    Column("note", TEXT, "In a row of `notes`: what stops the run, or is worth a warning."),
    Column("subject_id", TEXT, "What the note is about."),
)

BILL_LINES = tuple(dict.fromkeys(charge.column for charge in CHARGES))
"""Of every kind of bill. Those that a bill has add up to its net."""
AMOUNTS = ("kwh", *BILL_LINES, "net_eur", "vat_eur", "gross_eur")
SAME_IF_IT_STANDS = ("sender_id", "customer_id", "first_day", "last_day", *AMOUNTS)
FOR_ITS_DAYS, FOR_ITS_SHARE = "days", "share"
"""Why a limited billing draws a bill in: a day would else have two, or a portfolio's shares would not add up."""


def line_column(*charges: Charge) -> Column:
    """Declares the column that some charges share."""
    meanings = [f"{charge.doc} ({charge.clause})." for charge in charges]
    by_bill = (f"On {charge.bills[0]} bills: {text}" for charge, text in zip(charges, meanings, strict=True))
    return Column(charges[0].column, EUR, " ".join(by_bill if charges[1:] else meanings))


BILLS = Shape(
    "bills",
    "Every billing's bills. The dataset is energy, network or production.",
    (
        _DATASET,
        Column("month", TEXT, "The month of delivery, as 2026-01."),
        Column("contract_id", TEXT, "The contract, or the portfolio that is billed for its own purchases."),
        _SENDER,
        CUSTOMER,
        _CUSTOMER_KIND,
        POINT,
        PRODUCT,
        FIRST_DAY,
        _LAST_DAY,
        Column("kwh", KWH, "The point's energy on the bill's days, after netting and communities."),
        Column("peak_kw", KWH, "The highest clock hour. Empty without a power charge."),
        *(line_column(*(charge for charge in CHARGES if charge.column == line)) for line in BILL_LINES),
        _VAT_PCT,
        *_SUMS,
        Column("average_c_kwh", decimal(32, 3), "(net_eur − monthly_fee_eur) ÷ kwh. Empty at 0 kWh."),
        Column("complete", FLAG, "Whether none of its quarters is absent, missing or uncertain."),
    ),
)
_PRICE = "in millionths of a euro for a kWh"
_PRICE_UNITS = {Unit.KWH: _PRICE, Unit.MONTH: "in ten-thousandths of a euro for a whole month"}
_MEAN_PRICES = {
    name: Column(name, LONG, f"The price of its line, {_PRICE_UNITS[charge.unit]}.")
    for charge in sorted(CHARGES, key=lambda charge: charge.unit is Unit.MONTH)
    if (name := charge.price_column)
}
BILL_DETAILS = Shape(
    "bill_details",
    "The quantities and unit prices behind a bill's lines. Where a price varies, it is the mean. Format 3 added them.",
    (
        Column("days", LONG, "How many days the bill is for."),
        Column("daily_micro_kwh", PACKED, "Each day's energy in the month, in millionths of a kWh."),
        Column("priced_micro_kwh", LONG, "The energy of the line energy_eur: on a network bill, less own production."),
        *_MEAN_PRICES.values(),
        Column("peak_time_micro_kwh", LONG, "The priced energy inside the time division, if that has its own price."),
        Column("peak_time_price", LONG, f"The price inside it, {_PRICE}."),
        Column("other_time_price", LONG, f"The price outside it, {_PRICE}."),
        Column("charged_micro_kw", LONG, "The highest hour's power above the threshold, in millionths of a kW."),
        Column("power_price", LONG, "A whole month's price of that, in ten-thousandths of a euro for a kW."),
        Column("kept_from", PACKED, "If days are waived: for each, the attempt of the billing whose series it keeps."),
        Column("waived_micro_kwh", LONG, "The energy that this keeps off the bill, in millionths of a kWh."),
    ),
)

BILLING_WORK = Shape(
    "billing_work",
    "The kinds of row in `BillRow`.",
    (
        *BILLS.columns,
        *BILL_DETAILS.columns,
        Column("portfolio_id", TEXT, "The portfolio of a weight, or one in which a bill still awaits its share."),
        DELIVERY_DAY,
        *_NOTE,
    ),
)

CORRECTION_DETAILS = Shape(
    "correction_details",
    "What a correction's letter says besides its sums. Format 4 added them.",
    (
        _CUSTOMER_KIND,
        Column("corrects", array(TEXT), "The numbers of the sender's bills and earlier corrections that it builds on."),
        Column("changed_days", array(DAY), "The days whose energy differs."),
        Column("cause_kind", TEXT, "Why the values changed, as in the view `errors`."),
        Column("charge", TEXT, "A line of the bill, such as tax. Empty for an earlier release's corrections, set off."),
        Column("billed_kwh", KWH, "Its energy on the sender's bills or else the changed days, as corrected so far."),
        Column("billed_eur", EUR, "What that came to, without VAT. Empty if it is not known."),
        Column("billed_amount", decimal(38, 0), "The same as `amount` has it, with no correction."),
        Column("change_price", LONG, f"The mean price of its change, {_PRICE}."),
    ),
)
CORRECTIONS = Shape(
    "corrections",
    "Correction runs' `postings` by day and what is `due_by_charge` in those months, "
    "their `sums` with their `lines` and `charges`, `notices`, "
    "the series `told` in those, the days `waived`, and the sums `deferred`.",
    (
        _DATASET,
        POINT,
        CUSTOMER,
        Column("part", TEXT, "energy or network."),
        Column("ground", TEXT, "current, old_supplier or over_three_years."),
        Column("supplier_id", TEXT, "The biller, where that is a supplier."),
        Column("grid_area_id", TEXT, "The area, where its grid operator is the biller."),
        _SENDER,
        DELIVERY_DAY,
        Column("billed_by", TEXT, "Whose bill is corrected: the day's supplier, or the network product's DSO."),
        Column("changed_at", INSTANT, "A billing as of a later time takes the change in. Empty if none ever does."),
        Column("micro_kwh", array(LONG), "Millionths of a kWh, by quarter."),
        Column("amount", decimal(38, 0), f"Exact and without VAT, in 10⁻¹² € ÷ {PARTS_IN_PICO}."),
        FIRST_DAY,
        _LAST_DAY,
        Column("delta_kwh", KWH, "The change in energy. Positive: more was used than was billed."),
        _VAT_PCT,
        *_SUMS,
        Column("status", TEXT, "invoice, credit_note or below_minimum."),
        Column("kind", TEXT, "customer or supplier_alert."),
        Column("recipient_id", TEXT, "Who gets a notice. Of a sum: the customer's successor, if it has one."),
        Column("language", TEXT, "fi, sv or en: the recipient's, or else the sender's."),
        Column("text", TEXT, "What the recipient is told."),
        *CORRECTION_DETAILS.columns,
    ),
)
CORRECTION_WORK = Shape(
    "correction_work",
    "Those rows, and on the way to them what is `due` and `billed`, `causes`, `errors`, `standing` contracts, "
    "`unpriced` days and `notes`.",
    (*CORRECTIONS.columns, *_NOTE),
)
