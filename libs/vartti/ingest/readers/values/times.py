"""Parses days, months and times, as people and spreadsheets write them."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import WrongCall
from vartti.common.schema import INSTANT
from vartti.ingest.readers.values.ids_and_codes import Unreadable, tidy
from vartti.market.calendar import FINLAND, Instant, from_datetime, time_zone

_MONTHS = (
    "jan(uar[iy]?)?|tammi", "feb(ruar[iy]?)?|helmi", "mar(ch|s)?|maalis", "apr(il)?|huhti", "ma[yj]|touko",
    "jun[ei]?|kesä", "jul[yi]?|heinä", "aug(usti?)?|elo", "sep(t|tember)?|syys", "o[ck]t(ober)?|loka",
    "nov(ember)?|marras", "dec(ember)?|joulu",
)  # fmt: skip
"""In English, Swedish and Finnish. A name must fit whole: marras is November."""
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_CLOCKS = {"cet": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
"""As headings use these names: for clocks that keep summer time."""
_HEADINGS_ZONE = re.compile(
    r"""(?<![a-z]) (?: ([cew])es?t | (?:utc|gmt) (?: \ ? ([-+]\d\d?) (?: :?00 )? )? )
        (?! [a-z\d] | \ ? [-+:/] \ ? [-+\d] )  # not part of a word, of minutes or of a pair such as +2/+3""",
    re.X,
)
_MOMENT = re.compile(
    r"""(?: (?: [a-zåäö]{1,8} (?:ai|kko|day|dag) | ma|ti|ke|to|pe|la|su|mon|tue|wed|thu|fri|sat|sun ) [.,]? \  )?
        (?: (?P<y1>\d{4}) (?P<s1>[-/.]) (?P<m1>\d\d?) (?P=s1) (?P<d1>\d\d?)
          | (?P<y2>\d{4}) (?P<m2>\d\d) (?P<d2>\d\d)
          | (?P<d3>\d\d?) (?P<s3>[-/.]) \ ? (?P<m3>\d\d?) (?P=s3) \ ? (?P<y3>\d{4})
          | (?P<d4>\d\d?) \.? [- ] (?P<m4>[a-zä]{3,11}) \.? [- ] (?P<y4>\d{4})
          | (?P<m5>[a-zä]{3,11}) \.? \  (?P<d5>\d\d?) ,? \  (?P<y5>\d{4}) )
        (?: (?: t | ,?\ (?:klo\ )? )
            (?P<hour>\d\d? (?=[:.]) | \d\d) [:.]? (?P<minute>\d\d)
            (?: [:.]? (?P<second>\d\d) (?: [.,] (?P<part>\d{1,9}) )? )?
            (?: \ ? (?P<half>[ap]m) )?
            \ ? (?: \(? (?P<zone>[a-z]{1,4}) \)?
                  | (?:utc|gmt)? (?P<sign>[-+]) (?P<hours>[01]?\d) (?: :? (?P<minutes>[0-5]\d) )? )? )?""",
    re.X | re.A,
)
_PLAIN_INSTANT = r"^20\d\d-\d\d-\d\d[T ]([01]\d|2[0-3]):\d\d:[0-5]\d(\.\d{1,6})?(Z|[-+]0\d:00)$"
_INTERVAL = re.compile(r"( (\d\d?)[:.](\d\d)) ?[-–] ?(\d\d?)[:.](\d\d) *$")
_FEW_INTERVALS = 50


class ZonelessTime(Unreadable):
    def __init__(self) -> None:
        super().__init__("has no time zone. Give one with --timezone, such as Europe/Helsinki or UTC.")


class DoubledTime(Unreadable):
    """A clock time that came twice."""

    def __init__(self, summer: Instant, winter: Instant) -> None:
        super().__init__(
            "is in October's doubled hour, when summer time ends, and the order of the rows does not tell which of "
            "the two is meant. Write it with its offset, or in UTC."
        )
        self.summer, self.winter = summer, winter


