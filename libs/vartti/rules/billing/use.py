"""What charges are worked out from: some bills' energy beside their tariffs. Every array has a row for each bill."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vartti.rules.arrays.arrow import Flags, Ints, last_true
from vartti.rules.billing.month import Month
from vartti.rules.billing.tariffs import NetworkTariff, SalesTariff


@dataclass(frozen=True)
class SalesUse:
    """The energy of energy or production bills on their tariff's days. A day that a bill is not `on` has none."""

    tariff: SalesTariff
    month: Month
    on: Flags
    micro_kwh: Ints

    @cached_property
    def daily_micro_kwh(self) -> Ints:
        daily: Ints = self.micro_kwh.sum(axis=2)
        return daily

    @cached_property
    def unpriced(self) -> Flags:
        """The days that have energy and no spot price for it."""
        if not self.tariff.unpriced.any():
            return np.zeros(self.on.shape, bool)
        return np.asarray((self.tariff.unpriced & (self.micro_kwh != 0)).any(axis=2))


@dataclass(frozen=True)
class NetworkUse:
    """The energy of network bills, laid out in the same way."""

    tariff: NetworkTariff
    month: Month
    on: Flags
    tax_class: Ints
    taxed_micro_kwh: Ints
    """Each day's use, if the point is one of consumption."""
    net_micro_kwh: Ints
    """Each quarter's use less own production, which may be below 0."""
    consumers: Ints | int = 0
    """How many consumption points the connection has on each day."""

    @cached_property
    def transferred_micro_kwh(self) -> Ints:
        """Each quarter's use less own production, if any is left."""
        return np.maximum(self.net_micro_kwh, 0)

    @cached_property
    def last_days(self) -> tuple[Ints, Ints]:
        """The index that picks each bill's last day out of an array by bill and day."""
        return np.arange(len(self.on)), last_true(self.on)

    @property
    def has_power_charge(self) -> Flags:
        return self.tariff.has_power_charge[self.last_days]

    @cached_property
    def peak_micro_kw(self) -> Ints:
        """The highest clock hour inside the power charge's time division, or 0 without a power charge.

        The network guide, "Tehomaksun määräytymisperustana tasatunnein mitattu huipputeho".
        """
        peak = np.zeros(len(self.on), np.int64)
        peak[self.has_power_charge] = self.hours_that_count(self.has_power_charge).max(axis=(1, 2), initial=0)
        return peak

    @property
    def charged_micro_kw(self) -> Ints:
        """The part of that hour's power which is above the threshold."""
        return np.maximum(self.peak_micro_kw - self.tariff.power_thresholds_micro_kw[self.last_days], 0)

    def hours_that_count(self, bills: Flags) -> Ints:
        """Gives some bills' power in each clock hour of each day, or 0 outside the power charge's time division."""
        clock_hours = sum(self.net_micro_kwh[bills, :, quarter::4] for quarter in range(4))
        division = self.tariff.power_divisions[self.last_days][bills, None]
        counted: Ints = clock_hours * self.month.divisions[division, self.tariff.days[bills] - self.month.first_day]
        return counted
