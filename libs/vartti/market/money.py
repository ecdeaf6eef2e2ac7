"""Exact energy and money. Nothing here is a float, and nothing depends on the caller's decimal context."""

from collections.abc import Iterable
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

from numpy.typing import NDArray

Wholes: TypeAlias = NDArray[Any]
"""An array of Python's integers, which cannot overflow."""
Whole = TypeVar("Whole", int, Wholes)

EXACT = Context(prec=80)
"""Wide enough that no sum or product of Vartti's values is ever rounded."""

KWH_PLACES = 6
AMOUNT_PLACES = 11
"""Millionths of a kWh times cents per MWh are euros with this many decimals."""


def to_decimal(units: int, places: int) -> Decimal:
    return Decimal(units).scaleb(-places, EXACT)


def to_units(value: Decimal, places: int) -> int:
    return int(value.scaleb(places, EXACT))


def to_kwh(micro_kwh: int) -> Decimal:
    return to_decimal(micro_kwh, KWH_PLACES)


def exact_sum(values: Iterable[Decimal]) -> Decimal:
    total = Decimal(0)
    for value in values:
        total = EXACT.add(total, value)
    return total


def divide_rounding(numerator: Whole, denominator: "int | Whole") -> Whole:
    """Divides to the nearest whole, halves away from zero. The denominator is positive."""
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return size - 2 * size * (numerator < 0)


def rounded(value: Decimal | Fraction | int, places: int = 2) -> Decimal:
    """Rounds to cents unless told otherwise, halves away from zero."""
    numerator, denominator = value.as_integer_ratio()
    return to_decimal(divide_rounding(numerator * 10**places, denominator), places)


def vat_on(net_eur: Decimal, vat_pct: Decimal) -> Decimal:
    return rounded(Fraction(net_eur) * Fraction(vat_pct) / 100)
