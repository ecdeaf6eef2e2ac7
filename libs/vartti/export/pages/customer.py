"""One customer's letters as an HTML page."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from vartti.export.documents import Stamp
from vartti.export.letters.letter import Letter
from vartti.export.pages import render
from vartti.market.money import rounded


def letters_page(stamp: Stamp, letters: Sequence[Letter]) -> bytes:
    return render("letters.html", letters[0].words, stamp=stamp, letters=letters, heights=heights_pct)


def heights_pct(daily_kwh: Sequence[Decimal]) -> list[Decimal]:
    """Measures a plot's bars against the highest."""
    return [rounded(Fraction(kwh) * 100 / Fraction(max(daily_kwh) or 1), 1) for kwh in daily_kwh]
