"""Every quarter of some days, with a clock and weather like southern Finland's, and spot prices that follow both."""

import numpy as np
import pyarrow as pa

from vartti.common.schema import INSTANT, decimal
from vartti.market.calendar import QUARTER, Day, Span, midnight, parse_day

QUARTERLY_PRICES_FROM = parse_day("2025-10-01")
_LATITUDE = np.radians(61)


class Weather:
    """Arrays with a value for every quarter of `days`. Floats only shape the data: what leaves is whole numbers."""

    def __init__(self, days: Span, seed: int) -> None:
        self.days = days
        rng = np.random.default_rng([seed, 0])
        self.midnights = np.array([midnight(day) for day in range(days[0], days[1] + 2)])
        self.start = np.arange(self.midnights[0], self.midnights[-1], QUARTER)
        nth_day = np.searchsorted(self.midnights, self.start, side="right") - 1
        self.day = days[0] + nth_day
        self.hour = (self.start - self.midnights[nth_day]) / QUARTER / 4
        self.workday = (self.day + 3) % 7 < 5

        def spells(lasting_days: int) -> np.ndarray:
            knots = np.arange(days[0], days[1] + 1 + lasting_days, lasting_days)
            return np.interp(self.day + self.hour / 24, knots, rng.standard_normal(len(knots)))

        year = 2 * np.pi * self.day / 365.2425
        self.celsius = 5.5 - 12 * np.cos(year - 0.4) + 5 * spells(4) + 2.5 * self.around(15, 5)
        self.wind = spells(2)
        tilt = -0.409 * np.cos(year + 0.17)
        from_noon = 2 * np.pi * (self.start // QUARTER % 96 / 96 - 0.43)
        height = np.sin(_LATITUDE) * np.sin(tilt) + np.cos(_LATITUDE) * np.cos(tilt) * np.cos(from_noon)
        self.sun = np.maximum(height, 0) * np.clip(0.65 + 0.3 * spells(1), 0.1, 1)
        self._price_noise = rng.standard_normal(len(self.start))

    def around(self, hour: float, width_hours: float) -> np.ndarray:
        """Returns a bell curve that is 1 at that hour of each day, and fades to 0."""
        return np.exp(-(((self.hour - hour) / width_hours) ** 2))

    def quarters(self, first_day: Day, last_day: Day) -> slice:
        first, end = ((midnight(day) - midnight(self.days[0])) // QUARTER for day in (first_day, last_day + 1))
        return slice(first, end)

    def prices(self) -> pa.Table:
        """Makes spot prices: dear on cold, still workdays, at times negative, and hourly until October 2025."""
        rush = np.where(self.workday, 0.6, 0.2) * (self.around(8.5, 2.5) + self.around(18.5, 2.5))
        level = 0.035 * (5 - self.celsius) - 0.7 * self.wind - 0.6 * self.sun + rush + 0.05 * self._price_noise
        cents_per_mwh = np.rint(4500 * np.exp(level) - 1100).astype(np.int64)
        quarterly = self.day >= QUARTERLY_PRICES_FROM
        kept = quarterly | (self.start % (4 * QUARTER) == 0)
        return pa.table(
            {
                "start": pa.array(self.start[kept], INSTANT.arrow),
                "resolution": resolutions(quarterly[kept]),
                "eur_per_mwh": decimals(cents_per_mwh[kept], 2),
            }
        )


def resolutions(quarterly: np.ndarray) -> pa.Array:
    return pa.array(["PT1H", "PT15M"]).take(quarterly.astype(np.int8))


def decimals(units: np.ndarray, places: int) -> pa.Array:
    """Makes decimals from whole numbers of their last decimal place."""
    return pa.array(units, pa.int64()).cast(pa.decimal128(19, 0)).view(decimal(19, places).arrow)
