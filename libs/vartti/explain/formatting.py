"""How explanations write numbers, times and rules."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal

from vartti.market.calendar import FINLAND
from vartti.market.money import EXACT, exact_sum, rounded

FATES = {
    "on_time": "on time: in the balance",
    "late": "late: a correction",
    "too_late": "past a limit: not paid",
    "unpaid": "late: not paid",
    "after_cutoff": "after the cutoff: not seen",
    "loaded_later": "loaded after the run: not seen",
    "voided": "voided: counts at no time",
}
UNPAID_RULES = {
    "six_week_limit": "it came after the six-week limit, so the DSO corrects it with the customer",
    "three_year_limit": "it came after the three-year limit",
    "no_contract": "no contract covers the day, so the energy is in the DSO's losses",
    "unknown_point": "the point is not in the master data for that day",
    "exchange_point": "exchange points are outside correction settlement",
    "high_voltage": "high-voltage points are outside correction settlement",
    "load_profile": "load-profile points were then outside correction settlement",
}


def exact(value: Decimal, least_places: int) -> Decimal:
    """Drops trailing zeros, down to `least_places` decimals. Nothing is rounded."""
    return rounded(value, max(least_places, -int(value.normalize(EXACT).as_tuple().exponent)))


def kwh(value: Decimal, sign: str = "") -> str:
    return f"{exact(value, 0):{sign if value else ''},f} kWh"


def euros(value: Decimal | None, sign: str = "+") -> str:
    return "no price" if value is None else f"{rounded(value):{sign if rounded(value) else ''},f} €"


def cents(values: Iterable[Decimal | None]) -> list[Decimal | None]:
    return [None if value is None else rounded(value) for value in values]


def party(party_id: str, names: Mapping[str, str]) -> str:
    return f"{names[party_id]} ({party_id})" if party_id in names else party_id


def total(values: Iterable[Decimal | None]) -> Decimal | None:
    """Sums the values, or returns None if any is unknown."""
    listed = list(values)
    return None if None in listed else exact_sum(value for value in listed if value is not None)


def aligned(values: Sequence[Decimal | None], least_places: int) -> list[Decimal | None]:
    """Gives a column one number of decimals: the fewest that lose nothing."""
    places = max((-int(exact(value, least_places).as_tuple().exponent) for value in values if value), default=0)
    return [None if value is None else rounded(value, max(places, least_places)) for value in values]


def time(moment: datetime | None) -> str:
    if moment is None:
        return "as settled"
    return moment.astimezone(FINLAND).strftime("%Y-%m-%d %H:%M:%S").removesuffix(":00")


def clock(moment: datetime) -> str:
    return moment.astimezone(FINLAND).strftime("%H:%M")


def times(moments: Sequence[datetime | None]) -> str:
    """Writes the one time, or the first and the last."""
    dated = sorted(moment for moment in moments if moment)
    if not dated or dated[0] == dated[-1]:
        return time(dated[0] if dated else None)
    return f"{time(dated[0])} to {time(dated[-1])}"


def days(first: date, last: date | None) -> str:
    return str(first) if first == last else f"{first}..{last or ''}"
