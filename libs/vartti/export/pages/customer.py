"""One customer's letters as an HTML page."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from vartti.export.documents import Stamp
from vartti.export.letters.letter import Letter
from vartti.export.pages import render
from vartti.market.money import rounded


class Plot(NamedTuple):
    """A month's days, measured against the highest of either year."""

    title: str
    most_kwh: Decimal
    heights_pct: list[Decimal]
    last_years_pct: dict[int, Decimal]


def letters_page(stamp: Stamp, letters: Sequence[Letter]) -> bytes:
    return render("letters.html", letters[0].words, stamp=stamp, letters=letters, plot_of=plot_of)


def plot_of(letter: Letter) -> Plot:
    last_year = {place: kwh for place, kwh in letter.last_years_kwh.items() if place < len(letter.daily_kwh)}
    most_kwh = max(*letter.daily_kwh, *last_year.values())

    def height_pct(kwh: Decimal) -> Decimal:
        return rounded(Fraction(kwh) * 100 / Fraction(most_kwh or 1), 1)

    title, heights = letter.words("by_day_and_year" if last_year else "by_day"), map(height_pct, letter.daily_kwh)
    return Plot(title, most_kwh, list(heights), {place: height_pct(kwh) for place, kwh in last_year.items()})
