"""Takes a bill's lines apart, from the workings of the kernel that made it. A line is its parts' sum, rounded."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import HOUR, QUARTER, Day, Instant, day_at, midnight, quarters_in
from vartti.rules.arrays.arrow import Ints
from vartti.rules.billing.kernel import Workings
from vartti.rules.billing.month import Month
from vartti.rules.billing.network import NetworkUse, above_threshold, hours_that_count, tax_rates, use_charges
from vartti.rules.billing.purchases import MICRO_KWH_IN_WATT_QUARTER, delivered_watts, unwinding_picos
from vartti.rules.billing.tariffs import NetworkTariff, SalesTariff, Tariffs
from vartti.rules.billing.units import PICOS_IN_FEE_UNIT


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


def itemised(workings: Workings, bill: int, month: Month) -> Lines:
    """Gives all lines of one of the bills, but for its purchases."""
    tariff, use, fees = workings.tariff, workings.use, workings.fees[bill] * workings.on[bill]
    fee = [
        Part(day, Fraction(int(own) * PICOS_IN_FEE_UNIT, len(month.days)))
        for day, own in zip(month.days, fees, strict=True)
        if own
    ]
    if isinstance(tariff, NetworkTariff) and isinstance(use, NetworkUse):
        peak = peak_hour(workings, bill, month)
        power = Fraction(use_charges(tariff, use, month).power_pico_days[bill], len(month.days))
        return {
            "basic_eur": fee,
            "energy_eur": by_quarter(month.days, use.transferred_micro_kwh[bill], tariff.prices[bill]),
            "power_eur": [Part(day_at(peak.start), power, peak.start)] if peak and power else [],
            "tax_eur": _by_day(month, use.taxed_micro_kwh[bill], tax_rates(tariff, use, month)[bill]),
        }
    assert isinstance(tariff, SalesTariff) and isinstance(use, np.ndarray)
    daily, sign = use[bill].sum(axis=1), -1 if workings.kind == "production" else 1
    return {
        "energy_eur": by_quarter(month.days, sign * use[bill], tariff.prices[bill]),
        "margin_eur": _by_day(month, daily, tariff.margins[bill]),
        **({"balance_fee_eur": _by_day(month, daily, tariff.balance_fees[bill])} if sign > 0 else {}),
        "monthly_fee_eur": fee,
    }


def peak_hour(workings: Workings, bill: int, month: Month) -> PeakHour | None:
    """Finds the first of the highest hours, if the bill has a power charge."""
    tariff, use = workings.tariff, workings.use
    if not (
        isinstance(tariff, NetworkTariff)
        and isinstance(use, NetworkUse)
        and tariff.has_power_charge[use.last_days][bill]
    ):
        return None
    (hours,) = hours_that_count(tariff, use, month, np.arange(len(use.on)) == bill)
    day, hour = divmod(int(hours.argmax()), hours.shape[1])
    peaks = use_charges(tariff, use, month).peak_micro_kw
    charged, price = above_threshold(tariff, use, peaks)[bill], tariff.power_prices[use.last_days][bill]
    return PeakHour(midnight(month.first_day + day) + hour * HOUR, int(peaks[bill]), int(charged), int(price))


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
        for day, *own in zip(days, micro_kwh.tolist(), prices.tolist(), strict=True)
        for quarter, (used, price) in enumerate(zip(*own, strict=True))
        if used
    ]


def _by_day(month: Month, micro_kwh: Ints, prices: Ints) -> list[Part]:
    days = zip(month.days, micro_kwh.tolist(), prices.tolist(), strict=True)
    return [Part(day, used * price, None, used, price) for day, used, price in days if used * price]
