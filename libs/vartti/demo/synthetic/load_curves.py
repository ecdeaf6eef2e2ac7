"""How each kind of customer uses or makes energy through the day and the year."""

from typing import Literal

import numpy as np

from vartti.demo.synthetic.weather import Weather

Kind = Literal["flat", "house", "business", "industry", "solar"]

ANNUAL_KWH: dict[Kind, int] = {"flat": 2000, "house": 17_000, "business": 35_000, "industry": 2_000_000, "solar": 5000}
UNRULINESS: dict[Kind, float] = {"flat": 0.6, "house": 0.3, "business": 0.15, "industry": 0.04, "solar": 0.1}
"""How far one quarter strays from the kind's curve."""


def curve(kind: Kind, weather: Weather) -> np.ndarray:
    """Returns the watt-hours in each quarter, for each kWh a year."""
    at_home = 0.5 + 0.5 * weather.around(7.5, 1.3) + 1.4 * weather.around(19.5, 2.8)
    at_home += np.where(weather.workday, 0.1, 0.7) * weather.around(13, 3.5)
    heating = np.maximum(16 - weather.celsius, 0)
    open_hours = np.where(weather.workday, 1, 0.15) * np.minimum(1.6 * weather.around(12.5, 4), 1)
    boiler = weather.around(23, 1) + weather.around(0, 1.5)
    relative = {
        "flat": at_home,
        "house": 0.22 * at_home + 0.055 * heating + 0.8 * boiler,
        "business": 0.45 + 1.5 * open_hours + 0.012 * heating,
        "industry": 0.9 + 0.3 * open_hours,
        "solar": 9 * weather.sun,
    }[kind]
    return relative * 1000 / (365 * 96)


def scatter(count: int, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Draws factors around 1, by which a meter's quarters differ from their curve."""
    return np.exp(sigma * rng.standard_normal(count, np.float32) - sigma**2 / 2)
