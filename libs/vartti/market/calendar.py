"""The Finnish calendar.

Inside Vartti a day and an instant are plain integers, as in Arrow and Parquet: they are quick, and no machine's time
zone can reach them.
"""

import re
import time
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import cache
from importlib.resources import files
from typing import TypeAlias
from zoneinfo import ZoneInfo

from vartti.common.errors import WrongCall

Day: TypeAlias = int
"""A Finnish calendar day, counted from 1970-01-01."""
Instant: TypeAlias = int
"""Microseconds from 1970-01-01T00:00Z."""
Span: TypeAlias = tuple[Day, Day]
"""A first and a last day, both included."""

SECOND = 1_000_000
QUARTER = 900 * SECOND
HOUR = 4 * QUARTER
MAX_MONTH_DAYS = 31
MAX_QUARTERS = 100
"""The length of the day on which summer time ends."""

AS_SETTLED: Instant = 0
"""The registration time of rows loaded `--as-settled`: before all others."""
END_OF_TIME: Instant = 2**62
OPEN_END: Day = 2_932_896
"""9999-12-31, which stands for an empty `last_day`."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_ORDINAL = _EPOCH.toordinal()


def time_zone(key: str) -> ZoneInfo:
    """Opens a time zone from the tzdata package, since the machine's own zone files may be old or absent."""
    with files("tzdata").joinpath(f"zoneinfo/{key}").open("rb") as file:
        return ZoneInfo.from_file(file, key=key)


FINLAND = time_zone("Europe/Helsinki")


def now() -> Instant:
    return time.time_ns() // 1000


def from_date(value: date) -> Day:
    return value.toordinal() - _EPOCH_ORDINAL


def to_date(day: Day) -> date:
    return date.fromordinal(day + _EPOCH_ORDINAL)


def from_datetime(value: datetime) -> Instant:
    return (value - _EPOCH) // timedelta(microseconds=1)


def to_datetime(instant: Instant) -> datetime:
    return _EPOCH + timedelta(microseconds=instant)


def day_text(day: Day) -> str:
    return to_date(day).isoformat()


def instant_text(instant: Instant) -> str:
    return to_datetime(instant).strftime("%Y-%m-%dT%H:%M:%SZ")


def finnish_time_text(instant: Instant) -> str:
    """Writes an instant for a person, as `2026-04-12 00:00+03:00`. Every flag that takes a time reads that."""
    moment = to_datetime(instant).astimezone(FINLAND)
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def span_text(span: Span) -> str:
    return day_text(span[0]) if span[0] == span[1] else f"{day_text(span[0])}..{day_text(span[1])}"


@cache
def midnight(day: Day) -> Instant:
    """Gives the instant that starts a day."""
    if day >= OPEN_END:
        return END_OF_TIME
    value = to_date(day)
    return from_datetime(datetime(value.year, value.month, value.day, tzinfo=FINLAND))


def day_at(instant: Instant) -> Day:
    return from_date(to_datetime(instant).astimezone(FINLAND).date())


def quarters_in(day: Day) -> int:
    return (midnight(day + 1) - midnight(day)) // QUARTER


@cache
def years_on(day: Day, years: int) -> Day:
    """Gives the same date some years later. For 29 February that is 1 March, unless that year is a leap year too."""
    value = to_date(day)
    return from_date(value.replace(year=value.year + years, day=1)) + value.day - 1


@cache
def month_of(day: Day) -> str:
    """Gives a day's month, written `2026-01`."""
    return day_text(day)[:7]


def days_of_month(month: str) -> Span:
    first = date.fromisoformat(f"{month}-01")
    return from_date(first), from_date((first + timedelta(days=MAX_MONTH_DAYS)).replace(day=1)) - 1


def stretches(days: Iterable[Day]) -> list[Span]:
    """Gathers days into unbroken spans, in order."""
    spans: list[Span] = []
    for day in sorted(set(days)):
        if spans and spans[-1][1] == day - 1:
            spans[-1] = (spans[-1][0], day)
        else:
            spans.append((day, day))
    return spans


def parse_day(value: str | date) -> Day:
    """Parses a day that a caller gave."""
    try:
        return from_date(date.fromisoformat(str(value)))
    except ValueError:
        raise WrongCall(f"'{value}' is not a day. Write it as 2026-01-31.") from None


def parse_span(value: str | date | tuple[str | date, str | date]) -> Span:
    """Parses `FIRST..LAST`, a pair of days, or one day."""
    ends = value if isinstance(value, tuple | list) else str(value).split("..", 1)
    if len(ends) not in (1, 2):
        raise WrongCall(f"'{value}' is not a span of days. Give FIRST..LAST, a pair of days, or one day.")
    first, last = parse_day(ends[0]), parse_day(ends[-1])
    if last < first:
        raise WrongCall(f"The days {span_text((first, last))} end before they begin. Write them as FIRST..LAST.")
    return first, last


def parse_month(value: str) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"2[01]\d\d-(0[1-9]|1[0-2])", value):
        raise WrongCall(f"'{value}' is not a month. Write it as 2026-01.")
    return value


def parse_instant(value: str | datetime) -> Instant:
    """Parses a time that a caller gave. It must name its zone."""
    if value == "now":
        return now()
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1990 <= moment.year < 2200:
        raise WrongCall(
            f"'{value}' is not a time with a zone, from 1990 to 2199. "
            "Write it as 2026-01-31T22:00:00Z, 2026-02-01T00:00+02:00 or now."
        )
    return from_datetime(moment)


def whole_months(days: Span) -> Span:
    """Widens a span to the first day of its first month and the last day of its last."""
    return days_of_month(month_of(days[0]))[0], OPEN_END if days[1] == OPEN_END else days_of_month(month_of(days[1]))[1]
