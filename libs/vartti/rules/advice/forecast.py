"""Forecasts a point's energy in a month. The method is Vartti's own; docs/advice.md explains it."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from math import floor
from typing import Literal, NamedTuple

from vartti.market.calendar import Day, Span, days_of_month, month_of
from vartti.market.money import to_decimal, to_kwh
from vartti.rules.advice.book import Book
from vartti.rules.advice.months import hours_in, month_after
from vartti.rules.advice.use import MonthlyUse

HISTORY_MONTHS = 24
_SEASON_MONTHS = 2


class Forecast(NamedTuple):
    month: str
    kwh: Fraction
    source: Literal["own", "same_month", "latest_month", "annual_kwh"]
    measured_month: str | None = None
    """The month of history that it rests on."""

    @property
    def mean_kw(self) -> Fraction:
        return self.kwh / hours_in(days_of_month(self.month))

    @property
    def is_out_of_season(self) -> bool:
        """Tells whether it rests on a distant month, which says little: a home's January can be ten times its July."""
        return self.source == "latest_month" and self.month > month_after(self.measured_month or "", _SEASON_MONTHS)


def history_days(first_month: str, last_month: str, measured: Span) -> Span:
    """Gives the days that forecasts of these months can rest on, in a lake with values on the `measured` days."""
    first = days_of_month(_oldest_month(first_month, measured[1]))[0]
    return max(first, measured[0]), min(days_of_month(last_month)[0] - 1, measured[1])


def forecast_of(book: Book, point_id: str, month: str, last_measured: Day | None) -> Forecast | None:
    """Takes the customer's own forecast, else one from history, else from `annual_kwh` (purchase terms, 2)."""
    if (own_kwh := book.own_forecasts.get((point_id, month))) is not None:
        return Forecast(month, Fraction(own_kwh), "own")
    measured = None if last_measured is None else from_history(book.use.get(point_id, {}), month, last_measured)
    point = book.point(point_id, days_of_month(month))
    if (measured and not measured.is_out_of_season) or point is None or point["annual_kwh"] is None:
        return measured
    return Forecast(month, Fraction(point["annual_kwh"]) / 12, "annual_kwh")


def from_history(use: Mapping[str, MonthlyUse], month: str, last_measured: Day) -> Forecast | None:
    """Forecasts by the mean power of the same month in the newest year that has it, else of the newest month.

    Only months before the one forecast count, and only those with values for half their quarters or more.
    """
    oldest = _oldest_month(month, last_measured)
    usable = [
        past for past in use if oldest <= past < month and use[past].quarters >= 2 * hours_in(days_of_month(past))
    ]
    if not usable:
        return None
    same = [past for past in usable if past[5:] == month[5:]]
    micro_kwh, quarters = use[basis := max(same or usable)]
    kwh = Fraction(to_kwh(micro_kwh)) * 4 * hours_in(days_of_month(month)) / quarters
    return Forecast(month, kwh, "same_month" if same else "latest_month", basis)


def whole_watts(kw: Fraction) -> Decimal:
    """Rounds kW down to a purchase's three decimals, so that buying this much never exceeds the forecast."""
    return to_decimal(floor(kw * 1000), 3)


def _oldest_month(month: str, last_measured: Day) -> str:
    return month_after(min(month, month_after(month_of(last_measured), 1)), -HISTORY_MONTHS)
