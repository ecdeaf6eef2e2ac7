"""Refuses an hour's price that its own quarters' prices contradict."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.market.calendar import HOUR, QUARTER, instant_text, parse_instant
from vartti.market.money import to_decimal
from vartti.rules.arrays.arrow import decimal_units, integers

QUARTERS_FROM = parse_instant("2025-09-30T22:00Z")
"""When the market began to price each quarter."""


def refuse_contradicted_hours(source: str, prices: pa.Table) -> None:
    """Lets an hour differ from its quarters only if the market was quarterly, and it is their mean."""
    hourly = np.asarray(pc.equal(prices["resolution"], "PT1H"))
    if hourly.all() or not hourly.any():
        return
    starts, cents = integers(prices["start"]), decimal_units(prices["eur_per_mwh"])
    in_hours = ~hourly & np.isin(starts // HOUR, starts[hourly] // HOUR)
    quarters = dict(zip(starts[in_hours].tolist(), cents[in_hours].tolist(), strict=True))
    for hour, price in zip(starts[hourly].tolist(), cents[hourly].tolist(), strict=True) if quarters else ():
        of_hour = [quarters[start] for start in range(hour, hour + HOUR, QUARTER) if start in quarters]
        other = next((quarter for quarter in of_hour if quarter != price), None)
        if other is not None and not (hour >= QUARTERS_FROM and abs(sum(of_hour) - 4 * price) <= 4):
            raise Refusal(
                f"{source} has two prices for {instant_text(hour)}: {to_decimal(price, 2)} for the hour, and "
                f"{to_decimal(other, 2)} for a quarter of it. Give one auction's prices, in one resolution."
            )
