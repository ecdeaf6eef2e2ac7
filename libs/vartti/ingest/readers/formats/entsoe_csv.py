"""Reads day-ahead prices as exported from ENTSO-E's web site, old and new."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo

import numpy as np

from vartti.common.errors import Refusal, WrongCall
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.csv.layout import DELIMITERS, fields_of, is_blank
from vartti.ingest.readers.csv.text import decoded
from vartti.ingest.readers.formats.price_list import NO_PRICE, RESOLUTIONS, PriceList
from vartti.ingest.readers.values import doubled_hour, times
from vartti.ingest.readers.values.headers import folded
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.market.calendar import Instant

_ZONES = {"cet": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
_NO_PRICE = {"", "-", "n/a", "n/e"}
_MTU = re.compile(r"\s*mtu\s*(?:\((.*)\))?\s*", re.I)


@dataclass(frozen=True)
class Row:
    line: int
    text: str
    fields: list[str]


def is_header(fields: list[str]) -> bool:
    return len(fields) > 1 and any(_MTU.fullmatch(field[:100]) for field in fields)


def delimiter_of(lines: list[str]) -> str | None:
    """Returns the delimiter if these are the first lines of such an export, and None otherwise."""
    headers = (line for line in lines if "mtu" in line.lower())
    return next((mark for line in headers for mark in DELIMITERS if is_header(fields_of(line, mark) or [])), None)


def read_csv(file: str, content: bytes, delimiter: str, options: ReadOptions) -> Iterator[Batch]:
    if content.count(b"\n") > limits.PRICES_IN_DOCUMENT:
        raise Refusal(f"{file} has more than {limits.PRICES_IN_DOCUMENT:,} prices. Export a shorter time.")
    lines = enumerate((decoded(line).rstrip("\r").lstrip("\ufeff") for line in content.split(b"\n")), 1)
    rows = [Row(number, line, fields_of(line, delimiter) or []) for number, line in lines if not is_blank(line)]
    yield read_rows(file, rows, options)


def read_rows(file: str, rows: list[Row], options: ReadOptions) -> Batch:
    prices = PriceList(file, options)
    header = next((row for row in rows if is_header(row.fields)), rows[0])
    columns = _Columns(file, header.fields, options)
    if columns.area is None and not columns.names_area:
        prices.warnings.append("The file does not name its bidding zone. It was taken to be Finland.")
    rows = [row for row in rows if row.line > header.line and row.fields != header.fields]
    if other := next((row for row in rows if is_header(row.fields)), None):
        raise Refusal(f"{file} has another header on line {other.line}. Save each export in a file of its own.")
    for row, start in zip(rows, _starts(rows, columns), strict=True):
        _add(prices, columns, row, start)
    return prices.batch()


class _Columns:
    def __init__(self, file: str, headings: list[str], options: ReadOptions) -> None:
        def find(pattern: str) -> int | None:
            return next((at for at, heading in enumerate(headings) if re.fullmatch(pattern, folded(heading))), None)

        self.file, self.area, self.currency = file, find("area"), find("currency")
        interval = next((at for at, heading in enumerate(headings) if _MTU.fullmatch(heading[:100])), None)
        price = find("dayaheadpriceeurmwh")
        if interval is None or price is None:
            raise Refusal(f"{file} is from ENTSO-E, but has no day-ahead price in EUR/MWh. Export those prices.")
        self.interval, self.price = interval, price
        self.zone = _zone(file, headings[interval], options)
        areas = [heading for heading in headings if "|" in heading]
        self.names_area = bool(areas)
        for area in areas:
            self.require_finland(area)
        # The old site's last heading is the area, and has no field under it.
        self.widths = range(1 + max(at or 0 for at in (interval, price, self.area, self.currency)), len(headings) + 1)

    def require_finland(self, area: str) -> None:
        if area.strip().upper() not in ("BZN|FI", "FI"):
            raise Refusal(f"{self.file} has prices for {shown(area)}, not Finland. Export those of BZN|FI.")


def _zone(file: str, heading: str, options: ReadOptions) -> tzinfo:
    name = heading.partition("(")[2].strip(") ").lower()
    if offset := re.fullmatch(r"(?:utc|gmt) ?([-+][01]?\d(?::[0-5]\d)?)", name, re.A):
        return times.parse_moment(f"2000-01-01 00:00{offset[1]}", None, "").tzinfo or UTC
    try:
        return times.zone_named(_ZONES.get(name.split("/")[0], name))
    except WrongCall:
        if options.timezone:
            return times.zone_named(options.timezone)
        raise Refusal(f"{file} names no known time zone in {shown(heading)}. Give it with --timezone.") from None


def _ends(row: Row, columns: _Columns) -> list[str]:
    interval = row.fields[columns.interval] if columns.interval < len(row.fields) else ""
    return [end.strip() for end in re.split(" [-–] ", interval.replace("\xa0", " "))]


def _starts(rows: list[Row], columns: _Columns) -> list[Instant | Unreadable]:
    starts = [_instant(_ends(row, columns)[0], columns.zone) for row in rows]
    doubled = {at: start for at, start in enumerate(starts) if isinstance(start, times.DoubledTime)}
    known = np.array([start if isinstance(start, int) else 0 for start in starts], np.int64)
    resolved = doubled_hour.resolve(known, doubled, np.zeros(len(rows), np.int64))
    return [resolved.get(at, start) for at, start in enumerate(starts)]


def _instant(text: str, zone: tzinfo) -> Instant | Unreadable:
    try:
        return times.parse_instant(text, zone, "day")
    except Unreadable as fault:
        return fault.with_traceback(None)


def _add(prices: PriceList, columns: _Columns, row: Row, start: Instant | Unreadable) -> None:
    if len(row.fields) < columns.widths.start or any(row.fields[columns.widths.stop - 1 :]):
        return prices.reject(row.line, row.text, "The row's fields do not match the header. Export the file again.")
    if columns.area is not None and row.fields[columns.area].strip():
        columns.require_finland(row.fields[columns.area])
    price, ends = row.fields[columns.price].strip(), _ends(row, columns)
    if price.lower() in _NO_PRICE:
        return prices.skip(row.line, row.text, NO_PRICE)
    if columns.currency is not None and row.fields[columns.currency].strip().upper() not in ("EUR", ""):
        return prices.reject(row.line, row.text, "The currency is not EUR. Export the prices in euros.")
    if isinstance(start, Unreadable):
        return prices.reject(row.line, row.text, f"The start {shown(ends[0])} {start}")
    end = _instant(ends[-1], columns.zone)
    if isinstance(end, int) and end - start in RESOLUTIONS:
        return prices.add_price(row.line, row.text, start, end - start, price)
    # Where the clock changes, an end with no mark of its own is on the start's clock.
    try:
        first, last = (times.parse_moment(end, "day", "").replace(tzinfo=None) for end in (ends[0], ends[-1]))
    except Unreadable:
        return prices.reject(row.line, row.text, f"The end {shown(ends[-1])} is not a time. Export the file again.")
    return prices.add_price(row.line, row.text, start, (last - first) // timedelta(microseconds=1), price)
