"""Checks the arguments that callers pass, and converts them to Vartti's own types."""

import os
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

from vartti.common.errors import WrongCall
from vartti.common.place import Place
from vartti.market.calendar import (
    Day,
    Instant,
    day_at,
    days_of_month,
    month_of,
    now,
    parse_day,
    parse_instant,
    parse_month,
)

Ids: TypeAlias = str | Iterable[str] | None
Time: TypeAlias = str | datetime
Days: TypeAlias = str | date | tuple[str | date, str | date]
Number: TypeAlias = str | int | Decimal


def ids(given: Ids) -> list[str]:
    """Lists the ids, each once. One id counts as a list of it, not of its letters."""
    if given is None:
        return []
    if isinstance(given, str | Integral) and not isinstance(given, bool):
        return [str(given)]
    if not isinstance(given, Iterable):
        raise WrongCall(f"{given!r} is neither text nor a list. Give an id or a week as text, or a list of them.")
    return list(dict.fromkeys(map(str, given)))


def instant_or_none(given: Time | None) -> Instant | None:
    return None if given is None else parse_instant(given)


def day_or_none(given: str | date | None) -> Day | None:
    return None if given is None else parse_day(given)


def month(given: str) -> str:
    """Parses a month. `latest` is the newest that has ended, so that a scheduler need not work it out."""
    return month_of(days_of_month(month_of(day_at(now())))[0] - 1) if given == "latest" else parse_month(given)


def number_or_none(given: Number | None) -> Decimal | None:
    if given is None:
        return None
    try:
        if (number := Decimal(str(given).replace(",", "."))).is_finite() and abs(number.adjusted()) < 18:
            return number
    except InvalidOperation:
        pass
    raise WrongCall(f"'{given}' is not a number. Write it as 4.25.")


def whole_number(given: object, flag: str, least: int, most: int | None = None) -> int:
    if isinstance(given, Integral) and not isinstance(given, bool):
        number = int(given)
        if least <= number and (most is None or number <= most):
            return number
    wanted = f", {least} or more" if most is None else f" from {least} to {most:,}"
    raise WrongCall(f"{flag} cannot be {given!r}. Give a whole number{wanted}.")


def reason(given: str) -> str:
    if not isinstance(given, str) or not given.strip():
        raise WrongCall("The reason is empty. Say why, for whoever reads the journal later.")
    return given


def local_path(given: str | os.PathLike[str], what: str) -> Path:
    """Refuses a URI, which Python would take for a folder named after its scheme."""
    if Place.of(given).path is None or os.fspath(given).startswith("file:"):
        raise WrongCall(f"{what} must be on this machine or a mount, and {os.fspath(given)} is a URI. Give a path.")
    return Path(given).expanduser()


def renamings(given: Mapping[str, str] | Ids) -> tuple[str, ...]:
    """Lists each THEIRS=OURS, which may also be given as a dictionary."""
    return tuple(ids(map("=".join, given.items()) if isinstance(given, Mapping) else given))
