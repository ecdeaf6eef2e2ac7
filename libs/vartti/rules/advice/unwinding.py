"""What it costs to sell advance purchases back."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from vartti.common.schema import Row
from vartti.market.calendar import Day, Span
from vartti.rules.advice.book import deliveries
from vartti.rules.advice.months import hours_in


class Unwinding(NamedTuple):
    purchase: Row
    days: Span
    kwh: Fraction
    eur: Fraction
    """Without VAT. Negative when the market has risen, and the customer gains."""


def unwindings(purchases: Iterable[Row], from_day: Day, market_c_kwh: Decimal) -> list[Unwinding]:
    """Prices what each purchase delivers from a day on, at its price less the market's (purchase terms, 4)."""
    found = []
    for purchase in purchases:
        left = [((max(first, from_day), last), kw) for (first, last), kw in deliveries(purchase) if last >= from_day]
        if left:
            kwh = sum((Fraction(kw) * hours_in(days) for days, kw in left), Fraction())
            eur = kwh * (Fraction(purchase["price_c_kwh"]) - Fraction(market_c_kwh)) / 100
            found.append(Unwinding(purchase, (left[0][0][0], left[-1][0][1]), kwh, eur))
    return found