class EndedDay(date):
    """A day that was given as the midnight at its end."""


@cache
def zone_named(name: str) -> ZoneInfo:
    """Opens the time zone that a user named, in any letter case."""
    known = {key.lower(): key for key in files("tzdata").joinpath("zones").read_text("utf-8").split()}
    if name.lower() not in known:
        raise WrongCall(f"There is no time zone '{name}'. Give --timezone a name such as Europe/Helsinki or UTC.")
    return time_zone(known[name.lower()])


def zone_in_heading(heading: str) -> str | None:
    """Returns the name of the time zone that a heading states, as `Time (UTC+2)` does, if it states just one."""
    found = _HEADINGS_ZONE.findall(heading[:2000].lower())
    zones = {_CLOCKS[f"{clock}et"] if clock else _fixed_zone(int(hours or 0)) for clock, hours in found}
    return zones.pop() if len(zones) == 1 else None


def _fixed_zone(hours: int) -> str | None:
    return f"Etc/GMT{-hours:+}" if 0 < abs(hours) <= 12 else None if hours else "UTC"  # the database flips the sign


def same_clock(first: str, second: str) -> bool:
    """Tells whether two zones show the same time, in winter and in summer."""
    noons = [datetime(2026, month, 15, 12) for month in (1, 7)]  # noqa: DTZ001
    return all(zone_named(first).utcoffset(noon) == zone_named(second).utcoffset(noon) for noon in noons)


def proven_orders(spellings: pa.Array) -> set[str]:
    """Returns `day` if some date, such as 31/1/2026, can only start with its day, and `month` likewise."""
    past_twelve = r"(1[3-9]|[23]\d)"
    proofs = {"day": rf"^\D*{past_twelve}[-/]\d\d?[-/]\d{{4}}", "month": rf"^\D*\d\d?[-/]{past_twelve}[-/]\d{{4}}"}
    return {first for first, proof in proofs.items() if pc.any(pc.match_substring_regex(spellings, proof)).as_py()}


def without_ends(spellings: pa.Array) -> pa.Array:
    """Cuts the ends off intervals such as `1.2.2026 00:00-01:00`, if the first few show that they are no offsets."""
    found = [_INTERVAL.search(text[:100]) for text in spellings[:_FEW_INTERVALS].to_pylist() if text]
    clocks = {tuple(map(int, each.groups()[1:])) for each in found if each}
    minutes = {((end_hour - hour) * 60 + end_minute - minute) % 1440 for hour, minute, end_hour, end_minute in clocks}
    if len(clocks) > 1 and minutes <= {15, 60}:
        return pc.replace_substring_regex(spellings, _INTERVAL.pattern, r"\1")
    return spellings


def has_24_o_clock(spellings: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(without_ends(spellings), "[Tt ]24[:.]00")).as_py())


def plain_instants(spellings: pa.Array) -> pa.Array:
    """Parses the ordinary spellings all at once, as `parse_instant` would. The others are left null."""
    try:
        return pc.if_else(pc.match_substring_regex(spellings, _PLAIN_INSTANT), spellings, None).cast(INSTANT.arrow)
    except pa.ArrowInvalid:  # such as 30 February
        return pa.nulls(len(spellings), INSTANT.arrow)


