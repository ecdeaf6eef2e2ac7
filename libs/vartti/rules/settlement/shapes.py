"""The rows that the settlement kernel gives and the lake stores."""

from vartti.common.schema import EXACT_EUR, FLAG, INSTANT, INT, KWH, PACKED, TEXT, Column, Shape, decimal
from vartti.market.datasets import AREA, BRP, DELIVERY_DAY, POINT, SUPPLIER

ACCOUNT_KEY = ("metering_point_id", "day", "grid_area_id", "supplier_id", "kind", "reason")
LEDGER_ARRAYS = ("booked_micro_kwh", "corrected_micro_kwh", "cents_mwh", "before_micro_kwh", "before_cents_mwh")
WRONGFUL_SWITCH = "wrongful_switch"
"""The `unsettled_rule` of a row which notes that a day's booked energy stays with the supplier that erred."""

LEDGER = Shape(
    "postings",
    "The ledger. A row without `delta_kwh` is no posting, but a held one, or notes a late change that was not paid.",
    (
        POINT,
        DELIVERY_DAY,
        AREA,
        SUPPLIER,
        BRP,
        Column("kind", TEXT, "consumption or production."),
        Column("reason", TEXT, "metering: the values changed. supplier: the energy was in the wrong balance."),
        Column("delta_kwh", KWH, "The energy posted."),
        Column("amount_eur", EXACT_EUR, "Its exact worth, without VAT. Positive: the supplier pays the grid operator."),
        Column("contract_id", TEXT, "The supplier's contract that covers the day, if any."),
        Column("registered_at", INSTANT, "The registration of the newest row behind it."),
        Column("rewritten", FLAG, "Whether the energy leaves this supplier because its contract now names another."),
        Column("owed_kwh", KWH, "The energy owed in all, with earlier postings."),
        Column("owed_eur", EXACT_EUR, "The money owed in all, with earlier postings."),
        Column("unsettled_rule", TEXT, "Why a late change was not paid, or wrongful_switch."),
        Column("unsettled_kwh", KWH, "The size of that change, or the booked energy that stays where it is."),
        Column("first_quarter", INT, "The quarter of the day, from 0, at which the arrays begin."),
        Column("booked_micro_kwh", PACKED, "What the closed balance has, in millionths of a kWh."),
        Column("corrected_micro_kwh", PACKED, "What it should have."),
        Column("cents_mwh", PACKED, "The spot price."),
        Column("before_micro_kwh", PACKED, "What earlier runs posted. Empty if nothing."),
        Column("before_cents_mwh", PACKED, "The price at which that stands."),
        Column("cause_kind", TEXT, "Why it is posted, as the view `errors` names it. Empty before format 3."),
        Column("factor", decimal(12, 6), "Of a constant factor: the meter's corrected values ÷ its booked ones."),
        Column("hold_reason", TEXT, "Why the posting is held. Its energy and worth are then in the next two columns."),
        Column("held_kwh", KWH, "The energy that would have been posted."),
        Column("held_eur", EXACT_EUR, "Its worth. Empty if a price is missing."),
    ),
)

OWED = Shape(
    "owed",
    "What changed days owe, by all that is loaded. A point-day whose meter values owe nothing has a row with no "
    "supplier, from which a run can take back what it posted earlier.",
    (
        *LEDGER.pick(*ACCOUNT_KEY, "contract_id", "registered_at", "rewritten"),
        Column("master_registered_at", INSTANT, "The registration of the point's newest master data."),
        *LEDGER.pick("unsettled_rule", "unsettled_kwh"),
        Column("booked_micro_kwh", PACKED, "What the closed balance has in each quarter, in millionths of a kWh."),
        *LEDGER.pick("corrected_micro_kwh", "cause_kind", "factor"),
    ),
)
