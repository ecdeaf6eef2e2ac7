"""Advance purchases: power bought at a fixed price, settled against spot whether or not it was used."""

from collections.abc import Iterable

from vartti.common.schema import Row
from vartti.market.calendar import QUARTER, Day, midnight, quarters_in
from vartti.rules.billing.month import Month
from vartti.rules.billing.notes import NO_PRICE, Notes
from vartti.rules.billing.tariffs import Tariffs
from vartti.rules.billing.units import PICOS_IN_FEE_UNIT, cents

PURCHASE_COLUMNS = (
    "contract_id", "portfolio_id", "first_day", "last_day", "kw", "price_c_kwh",
    "unwound_from", "unwound_kw", "unwind_price_c_kwh", "unwind_fee_eur",
)  # fmt: skip
MICRO_KWH_IN_WATT_QUARTER = 250


def falls_in(purchase: Row, month: Month) -> bool:
    """Tells whether a purchase is delivered or unwound in a month."""
    return _is_unwound_in(purchase, month) or bool(delivered_watts(purchase, month))


def purchases_cents(purchases: Iterable[Row], tariffs: Tariffs, notes: Notes) -> int:
    """Sums the month's deliveries and unwindings, and then rounds."""
    month = tariffs.month
    return cents(sum(_delivery_picos(deal, tariffs, notes) + unwinding_picos(deal, month) for deal in purchases))


def _delivery_picos(purchase: Row, tariffs: Tariffs, notes: Notes) -> int:
    """Settles the bought energy at its price less spot, quarter by quarter (the purchase terms, 3)."""
    spot, unpriced = tariffs.spot
    picos = 0
    for day, watts in delivered_watts(purchase, tariffs.month).items():
        row = day - tariffs.month.first_day
        if unpriced[row].any():
            notes.add(NO_PRICE, days=[day])
        over_spot = purchase["price_micro_eur_kwh"] * quarters_in(day) - int(spot[row].sum())
        picos += watts * MICRO_KWH_IN_WATT_QUARTER * over_spot
    return picos


def unwinding_picos(purchase: Row, month: Month) -> int:
    """Settles the undelivered energy at its price less the unwinding price (the purchase terms, 4), and a fee."""
    if not _is_unwound_in(purchase, month):
        return 0
    first_day = max(purchase["first_day"], purchase["unwound_from"])
    quarters = max(midnight(purchase["last_day"] + 1) - midnight(first_day), 0) // QUARTER
    remaining_micro_kwh = _unwound_watts(purchase, first_day) * MICRO_KWH_IN_WATT_QUARTER * quarters
    loss = purchase["price_micro_eur_kwh"] - purchase["unwind_price_micro_eur_kwh"]
    picos: int = remaining_micro_kwh * loss + (purchase["unwind_fee_units"] or 0) * PICOS_IN_FEE_UNIT
    return picos


def _is_unwound_in(purchase: Row, month: Month) -> bool:
    return purchase["unwound_from"] is not None and purchase["unwound_from"] in month.days


def delivered_watts(purchase: Row, month: Month) -> dict[Day, int]:
    days = range(max(purchase["first_day"], month.first_day), min(purchase["last_day"], month.last_day) + 1)
    return {day: watts for day in days if (watts := purchase["watts"] - _unwound_watts(purchase, day))}


def _unwound_watts(purchase: Row, day: Day) -> int:
    if purchase["unwound_from"] is None or day < purchase["unwound_from"]:
        return 0
    watts: int = purchase["watts"] if purchase["unwound_watts"] is None else purchase["unwound_watts"]
    return watts