def parse_instant(text: str, zone: tzinfo | None = None, first: str | None = None) -> Instant:
    moment = parse_moment(text, first, "a time. Write it as 2026-01-31T22:00:00Z")
    if not 1990 <= moment.year <= 2199:
        raise Unreadable("is outside the years 1990 to 2199. Check the year.")
    if moment.tzinfo:
        return from_datetime(moment)
    if zone is None:
        raise ZonelessTime
    before, after = (from_datetime(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    if before < after:
        raise DoubledTime(before, after)
    if before > after:
        raise Unreadable(f"never was in {zone}: clocks skip that hour when summer time starts. Check --timezone.")
    return before


def parse_day(text: str, first: str | None = None, last: bool = False) -> date:
    """Parses a day, or a midnight. One that is 00:00 as written is how spreadsheets save that very day.

    Any other Finnish midnight comes from a system that counts in instants, where it ends a period's `last` day.
    """
    moment = parse_moment(text, first, "a day. Write it as 2026-01-31 or 31.1.2026")
    if moment.year < 1900:
        raise Unreadable("is before the year 1900. Check the year.")
    if moment.time() == time.min and not re.search("[Tt ]24[:.]?00", text):
        return moment.date()
    if moment.time() != time.min and moment.tzinfo and moment.year < 9999:
        moment = moment.astimezone(FINLAND)
    if moment.time() != time.min:
        raise Unreadable("has a time of day. Write the day alone, as 2026-01-31.")
    return EndedDay.fromordinal(moment.toordinal() - 1) if last else moment.date()


def is_moment(text: str) -> bool:
    """Tells whether a cell holds a date, with any time."""
    try:
        return bool(parse_moment(tidy(_INTERVAL.sub(r"\1", text[:100])) or "", "day", ""))
    except Unreadable:
        return bool(re.match(r"\s*\d\d?/\d\d?/\d{4}\b[^-]*$", text[:100]))  # its month may come first


def parse_month(text: str, first: str | None = None) -> str:
    """Parses a month, or its first day, which is what a spreadsheet makes of it."""
    if parts := re.fullmatch(r"(?P<y>\d{4})[-/](\d\d?)|(\d\d?)[-/.](?P<z>\d{4})", text, re.A):
        text = f"{parts['y'] or parts['z']}-{parts[2] or parts[3]}-1"
    try:
        day = parse_day(text, first)
    except Unreadable:
        day = date.min
    if day.day != 1 or not 2000 <= day.year <= 2199:
        raise Unreadable("is not a month. Write it as 2026-01.")
    return day.isoformat()[:7]


def parse_moment(text: str, first: str | None, wanted: str) -> datetime:
    """Parses a date with any time and zone. `first` says whether `day` or `month` starts 1/2/2026, if known."""
    found = _MOMENT.fullmatch(" ".join(text.lower().split()))
    try:
        if found:
            return datetime(*_date(found, first), tzinfo=_zone(found)) + _time_of_day(found)
    except (ValueError, KeyError, OverflowError):
        pass
    raise Unreadable(why_unreadable(text, wanted))


def why_unreadable(text: str, wanted: str) -> str:
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return "looks like a spreadsheet's number for a date. Format the column as dates, and save again."
    return f"is not {wanted}."


def _date(found: re.Match[str], first: str | None) -> tuple[int, int, int]:
    form = next(form for form in "12345" if found["y" + form])
    name = found["m" + form]
    year, day = int(found["y" + form]), int(found["d" + form])
    month = int(name) if name.isdigit() else _month_named(name)
    if form == "3" and found["s3"] != "." and day != month:
        if first is None and max(day, month) <= 12:
            raise Unreadable("could have the day or the month first. Write the date as 2026-01-31 or 31.1.2026.")
        if first == "month" or (first is None and month > 12):
            return year, day, month
    return year, month, day


def _month_named(name: str) -> int:
    return [bool(re.fullmatch(f"({month})(k|kuu|kuuta)?", name)) for month in _MONTHS].index(True) + 1


def _time_of_day(found: re.Match[str]) -> timedelta:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour, minute, second) > ((12, 59, 59) if found["half"] else (24, 0, 0)):
        raise ValueError
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    micros = int((found["part"] or "").ljust(6, "0")[:6])
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micros)


def _zone(found: re.Match[str]) -> timezone | None:
    if found["zone"]:
        return timezone(timedelta(hours=_OFFSET_HOURS[found["zone"]]))
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return timezone(offset if found["sign"] == "+" else -offset)
    return None
