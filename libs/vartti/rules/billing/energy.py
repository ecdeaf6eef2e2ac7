"""What energy costs on sales products, and how energy bills add up. Every array has a row for each bill."""

from typing import NamedTuple

import numpy as np

from vartti.market.money import Wholes, divide_rounding
from vartti.rules.arrays.arrow import Flags, Ints
from vartti.rules.billing.month import Month
from vartti.rules.billing.tariffs import SalesTariff
from vartti.rules.billing.units import PICOS_IN_FEE_UNIT, Columns, cents, wholes, with_vat, worth

ENERGY_LINES = ("energy_cents", "margin_cents", "balance_fee_cents", "purchases_cents", "monthly_fee_cents")


class EnergyCharges(NamedTuple):
    """The unrounded charges of energy bills that depend on the meter."""

    daily_micro_kwh: Ints
    energy_picos: Wholes
    margin_picos: Wholes
    balance_fee_picos: Wholes
    unpriced: Flags
    """The days that have energy and no spot price for it."""


def energy_charges(tariff: SalesTariff, used: Ints) -> EnergyCharges:
    """Prices each quarter at spot or the fixed price, and each day's kWh at the margin and the balance fee.

    The purchase terms, 3, and the spot terms. `used` has the quarters of the tariff's days, in millionths of a kWh.
    """
    daily = used.sum(axis=2)
    unpriced = (tariff.unpriced & (used != 0)).any(axis=2) if tariff.unpriced.any() else np.zeros(daily.shape, bool)
    by_kwh = worth(used, tariff.prices), worth(daily, tariff.margins), worth(daily, tariff.balance_fees)
    return EnergyCharges(daily, *by_kwh, unpriced)


def energy_lines(charges: EnergyCharges, tariff: SalesTariff, on: Flags, month: Month) -> Columns:
    """Rounds every line but purchases to cents. Each day that a bill is `on` bears its part of the monthly fee."""
    monthly_fees = wholes((tariff.monthly_fees * on).sum(axis=1)) * PICOS_IN_FEE_UNIT
    return {
        "micro_kwh": wholes(charges.daily_micro_kwh).sum(axis=1),
        "energy_cents": cents(charges.energy_picos),
        "margin_cents": cents(charges.margin_picos),
        "balance_fee_cents": cents(charges.balance_fee_picos),
        "monthly_fee_cents": cents(monthly_fees, len(month.days)),
    }


def production_lines(
    charges: EnergyCharges, tariff: SalesTariff, on: Flags, to_consumer: Flags, month: Month
) -> Columns:
    """Pays spot for production, less the margin and the monthly fee, so a negative net is paid to the customer.

    A business has VAT on the whole net, as in self-billing, and a consumer on the monthly fee alone. That is Vartti's
    choice (docs/billing.md).
    """
    lines = energy_lines(charges, tariff, on, month)
    lines["energy_cents"] *= -1
    del lines["balance_fee_cents"]
    net = lines["energy_cents"] + lines["margin_cents"] + lines["monthly_fee_cents"]
    vat_basis_points = month.vat_basis_points("energy", month.first_and_last(on)[1])
    sums = with_vat(net, vat_basis_points, np.where(to_consumer, lines["monthly_fee_cents"], net))
    return lines | sums | {"average_milli_c_kwh": _average_price(net, lines)}


def energy_sums(lines: Columns, to_consumer: Flags, last_day: Ints, month: Month) -> Columns:
    """Adds up `micro_kwh` and the `ENERGY_LINES` to net, VAT, gross and the spot terms' average price.

    VAT goes by the bill's last day, and a consumer's credit carries none. Both are Vartti's choices (docs/billing.md).
    """
    net = np.sum([lines[name] for name in ENERGY_LINES], axis=0)
    is_consumers_credit = (net < 0) & to_consumer
    vat_basis_points = month.vat_basis_points("energy", last_day) * ~is_consumers_credit
    return with_vat(net, vat_basis_points) | {"average_milli_c_kwh": _average_price(net, lines)}


def _average_price(net_cents: Wholes, lines: Columns) -> Wholes:
    """Divides cents by millionths of a kWh, to three decimals."""
    average = divide_rounding((net_cents - lines["monthly_fee_cents"]) * 10**9, np.maximum(lines["micro_kwh"], 1))
    average[lines["micro_kwh"] == 0] = None
    return average
