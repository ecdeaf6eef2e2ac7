"""What network service costs. Every array has a row for each bill."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vartti.market.money import Wholes
from vartti.rules.arrays.arrow import Flags, Ints, last_true
from vartti.rules.billing.month import Month
from vartti.rules.billing.tariffs import NetworkTariff
from vartti.rules.billing.units import PICOS_IN_FEE_UNIT, Columns, cents, wholes, with_vat, worth

_PICOS_IN_MICRO_KW_AT_FEE_UNIT = 100


@dataclass(frozen=True)
class NetworkUse:
    """The energy of network bills on their tariff's days. A day that a bill is not `on` has none."""

    on: Flags
    tax_class: Ints
    taxed_micro_kwh: Ints
    """Each day's use, if the point is one of consumption."""
    net_micro_kwh: Ints
    """Each quarter's use less own production, which may be below 0."""

    @cached_property
    def transferred_micro_kwh(self) -> Ints:
        """Each quarter's use less own production, if any is left."""
        return np.maximum(self.net_micro_kwh, 0)

    @cached_property
    def last_days(self) -> tuple[Ints, Ints]:
        """The index that picks each bill's last day out of an array by bill and day."""
        return np.arange(len(self.on)), last_true(self.on)


class UseCharges(NamedTuple):
    """The unrounded charges of network bills that depend on the meter."""

    peak_micro_kw: Ints
    transfer_picos: Wholes
    power_pico_days: Wholes
    """The power charge times the days of the month."""
    tax_picos: Wholes


def basic_fees(tariff: NetworkTariff, consumers: Ints) -> Ints:
    """Gives each day's monthly fee. A connection with enough consumption points has the multi-point fee.

    The network guide, "Perusmaksu ja käyttöpaikkojen lukumäärä".
    """
    many = (tariff.multi_point_min > 0) & (consumers >= tariff.multi_point_min)
    return np.where(many, tariff.multi_point_fees, tariff.basic_fees)


def transfer_charge(tariff: NetworkTariff, use: NetworkUse) -> Wholes:
    """Prices each quarter's use less own production, if any is left, in picos.

    The network guide, "Oman tuotannon netotus energiamaksun ja tehomaksun määräytymisessä".
    """
    return worth(use.transferred_micro_kwh, tariff.prices)


def peak_hour_micro_kw(tariff: NetworkTariff, use: NetworkUse, month: Month) -> Ints:
    """Finds the highest clock hour inside the power charge's time division, or 0 without a power charge.

    The network guide, "Tehomaksun määräytymisperustana tasatunnein mitattu huipputeho".
    """
    charged = tariff.has_power_charge[use.last_days]
    peak = np.zeros(len(charged), np.int64)
    peak[charged] = hours_that_count(tariff, use, month, charged).max(axis=(1, 2), initial=0)
    return peak


def hours_that_count(tariff: NetworkTariff, use: NetworkUse, month: Month, bills: Flags) -> Ints:
    """Gives some bills' power in each clock hour of each day, or 0 outside the power charge's time division."""
    clock_hours = sum(use.net_micro_kwh[bills, :, quarter::4] for quarter in range(4))
    division = tariff.power_divisions[use.last_days][bills, None]
    counted: Ints = clock_hours * month.divisions[division, tariff.days[bills] - month.first_day]
    return counted


def above_threshold(tariff: NetworkTariff, use: NetworkUse, peak_micro_kw: Ints) -> Ints:
    return np.maximum(peak_micro_kw - tariff.power_thresholds_micro_kw[use.last_days], 0)


def power_charge(tariff: NetworkTariff, use: NetworkUse, peak_micro_kw: Ints) -> Wholes:
    """Prices the peak above the threshold at one unit price, in picos times the bill's days.

    The network guide, "Tehomaksun yksikköhintaa ei voi porrastaa". Scaling by days, and taking the product of the
    last day, are Vartti's choices (docs/billing.md).
    """
    charged = wholes(above_threshold(tariff, use, peak_micro_kw))
    return charged * tariff.power_prices[use.last_days] * _PICOS_IN_MICRO_KW_AT_FEE_UNIT * use.on.sum(axis=1)


def electricity_tax(tariff: NetworkTariff, use: NetworkUse, month: Month) -> Wholes:
    """Taxes each day's consumption at its class's rate, in picos (Act 1260/1996 on excise duty on electricity)."""
    return worth(use.taxed_micro_kwh, tax_rates(tariff, use, month))


def tax_rates(tariff: NetworkTariff, use: NetworkUse, month: Month) -> Ints:
    classes = month.parameters.tax_class_1_c_kwh, month.parameters.tax_class_2_c_kwh
    rates = np.array([month.rates(tax, 4) for tax in classes])
    by_day: Ints = rates[use.tax_class[:, None] - 1, tariff.days - month.first_day]
    return by_day


def use_charges(tariff: NetworkTariff, use: NetworkUse, month: Month) -> UseCharges:
    peak, tax = peak_hour_micro_kw(tariff, use, month), electricity_tax(tariff, use, month)
    return UseCharges(peak, transfer_charge(tariff, use), power_charge(tariff, use, peak), tax)


def network_lines(tariff: NetworkTariff, use: NetworkUse, charges: UseCharges, fees: Ints, month: Month) -> Columns:
    """Rounds each line to cents, and adds them up. Each day that a bill is on bears its part of that day's fee."""
    lines = {
        "basic_cents": cents(wholes((fees * use.on).sum(axis=1)) * PICOS_IN_FEE_UNIT, len(month.days)),
        "energy_cents": cents(charges.transfer_picos),
        "power_cents": cents(charges.power_pico_days, len(month.days)),
        "tax_cents": cents(charges.tax_picos),
    }
    vat_basis_points = month.vat_basis_points("network", tariff.days[use.last_days])
    peak = np.where(tariff.has_power_charge[use.last_days], wholes(charges.peak_micro_kw), np.array(None))
    return {"peak_micro_kw": peak, **lines, **with_vat(np.sum(list(lines.values()), axis=0), vat_basis_points)}
