"""Reads Nord Pool's day-ahead prices, in both of its JSON layouts."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from vartti.common.errors import Refusal, some_of
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.formats.price_list import NO_PRICE, RESOLUTIONS, PriceList
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.ingest.readers.values.times import parse_instant

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.S)


def read_json(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    document = _parse(file, content)
    prices = PriceList(file, options)
    for day in (document or [None]) if isinstance(document, list) else [document]:
        for entry in _entries(file, day):
            _add(prices, entry)
    yield prices.batch()


def _parse(file: str, content: bytes) -> Any:
    if len(content) > limits.JSON_BYTES:
        raise Refusal(f"{file} is JSON of more than {limits.JSON_BYTES // limits.MB} MB. Give one market day a file.")
    brackets = np.frombuffer(re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", content)), np.uint8)
    if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0) > limits.JSON_DEPTH:
        raise Refusal(f"{file} is JSON nested more than {limits.JSON_DEPTH} deep. Give Nord Pool's answer as it came.")
    try:
        # Numbers stay text, and so out of floats.
        return json.loads(content, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise Refusal(f"{file} is JSON that breaks on line {error.lineno}: {error.msg}. Download it again.") from None
    except UnicodeError:
        raise Refusal(f"{file} is JSON, but not in Unicode. Download it again, or save it as UTF-8.") from None


def _entries(file: str, day: Any) -> list[Any]:
    entries = _field(day, "multiIndexEntries", list) or _field(day, "multiAreaEntries", list)
    if not isinstance(day, dict) or not {"multiIndexEntries", "multiAreaEntries"} & day.keys():
        raise Refusal(f"{file} is JSON, but not Nord Pool's day-ahead prices. Give other data as CSV or Parquet.")
    if not entries:
        date = shown(_field(day, "deliveryDateCET", str))
        raise Refusal(f"{file} has no prices yet for {date}. Download it again when the day has been published.")
    for key, wanted in (("market", "DayAhead"), ("currency", "EUR")):
        if _field(day, key, str).strip().lower() != wanted.lower():
            raise Refusal(f"{file} has the {key} {shown(_field(day, key, str))}. Download the prices with {wanted}.")
    areas = {area for entry in entries for area in _field(entry, "entryPerArea", dict)}
    if "FI" not in areas:
        raise Refusal(f"{file} has no prices for FI, only for {some_of(map(shown, sorted(areas)))}. Download FI's.")
    if _field(day, "resolutionInMinutes", str) not in ("", "15", "60"):
        minutes = shown(day["resolutionInMinutes"])
        raise Refusal(f"{file} has a resolution of {minutes} minutes, which is no market's. Download it with 15.")
    for state in _field(day, "areaStates", list):
        if "FI" in _field(state, "areas", list) and state.get("state") != "Final":
            raise Refusal(f"{file} has prices that are {shown(_field(state, 'state', str))}. Download the Final ones.")
    return entries


def _add(prices: PriceList, entry: Any) -> None:
    record, original = len(prices) + 1, json.dumps(entry)
    price = _field(entry, "entryPerArea", dict).get("FI")
    ends = []
    for key in ("deliveryStart", "deliveryEnd"):
        try:
            ends.append(parse_instant(_field(entry, key, str)))
        except Unreadable:
            reason = f"{key} {shown(_field(entry, key, str))} is not a time in UTC. Download the file again."
            return prices.reject(record, original, reason)
    if price is None and ends[1] - ends[0] in RESOLUTIONS:
        return prices.skip(record, original, NO_PRICE)
    return prices.add_price(record, original, ends[0], ends[1] - ends[0], str(price).encode(errors="replace").decode())


def _field(parent: Any, key: str, kind: type) -> Any:
    """Returns an object's field if it is of this kind, and otherwise an empty one."""
    value = parent.get(key) if isinstance(parent, dict) else None
    return value if isinstance(value, kind) else kind()
