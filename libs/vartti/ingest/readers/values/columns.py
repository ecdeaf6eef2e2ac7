"""Parses a column's distinct spellings into values of its declared type."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import DAY, FLAG, INSTANT, INT, Column, decimal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.formats import portal
from vartti.ingest.readers.values import ids_and_codes, numbers, sender_rows, times
from vartti.ingest.readers.values.cells import DistinctTexts
from vartti.ingest.readers.values.ids_and_codes import Unreadable
from vartti.ingest.readers.values.locale_hints import LocaleHints
from vartti.ingest.readers.values.row_status import mask
from vartti.ingest.readers.values.units import Unit

_TEXTS = {
    **dict.fromkeys(("name", "street", "town", "number_prefix", "reason"), ids_and_codes.parse_text),
    "datasets": sender_rows.parse_datasets,
    "options": sender_rows.parse_options,
}
"""The columns of text that are no ids."""
_SYNONYMS = {"pt60m": "PT1H", **portal.QUALITIES}
_UNITS = {
    "_c_kwh": ("c/kwh", "snt/kwh"),
    "_eur_per_mwh": ("€/mwh", "eur/mwh", "€"),
    "_eur_kwh": ("€/kwh", "eur/kwh", "€"),
    "_eur_kw": ("€/kw", "eur/kw", "€"),
    "_eur": ("€", "eur"),
    "_kwh": ("kwh",),
    "_mwh": ("mwh",),
    "_wh": ("wh",),
    "_kw": ("kw",),
    "_kva": ("kva",),
    "_pct": ("%",),
    "_fuse_a": ("a",),
}
"""The units that may follow a number, by the ending of its column's name. The first ending that fits holds."""
_ENDED = "last_day has times at which a Finnish day ends. Each was read as the day that it ends, such as {}."
_FEW = 16
"""Up to so many spellings, Python is done before Arrow has compiled a pattern."""


@dataclass(frozen=True)
class Parsed:
    values: pa.Array
    """By spelling: null where it is empty or unreadable."""
    faults: dict[int, Unreadable]
    warnings: list[str]

    @property
    def lacks_only_a_zone(self) -> bool:
        zoneless = any(isinstance(fault, times.ZonelessTime) for fault in self.faults.values())
        return zoneless and self.values.null_count == len(self.values)


def parse_column(
    column: Column, distinct: DistinctTexts, options: ReadOptions, hints: LocaleHints, unit: Unit | None = None
) -> Parsed:
    """Parses each distinct spelling: the ordinary ones at once in Arrow, and the rest one by one in Python."""
    kind = column.type.arrow
    if unit and unit.exponent:  # 6.275 c/kWh has the digits of 62.75 €/MWh, so a unit only moves the decimal mark
        name = unit.name.lower().replace("/", "_")
        column = replace(column, name=name, type=decimal(kind.precision, kind.scale + unit.exponent))
    if column.name == "start":
        distinct = replace(distinct, spellings=times.without_ends(distinct.spellings))
    marks = hints.decimal_marks if distinct.source == pa.string() else "."
    plain = _parse_plain(column, distinct, marks)
    unusual = np.flatnonzero(mask(plain.is_null()))
    parse = _parser(column, distinct.source, options, marks, hints.date_starts_with)
    empty = options.point if column.name == "metering_point_id" else column.default
    values, faults = [], {}
    for at, cell in zip(unusual.tolist(), distinct.spellings.take(unusual).to_pylist(), strict=True):
        try:
            if len(cell) > limits.CELL_CHARACTERS:
                raise Unreadable(f"is longer than {limits.CELL_CHARACTERS:,} characters. Check the row's quotes.")
            text = ids_and_codes.tidy(cell)
            values.append(empty if text is None else parse(text))
        except Unreadable as fault:
            values.append(None)
            faults[at] = fault.with_traceback(None)
    order = np.arange(len(plain))
    order[unusual] = len(plain) + np.arange(len(unusual))
    ended = [_ENDED.format(day) for day in values if isinstance(day, times.EndedDay)]
    return Parsed(pa.concat_arrays([plain, pa.array(values, plain.type)]).take(order).view(kind), faults, ended[:1])


def _parse_plain(column: Column, distinct: DistinctTexts, marks: str) -> pa.Array:
    kind, spellings = column.type.arrow, distinct.spellings
    if len(spellings) <= _FEW:
        return pa.nulls(len(spellings), kind)
    if column.type == INSTANT:
        return times.plain_instants(spellings)
    if pa.types.is_decimal(kind) and column.most is None:
        values = numbers.plain_numbers(spellings, kind, marks)
        return values if column.least is None else pc.if_else(pc.less(values, Decimal(column.least)), None, values)
    if column.name.endswith("_id") and not pa.types.is_floating(distinct.source):
        return pc.if_else(pc.match_substring_regex(spellings, ids_and_codes.PLAIN_ID), spellings, None)
    return pa.nulls(len(spellings), kind)


def _parser(
    column: Column, source: pa.DataType, options: ReadOptions, marks: str, first: str | None
) -> Callable[[str], object]:
    if column.type == INSTANT:
        zone = times.zone_named(options.timezone) if options.timezone else None
        return partial(times.parse_instant, zone=zone, first=first)
    if column.type == DAY:
        return partial(times.parse_day, first=first, last=column.name == "last_day")
    if column.type == FLAG:
        return ids_and_codes.parse_flag
    if column.type == INT or pa.types.is_decimal(column.type.arrow):
        return partial(_number, column, marks)
    if column.choices:
        codes = {code.lower(): code for code in column.choices}
        codes |= {synonym: code for synonym, code in _SYNONYMS.items() if code in column.choices}
        return partial(ids_and_codes.parse_code, codes=codes)
    if column.name == "month":
        return partial(times.parse_month, first=first)
    if column.name in _TEXTS:
        return _TEXTS[column.name]
    if pa.types.is_floating(source):
        return _float_id
    if column.name == "metering_point_id" and options.point:
        return lambda text: options.point if text == "0" else ids_and_codes.parse_id(text)
    return ids_and_codes.parse_id


def _number(column: Column, marks: str, text: str) -> Decimal | int:
    kind = column.type.arrow
    digits, places = (9, 0) if column.type == INT else (kind.precision - kind.scale, kind.scale)
    value = numbers.parse_number(_without_unit(column.name, text), digits, places, marks)
    if column.least is not None and value < column.least:
        fault = "is negative" if value < 0 else "is too small"
        raise Unreadable(f"{fault}. Give a value of at least {column.least}.")
    if column.most is not None and value > column.most:
        raise Unreadable(f"is too large. Give a value of at most {column.most}.")
    return value if places else int(value)


def _without_unit(name: str, text: str) -> str:
    """Strips the column's own unit from a number. Any other unit would change its meaning, and stays."""
    units = next((units for ending, units in _UNITS.items() if f"_{name}".endswith(ending)), ())
    for unit in units:
        if text.lower().endswith(unit):
            return text[: -len(unit)].rstrip()
    return text.removeprefix("€").lstrip() if "€" in units else text


def _float_id(text: str) -> str:
    raise Unreadable("is a floating-point number, which cannot keep an id's digits. Store the column as text.")
