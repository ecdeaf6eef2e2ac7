"""What energy costs on sales products, and how energy bills add up. Every array has a row for each bill."""

from typing import NamedTuple

import numpy as np

from vartti.market.money import Wholes, divide_rounding
from vartti.rules.arrays.arrow import Flags, Ints
from vartti.rules.billing.month import Month
from vartti.rules.billing.tariffs import SalesTariff
from vartti.rules.billing.units import PICOS_IN_FEE_UNIT, Columns, cents, wholes, with_vat, worth

ENERGY_LINES = ("energy_eur", "margin_eur", "balance_fee_eur", "purchases_eur", "monthly_fee_eur")


class EnergyCharges(NamedTuple):
    """All that depends on the meter: unrounded, in picos."""

    daily_micro_kwh: Ints
    energy: Wholes
    margin: Wholes
    balance_fee: Wholes
    unpriced: Flags
    """The days that have energy and no spot price for it."""


def energy_charges(tariff: SalesTariff, used: Ints) -> EnergyCharges:
    """`used` has the quarters of the tariff's days."""
    daily = used.sum(axis=2)
    unpriced = (tariff.unpriced & (used != 0)).any(axis=2) if tariff.unpriced.any() else np.zeros(daily.shape, bool)
    by_kwh = worth(used, tariff.prices), worth(daily, tariff.margins), worth(daily, tariff.balance_fees)
    return EnergyCharges(daily, *by_kwh, unpriced)


def energy_lines(charges: EnergyCharges, tariff: SalesTariff, on: Flags, month: Month) -> Columns:
    """But for purchases. Each day that a bill is `on` bears its part of that day's monthly fee."""
    monthly_fees = wholes((tariff.monthly_fees * on).sum(axis=1)) * PICOS_IN_FEE_UNIT
    return {
        "kwh": wholes(charges.daily_micro_kwh).sum(axis=1),
        "energy_eur": cents(charges.energy),
        "margin_eur": cents(charges.margin),
        "balance_fee_eur": cents(charges.balance_fee),
        "monthly_fee_eur": cents(monthly_fees, len(month.days)),
    }


def energy_sums(lines: Columns, to_consumer: Flags, last_day: Ints, month: Month) -> Columns:
    """`lines` has `kwh` and the `ENERGY_LINES`."""
    net, micro_kwh = np.sum([lines[name] for name in ENERGY_LINES], axis=0), lines["kwh"]
    untaxed_credit = (net < 0) & to_consumer
    # Cents over millionths of a kWh, to three decimals.
    average = divide_rounding((net - lines["monthly_fee_eur"]) * 10**9, np.maximum(micro_kwh, 1))
    average[micro_kwh == 0] = None
    return with_vat(net, month.vat_pct("energy", last_day) * ~untaxed_credit) | {"average_c_kwh": average}
