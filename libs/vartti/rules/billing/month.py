"""A month as bills see it: a row of 100 quarters for each of its days."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from vartti.market.calendar import FINLAND, HOUR, MAX_QUARTERS, Day, days_of_month, midnight, to_date, to_datetime
from vartti.market.parameters import Dated, Parameters
from vartti.rules.arrays.arrow import Flags, Ints, last_true, real_quarters
from vartti.rules.billing.units import whole
from vartti.rules.history.periods import P, Periods


class Month:
    def __init__(self, name: str, parameters: Parameters) -> None:
        self.name, self.parameters = name, parameters
        self.first_day, self.last_day = days_of_month(name)
        self.days = range(self.first_day, self.last_day + 1)
        self.real = real_quarters(self.days)
        self._rates: dict[str, Ints] = {}

    def spans(self, periods: Periods[P]) -> Iterator[tuple[range, P]]:
        """Yields the periods that hold in the month, in order, each with its days in it."""
        for position, row in enumerate(periods.rows):
            if days := range(max(row.first_day, self.first_day), min(periods.end(position), self.last_day) + 1):
                yield days, row

    def rates(self, parameter: Dated, places: int) -> Ints:
        """Gives a rate of VAT or tax on each day, as an integer in its last decimal place."""
        if parameter.name not in self._rates:
            self._rates[parameter.name] = np.array([whole(parameter.on(day), places) for day in self.days])
        return self._rates[parameter.name]

    def vat_basis_points(self, part: str, days: Day | Ints) -> Ints:
        """Gives the VAT on `energy` or on `network` for some days (Value Added Tax Act 1501/1993)."""
        rates = self.parameters.vat_energy_pct if part == "energy" else self.parameters.vat_network_pct
        return self.rates(rates, 2)[days - self.first_day]

    def first_and_last(self, on: Flags) -> tuple[Ints, Ints]:
        """Gives each bill's first and last day. A bill with no days has the month's."""
        return self.first_day + on.argmax(axis=1), self.first_day + last_true(on)

    @cached_property
    def divisions(self) -> Flags:
        """The clock hours inside each of `DIVISIONS`: 25 a day, counted from midnight.

        Only the national divisions may be used (the network guide, "Energiamaksun ja tehomaksun aikajaotus").
        """
        daytime = np.array([self._daytime(day) for day in self.days])
        winter = np.array([self._is_winter_weekday(day) for day in self.days])
        return np.array([np.ones_like(daytime), daytime, daytime & winter[:, None]])

    def _daytime(self, day: Day) -> list[bool]:
        first, end = self.parameters.peak_first_hour.on(day), self.parameters.peak_end_hour.on(day)
        starts = (midnight(day) + hour * HOUR for hour in range(MAX_QUARTERS // 4))
        return [first <= to_datetime(start).astimezone(FINLAND).hour < end for start in starts]

    def _is_winter_weekday(self, day: Day) -> bool:
        date, parameters = to_date(day), self.parameters
        first, last = parameters.winter_first_month.on(day), parameters.winter_last_month.on(day)
        in_winter = (date.month - first) % 12 <= (last - first) % 12
        return in_winter and date.isoweekday() <= parameters.winter_last_weekday.on(day)
