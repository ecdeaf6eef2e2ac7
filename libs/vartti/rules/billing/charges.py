"""Every charge on a customer's bill, each declared once in `CHARGES`.

Bills, their corrections, the stored columns, the views, `explain` and the letters all take the charges from here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from vartti.common.schema import RowKind
from vartti.market.money import Wholes
from vartti.rules.arrays.arrow import Ints
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.units import PARTS_IN_PICO, PICOS_IN_FEE_UNIT, worth
from vartti.rules.billing.use import NetworkUse, SalesUse

_PICOS_IN_MICRO_KW_AT_FEE_UNIT = 100


class Unit(Enum):
    """What a charge's formula gives: a quantity and a price, each with a row for each bill. Letters keep this order."""

    KWH = "Millionths of a kWh by quarter, or else the point's whole use by day; and millionths of a euro for a kWh."
    EUR = "It has no formula, since its amount is not the bill's own."
    KW = "Millionths of a kW; and ten-thousandths of a euro for a kW and a month, times the bill's days."
    MONTH = "The days that the bill is on; and each day's monthly fee, in ten-thousandths of a euro."


@dataclass(frozen=True, eq=False)
class Charge:
    """A line of a bill. One that rests on the meter is also corrected, which on a sales product goes day by day."""

    name: str
    bills: tuple[RowKind, ...]
    unit: Unit
    formula: Callable[[Any], tuple[Ints, Ints]] | None
    """Takes a `SalesUse` or, on a network bill, a `NetworkUse`."""
    clause: str
    doc: str
    fi: str
    sv: str
    en: str
    label: str = ""
    """What `explain` calls it, if not by its name."""

    @property
    def column(self) -> str:
        return f"{self.name}_eur"

    @property
    def price_column(self) -> str | None:
        """Names the stored detail that has its mean price. The two fees have shared one since format 3."""
        if self.unit not in (Unit.KWH, Unit.MONTH):
            return None
        return "month_fee" if self in (MONTHLY_FEE, BASIC_FEE) else f"{self.name}_price"

    def priced(self, use: SalesUse | NetworkUse) -> "Priced":
        assert self.formula
        quantity, price = self.formula(use)
        picos = {Unit.KWH: 1, Unit.KW: _PICOS_IN_MICRO_KW_AT_FEE_UNIT, Unit.MONTH: PICOS_IN_FEE_UNIT}[self.unit]
        parts = picos * PARTS_IN_PICO // (1 if self.unit is Unit.KWH else len(use.month.days))
        return Priced(self, quantity, price, products := worth(quantity, price), products * parts)


class Priced(NamedTuple):
    """A charge as it comes out on some bills. Nothing is rounded."""

    charge: Charge
    quantity: Ints
    price: Ints
    products: Wholes
    """Each bill's sum of quantity × price."""
    parts: Wholes
    """Each bill's amount, in `PARTS_IN_PICO`."""


def _basic_fee(use: NetworkUse) -> tuple[Ints, Ints]:
    """A connection with enough consumption points has the multi-point fee."""
    many = (use.tariff.multi_point_min > 0) & (use.consumers >= use.tariff.multi_point_min)
    return use.on.astype(np.int64), np.where(many, use.tariff.multi_point_fees, use.tariff.basic_fees)


def _power(use: NetworkUse) -> tuple[Ints, Ints]:
    """Scaling by days, and taking the product of the last day, are Vartti's choices (docs/billing.md)."""
    return use.charged_micro_kw[:, None], (use.tariff.power_prices[use.last_days] * use.on.sum(axis=1))[:, None]


def _electricity_tax(use: NetworkUse) -> tuple[Ints, Ints]:
    month = use.month
    classes = month.parameters.tax_class_1_c_kwh, month.parameters.tax_class_2_c_kwh
    rates = np.array([month.rates(tax, 4) for tax in classes])
    return use.taxed_micro_kwh, rates[use.tax_class[:, None] - 1, use.tariff.days - month.first_day]


