"""Reads the tables of day-ahead prices that ENTSO-E's and Nord Pool's web sites export, as CSV or in a workbook."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta, tzinfo
from itertools import takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from vartti.common.errors import Refusal, WrongCall
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.csv.layout import DELIMITERS, fields_of, is_blank
from vartti.ingest.readers.formats.price_list import NO_PRICE, RESOLUTIONS, PriceList
from vartti.ingest.readers.values import doubled_hour, times
from vartti.ingest.readers.values.ids_and_codes import Unreadable, folded, shown
from vartti.market.calendar import Instant

_NO_PRICE = {"", "-", "n/a", "n/e"}
_START = re.compile(r"\s*(mtu|delivery.start)\s*(\(.*\))?\s*", re.I)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( \(\w+\))?")


class Row(NamedTuple):
    line: int
    text: str
    fields: list[str]


def is_header(fields: Sequence[str]) -> bool:
    return len(fields) > 1 and any(_START.fullmatch(field[:100]) for field in fields)


def delimiter_of(lines: list[str]) -> str | None:
    """Returns the delimiter if these are the first lines of such an export, and None otherwise."""
    headers = (line for line in lines if re.search("mtu|delivery.start", line, re.I))
    return next((mark for line in headers for mark in DELIMITERS if is_header(fields_of(line, mark) or [])), None)


def read_csv(file: str, content: bytes, delimiter: str, options: ReadOptions) -> Iterator[Batch]:
    if content.count(b"\n") > limits.PRICES_IN_DOCUMENT:
        raise Refusal(f"{file} has more than {limits.PRICES_IN_DOCUMENT:,} prices. Export a shorter time.")
    lines = enumerate((line.lstrip("\ufeff") for line in content.decode().split("\n")), 1)
    rows = [Row(number, line, fields_of(line, delimiter) or []) for number, line in lines if not is_blank(line)]
    yield read_rows(file, rows, options)


def read_rows(file: str, rows: list[Row], options: ReadOptions) -> Batch:
    prices = PriceList(file, options)
    at = next((at for at, row in enumerate(rows) if is_header(row.fields)), 0)
    # A workbook's header takes up to three rows, and comes again for every day.
    header = [rows[at].fields, *(row.fields for row in takewhile(_goes_on_from_header, rows[at + 1 : at + 3]))]
    titles = [row.fields[0] for row in rows[:at] if row.fields]
    columns = _Columns(file, header, titles, options)
    if not columns.names_area:
        prices.warnings.append("The file does not name its bidding zone. It was taken to be Finland.")
    rows = [row for row in rows[at:] if row.fields not in header]
    if other := next((row for row in rows if is_header(row.fields)), None):
        raise Refusal(f"{file} has another header on line {other.line}. Save each export in a file of its own.")
    dated = list(_with_ends(rows, columns, titles))
    starts = [_instant(ends[0], columns.zone) for _, ends in dated]
    doubled = {at: start for at, start in enumerate(starts) if isinstance(start, times.DoubledTime)}
    known = np.array([start if isinstance(start, int) else 0 for start in starts], np.int64)
    resolved = doubled_hour.resolve(known, doubled, np.zeros(len(dated), np.int64))
    for at, (row, ends) in enumerate(dated):
        _add(prices, columns, row, ends, resolved.get(at, starts[at]))
    return prices.batch()


def _goes_on_from_header(row: Row) -> bool:
    return not re.search(r"\d", row.text)


class _Columns:
    def __init__(self, file: str, header: list[list[str]], titles: list[str], options: ReadOptions) -> None:
        headings = [" ".join(cells) for cells in zip_longest(*header, fillvalue="")]

        def find(pattern: str) -> int | None:
            return next((at for at, heading in enumerate(headings) if re.fullmatch(pattern, folded(heading))), None)

        self.file, self.area, self.currency, self.end = file, find("area"), find("currency"), find("deliveryend.*")
        start, price = find("(mtu|deliverystart).*"), find("(bzn.*)?dayaheadpriceeurmwh|fi(price)?eur(mwh)?")
        areas = [cell for cells in header for cell in cells if "|" in cell]
        for area in areas:
            self.require_finland(area)
        if start is None or price is None:
            raise Refusal(f"{file} has no day-ahead price in EUR/MWh for Finland. Export those prices.")
        self.start, self.price = start, price
        self.names_area = bool(areas) or self.area is not None or folded(headings[price]).startswith("fi")
        self.zone = _zone(file, headings[start], titles, options)
        # The old site's last heading is the area, and has no field under it.
        self.widths = range(1 + max(at or 0 for at in (start, price, self.area, self.currency)), len(headings) + 1)

    def require_finland(self, area: str) -> None:
        if area.strip().upper() not in ("BZN|FI", "FI"):
            raise Refusal(f"{self.file} has prices for {shown(area)}, not Finland. Export those of BZN|FI.")


def _zone(file: str, heading: str, titles: list[str], options: ReadOptions) -> tzinfo:
    in_brackets = heading.partition("(")[2].strip(") ")
    stated = times.zone_in_heading(in_brackets or " ".join(titles))
    for name in filter(None, (stated, in_brackets, options.timezone)):
        with suppress(WrongCall):
            return times.zone_named(name)
    raise Refusal(f"{file} names no known time zone in {shown(heading)}. Give it with --timezone.")


def _with_ends(rows: list[Row], columns: _Columns, titles: list[str]) -> Iterator[tuple[Row, list[str]]]:
    """Gives each row its start and end. A workbook has only clock times, and the day in a title or a row above."""
    day = next(filter(None, (_day_of(_split(title)[0]) for title in reversed(titles))), None)
    for row in rows:
        cells = [row.fields[at] for at in (columns.start, columns.end) if at is not None and at < len(row.fields)]
        ends = _split(" - ".join(cells))
        if len(ends) == 1 and sum(map(bool, row.fields)) == 1 and (named := _day_of(ends[0])):
            day = named
        elif day and len(ends) == 2 and all(map(_CLOCK.fullmatch, ends)):
            first, day = day, day + timedelta(days=bool(re.match("0?0:00", ends[1])))
            yield row, [f"{first} {ends[0]}", f"{day} {ends[1]}"]
        else:
            yield row, ends


def _split(interval: str) -> list[str]:
    return [end.strip() for end in re.split(" [-–] ", interval.replace("\xa0", " "))]


def _day_of(text: str) -> date | None:
    return times.parse_moment(text, "day", "").date() if times.is_moment(text) and "9999" not in text else None


def _instant(text: str, zone: tzinfo) -> Instant | Unreadable:
    try:
        return times.parse_instant(text, zone, "day")
    except Unreadable as fault:
        return fault.with_traceback(None)


def _add(prices: PriceList, columns: _Columns, row: Row, ends: list[str], start: Instant | Unreadable) -> None:
    if len(row.fields) < columns.widths.start or any(row.fields[columns.widths.stop - 1 :]):
        return prices.reject(row.line, row.text, "The row's fields do not match the header. Export the file again.")
    if columns.area is not None and row.fields[columns.area].strip():
        columns.require_finland(row.fields[columns.area])
    price = row.fields[columns.price].strip()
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
    length = (last - first) // timedelta(microseconds=1)
    if isinstance(end, times.DoubledTime) and length not in RESOLUTIONS:  # 02:45 is followed by 02:00
        length = end.winter - start
    return prices.add_price(row.line, row.text, start, length, price)
