"""Takes a bill's lines apart, from the workings of the kernel that made it. A line is its parts' sum, rounded."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import HOUR, QUARTER, Day, Instant, day_at, midnight, quarters_in
from vartti.rules.arrays.arrow import Ints
from vartti.rules.billing.charges import Priced, Unit, priced_on
from vartti.rules.billing.kernel import Workings
from vartti.rules.billing.purchases import MICRO_KWH_IN_WATT_QUARTER, delivered_watts, unwinding_picos
from vartti.rules.billing.tariffs import Tariffs
from vartti.rules.billing.units import PARTS_IN_PICO, PICOS_IN_FEE_UNIT
from vartti.rules.billing.use import NetworkUse


class Part(NamedTuple):
    day: Day
    picos: int | Fraction
    start: Instant | None = None
    """Of its quarter or hour. None for a whole day's."""
    micro_kwh: int | None = None
    price: int | None = None
    """In millionths of a euro for a kWh. Of a purchase: its price less spot."""


Lines = dict[str, list[Part]]
"""By the bill's column."""


class PeakHour(NamedTuple):
    start: Instant
    micro_kw: int
    charged_micro_kw: int
    price: int
    """In ten-thousandths of a euro for a kW, for a whole month."""


def itemised(workings: Workings, bill: int) -> Lines:
    """Gives all lines of one of the bills, but for its purchases."""
    return {priced.charge.column: _parts(priced, workings, bill) for priced in priced_on(workings.kind, workings.use)}


def _parts(priced: Priced, workings: Workings, bill: int) -> list[Part]:
    days, quantity, price = workings.use.month.days, priced.quantity[bill], priced.price[bill]
    if priced.charge.unit is Unit.KW:
        peak, picos = peak_hour(workings, bill), Fraction(priced.parts[bill], PARTS_IN_PICO)
        return [Part(day_at(peak.start), picos, peak.start)] if peak and picos else []
    if quantity.ndim > 1:
        return by_quarter(days, quantity, price)
    by_day = [part for part in zip(days, quantity.tolist(), price.tolist(), strict=True) if part[1] * part[2]]
    if priced.charge.unit is Unit.MONTH:
        return [Part(day, Fraction(fee * PICOS_IN_FEE_UNIT, len(days))) for day, _, fee in by_day]
    return [Part(day, micro_kwh * rate, None, micro_kwh, rate) for day, micro_kwh, rate in by_day]


def peak_hour(workings: Workings, bill: int) -> PeakHour | None:
    """Finds the first of the highest hours, if the bill has a power charge."""
    if not (isinstance(use := workings.use, NetworkUse) and use.has_power_charge[bill]):
        return None
    (hours,) = use.hours_that_count(np.arange(len(use.on)) == bill)
    day, hour = divmod(int(hours.argmax()), hours.shape[1])
    figures = use.peak_micro_kw, use.charged_micro_kw, use.tariff.power_prices[use.last_days]
    return PeakHour(midnight(use.month.first_day + day) + hour * HOUR, *(int(figure[bill]) for figure in figures))


def purchase_parts(purchases: Iterable[Row], tariffs: Tariffs) -> Iterator[Part]:
    """Yields each bought quarter against spot, and then what an unwinding costs, on its day."""
    month = tariffs.month
    for purchase in purchases:
        for day, watts in delivered_watts(purchase, month).items():
            over_spot = purchase["price_micro_eur_kwh"] - tariffs.spot[0][day - month.first_day, : quarters_in(day)]
            yield from by_quarter(
                [day], np.full((1, len(over_spot)), watts * MICRO_KWH_IN_WATT_QUARTER), over_spot[None]
            )
        if picos := unwinding_picos(purchase, month):
            yield Part(purchase["unwound_from"], picos)


def by_quarter(days: Iterable[Day], micro_kwh: Ints, prices: Ints) -> list[Part]:
    return [
        Part(day, used * price, midnight(day) + quarter * QUARTER, used, price)
        for day, *of_day in zip(days, micro_kwh.tolist(), prices.tolist(), strict=True)
        for quarter, (used, price) in enumerate(zip(*of_day, strict=True))
        if used
    ]