_ENERGY, _PRODUCTION, _NETWORK = (BillRow.ENERGY,), (BillRow.PRODUCTION,), (BillRow.NETWORK,)
# fmt: off
CHARGES = (
    ENERGY := Charge(
        "energy", _ENERGY, Unit.KWH, lambda use: (use.micro_kwh, use.tariff.prices),
        "the purchase terms, 3", "Each quarter's energy at spot or the fixed price",
        fi="Sähköenergia", sv="Elenergi", en="Electricity",
    ),
    PRODUCTION := Charge(
        "energy", _PRODUCTION, Unit.KWH, lambda use: (-use.micro_kwh, use.tariff.prices),
        "Vartti's choice", "Each quarter's production at spot, negated",
        fi="Tuotettu sähkö", sv="Producerad el", en="Electricity produced",
    ),
    MARGIN := Charge(
        "margin", _ENERGY + _PRODUCTION, Unit.KWH, lambda use: (use.daily_micro_kwh, use.tariff.margins),
        "the spot terms", "The supplier's margin",
        fi="Marginaali", sv="Marginal", en="Margin",
    ),
    Charge(
        "balance_fee", _ENERGY, Unit.KWH, lambda use: (use.daily_micro_kwh, use.tariff.balance_fees),
        "the spot terms", "Fingrid's balance fee",
        fi="Tasepalvelumaksu", sv="Balanstjänstavgift", en="Balance fee",
    ),
    PURCHASES := Charge(
        "purchases", _ENERGY, Unit.EUR, None,  # see purchases.py and portfolios.py
        "the purchase terms, 3 and 4", "Advance purchases against spot, their unwinding, and shares of portfolios'",
        fi="Ennakko-ostojen vaikutus", sv="Förhandsköpens inverkan", en="Effect of advance purchases",
        label="purchases against spot",
    ),
    MONTHLY_FEE := Charge(
        "monthly_fee", _ENERGY + _PRODUCTION, Unit.MONTH, lambda use: (use.on.astype(int), use.tariff.monthly_fees),
        "the spot terms", "The monthly fee for the bill's days",
        fi="Kuukausimaksu", sv="Månadsavgift", en="Monthly fee",
    ),
    BASIC_FEE := Charge(
        "basic", _NETWORK, Unit.MONTH, _basic_fee,
        'the network guide, "Perusmaksu ja käyttöpaikkojen lukumäärä"', "The basic fee for the bill's days",
        fi="Perusmaksu", sv="Grundavgift", en="Basic fee", label="basic fee",
    ),
    TRANSFER := Charge(
        "energy", _NETWORK, Unit.KWH, lambda use: (use.transferred_micro_kwh, use.tariff.prices),
        'the network guide, "Oman tuotannon netotus energiamaksun ja tehomaksun määräytymisessä"',
        "The transfer of each quarter's use less own production",
        fi="Siirtomaksu", sv="Överföringsavgift", en="Transfer", label="transfer",
    ),
    Charge(
        "power", _NETWORK, Unit.KW, _power,
        'the network guide, "Tehomaksun yksikköhintaa ei voi porrastaa"',
        "The highest hour above the threshold, at one unit price",
        fi="Tehomaksu", sv="Effektavgift", en="Power charge",
    ),
    TAX := Charge(
        "tax", _NETWORK, Unit.KWH, _electricity_tax,
        "Act 1260/1996 on excise duty on electricity", "Electricity tax on each day's consumption, by its class",
        fi="Sähkövero", sv="Elskatt", en="Electricity tax", label="electricity tax",
    ),
)
# fmt: on


def charges_on(bill: str) -> list[Charge]:
    return [charge for charge in CHARGES if bill in charge.bills]


def priced_on(bill: str, use: SalesUse | NetworkUse) -> list[Priced]:
    """Works out every charge of a kind of bill that has a formula."""
    return [charge.priced(use) for charge in charges_on(bill) if charge.formula]


def priced_by_the_meter(bill: str, use: SalesUse | NetworkUse) -> list[Priced]:
    """Works out those that a change of values can alter."""
    return [charge.priced(use) for charge in charges_on(bill) if charge.unit in (Unit.KWH, Unit.KW)]
