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
    """On the days of a tariff. A day that a bill is not `on` has no energy."""

    on: Flags
    tax_class: Ints
    taxed_micro_kwh: Ints
    """Each day's use, if the point is one of consumption."""
    taken: Ints
    """Each quarter's use less own production, which may be below 0."""

    @cached_property
    def last_days(self) -> tuple[Ints, Ints]:
        """Picks each bill's last day out of an array by bill and day."""
        return np.arange(len(self.on)), last_true(self.on)


class UseCharges(NamedTuple):
    """All that depends on the meter: unrounded, in picos."""

    peak_micro_kw: Wholes
    """None without a power charge."""
    energy: Wholes
    power_days: Wholes
    """The power charge times the days of the month."""
    tax: Wholes


def use_charges(tariff: NetworkTariff, use: NetworkUse, month: Month) -> UseCharges:
    given, place = month.parameters, tariff.days - month.first_day
    taxes = np.array([month.rates(rates, 4) for rates in (given.tax_class_1_c_kwh, given.tax_class_2_c_kwh)])
    tax = worth(use.taxed_micro_kwh, taxes[use.tax_class[:, None] - 1, place])

    last = use.last_days
    charged = tariff.has_power_charge[last]
    hours = sum(use.taken[charged, :, quarter::4] for quarter in range(4))
    inside = month.divisions[tariff.power_divisions[last][charged, None], place[charged]]
    peak = np.zeros(len(charged), np.int64)
    peak[charged] = (hours * inside).max(axis=(1, 2), initial=0)
    over = wholes(np.maximum(peak - tariff.power_thresholds_micro_kw[last], 0))
    power_days = over * tariff.power_prices[last] * _PICOS_IN_MICRO_KW_AT_FEE_UNIT * use.on.sum(axis=1)

    energy = worth(np.maximum(use.taken, 0), tariff.prices)
    return UseCharges(np.where(charged, wholes(peak), np.array(None)), energy, power_days, tax)


def network_lines(tariff: NetworkTariff, use: NetworkUse, consumers: Ints, month: Month) -> Columns:
    """With their sums. `consumers` counts the consumption points of each bill's connection, day by day."""
    charges = use_charges(tariff, use, month)
    many = (tariff.multi_point_min > 0) & (consumers >= tariff.multi_point_min)
    fees = np.where(many, tariff.multi_point_fees, tariff.basic_fees) * use.on
    lines = {
        "basic_eur": cents(wholes(fees.sum(axis=1)) * PICOS_IN_FEE_UNIT, len(month.days)),
        "energy_eur": cents(charges.energy),
        "power_eur": cents(charges.power_days, len(month.days)),
        "tax_eur": cents(charges.tax),
    }
    sums = with_vat(np.sum(list(lines.values()), axis=0), month.vat_pct("network", tariff.days[use.last_days]))
    return {"peak_kw": charges.peak_micro_kw, **lines, **sums}
