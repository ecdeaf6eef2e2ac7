"""The units in which senders give energy and prices, and how a heading names one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from vartti.common.errors import WrongCall


class Unit(NamedTuple):
    name: str
    dataset: str
    exponent: int
    """A value in this unit, times ten to this power, is in the dataset's own."""
    spelling: str
    """A pattern for it in lower-case text."""


_EUROS, _PER = r"(€|euroa?|eur|\be)", r"[\W_]*(per)?[\W_]*"
UNITS = (
    Unit("EUR/MWh", "prices", 0, rf"{_EUROS}{_PER}mwh"),
    Unit("EUR/kWh", "prices", 3, rf"{_EUROS}{_PER}kwh"),
    Unit("c/kWh", "prices", 1, rf"(?<![a-z])(c|ct|snt|cents?|senttiä){_PER}kwh"),
    Unit("kWh", "measurements", 0, r"(?<![a-z/])k\W?wh(?![a-z])"),
    Unit("MWh", "measurements", 3, r"(?<![a-z/])mwh(?![a-z])"),
    Unit("Wh", "measurements", -3, r"(?<![a-z/])wh(?![a-z])"),
)
VALUE_COLUMNS = {"measurements": "kwh", "prices": "eur_per_mwh"}


def unit_named(text: str) -> Unit | None:
    """Finds the unit in a heading such as `Hinta (snt/kWh)`, or in the value of `--unit`."""
    return next((unit for unit in UNITS if re.search(unit.spelling, text[:200].lower())), None)


def by_dataset(given: Sequence[str]) -> dict[str, str]:
    """Sorts the values of several `--unit`s by the dataset that each is for."""
    found = {unit.dataset: text for text in given if (unit := unit_named(text))}
    if len(found) < len(given):
        raise WrongCall(
            f"Give --unit at most once for prices and once for energy, of {', '.join(u.name for u in UNITS)}."
        )
    return found
