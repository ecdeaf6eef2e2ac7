"""Turns E66's series into cells. Python only lists their elements, and the values are worked out as arrays."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from lxml import etree

from vartti.ingest.readers.formats import portal
from vartti.ingest.readers.formats.xml import INTERVAL_LENGTHS, Element, instant_at, text_at
from vartti.ingest.readers.values.cells import Cells, DistinctTexts
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.market.calendar import Instant
from vartti.market.datasets import DIRECTION
from vartti.rules.arrays.arrow import Flags, Ints, integers

REMEDY = "Ask the sender for a corrected message."
_SERIES = "urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:elements:v1"
_OBS = f"{{{_SERIES}}}OBS"
_PARTS = ("SEQ", "QTY", "QQ", "QM")
_PART_NUMBERS = {f"{{{_SERIES}}}{name}": at for at, name in enumerate(_PARTS, -len(_PARTS))}
_NO_PARTS = [None] * len(_PARTS)
_NOT_VALUES = etree.XPath("*[not(self::e:OBS)]", namespaces={"e": _SERIES})
_ACTIVE = "8716867000030"
_KWH_EXPONENTS = {"Wh": "e-3", "kWh": "", "MWh": "e3", "GWh": "e6"}
_QUALITIES = {
    "": "ok",
    "Z01": "corrected",
    **dict.fromkeys(("99", "56"), "estimated"),
    **dict.fromkeys(("Z02", "Z04", "21"), "uncertain"),
}
_INVOICE_RELEVANT = (
    "Some series are marked InvoiceRelevant, which may mean that Datahub has netted or shared them. "
    "If they are an energy community's, void the load: they would get their share twice."
)


class _Series(NamedTuple):
    """What a series says of all its values."""

    metering_point_id: str
    registered_at: str
    to_area_id: str
    from_area_id: str
    about: str
    """For the text of its bad rows."""
    is_reactive: bool
    resolution: str = ""
    kwh_exponent: str = ""
    start: Instant = 0
    end: Instant = 0
    length: int = 1
    fault: str = ""


_NO_SERIES = _Series("", "", "", "", "", False)


class Observations:
    """The `OBS` elements of some series. They are numbered from `before` + 1."""

    def __init__(self, before: int, with_lines: bool) -> None:
        self.before, self._with_lines = before, with_lines
        self.warnings: list[str] = []
        self._series: list[_Series] = []
        self._sizes: list[int] = []
        self._lines: list[int] = []
        self._parts: list[str | None] = []
        """Each value's `_PARTS`, one value after the other."""

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, transaction: Element, registered_at: str) -> None:
        """Takes a series' values, and spoils its element."""
        self._series.append(series := _series(transaction, registered_at, self.warnings))
        for other in _NOT_VALUES(transaction):
            transaction.remove(other)
        lines, parts, before = self._lines, self._parts, len(self)
        for element in transaction.iter(_OBS, *_PART_NUMBERS):
            if (at := _PART_NUMBERS.get(element.tag)) is None:
                lines.append(element.sourceline)
                parts += _NO_PARTS
            else:
                parts[at] = element.text or ""
        self._sizes.append(len(self) - before)
        if len(self) == before:
            self.warnings.append(f"The series of {shown(series.metering_point_id)} has no values.")

    def cells(self) -> Cells:
        series = np.repeat(np.arange(len(self._series)), self._sizes)
        heads = pa.table(list(zip(*self._series or [_NO_SERIES], strict=True)), _Series._fields)
        texts = pc.utf8_trim_whitespace(pa.array(self._parts, pa.string()))
        parts = pa.table({name: texts[at :: len(_PARTS)] for at, name in enumerate(_PARTS)})
        values = pa.table([*parts.columns, *heads.take(series).columns], [*_PARTS, *_Series._fields])
        is_number = pc.match_substring_regex(values["SEQ"].fill_null(""), r"^[0-9]{1,9}$")
        position = integers(pc.if_else(is_number, values["SEQ"], "-1").cast(pa.int64()))
        quality = pa.array(_QUALITIES.values()).take(pc.index_in(values["QQ"].fill_null(""), pa.array(_QUALITIES)))
        quality = pc.if_else(values["QM"].is_valid(), "missing", quality)
        unread, faults = _faults(values, series, position, np.asarray(quality.is_null()))

        starts = integers(values["start"]) + np.where(unread, 0, position - 1) * integers(values["length"])
        coded = pa.array(starts, pa.timestamp("us")).dictionary_encode()
        in_utc = pc.binary_join_element_wise(coded.dictionary.cast(pa.string()), "Z", "")
        kwh = pc.binary_join_element_wise(values["QTY"], values["kwh_exponent"], "")
        columns = {name: values[name] for name in ("metering_point_id", "resolution", "registered_at", *DIRECTION)}
        columns |= {"kwh": pc.if_else(pc.equal(values["QTY"], ""), "", kwh), "quality": quality}

        def original(at: int) -> str:
            said = ", ".join(f"{name} {parts[name][at]}" for name in _PARTS if parts[name][at].is_valid)
            return f"{f'line {self._lines[at]}: ' * self._with_lines}{self._series[series[at]].about}, {said}"

        return Cells(
            {name: DistinctTexts.of(column.combine_chunks()) for name, column in columns.items()}
            | {"start": DistinctTexts(in_utc, coded.indices.to_numpy())},
            self.before + 1 + np.arange(len(series)),
            lambda positions: list(map(original, positions)),
            faults,
            dict.fromkeys(np.flatnonzero(values["is_reactive"]).tolist(), portal.REACTIVE),
            list(dict.fromkeys(self.warnings)),
        )


def _faults(values: pa.Table, series: Ints, position: Ints, has_odd_code: Flags) -> tuple[Flags, dict[int, str]]:
    """Marks the values that are bad or left out, and gives each bad one's first fault."""
    _, nth, counts = np.unique((series << 32) + position, return_inverse=True, return_counts=True)
    room = (integers(values["end"]) - integers(values["start"])) // integers(values["length"])
    has_both = pc.and_(values["QM"].is_valid(), values["QTY"].is_valid())
    checks = {
        "The series has a SEQ of 0, but positions count from 1.": np.isin(series, series[position == 0]),
        "{fault}": np.asarray(pc.not_equal(values["fault"], "")),
        "SEQ {SEQ} is not a position.": position < 0,
        "SEQ {position} comes more than once in its series.": counts[nth] > 1,
        "SEQ {position} reaches past its period's End.": position > room,
        "The value has a QTY, though its QM says that it is missing.": np.asarray(has_both),
        "QQ {QQ} is not a known code.": has_odd_code,
    }
    unread, faults = np.array(values["is_reactive"], bool), {}
    for reason, breached in checks.items():
        for at in np.flatnonzero(breached & ~unread).tolist():
            codes = {name: shown(values[name][at].as_py() or "") for name in ("SEQ", "QQ")}
            faults[at] = f"{reason.format(position=position[at], fault=values['fault'][at], **codes)} {REMEDY}"
        unread |= breached
    return unread, faults


def _series(transaction: Element, registered_at: str, warnings: list[str]) -> _Series:
    def text(path: str) -> str:
        return text_at(transaction, _SERIES, path)

    point, period = text("MeteringPointUsedDomainLocation/Identification"), "ObservationPeriodTimeSeriesPeriod"
    product, unit = (text(f"ProductIncludedProductCharacteristic/{name}") for name in ("Identification", "UnitType"))
    resolution = text(f"{period}/ResolutionDuration")
    if text("InvoiceRelevant") in ("1", "true"):
        warnings.append(_INVOICE_RELEVANT)
    about = f"{point:.100}, Start {text(f'{period}/Start'):.40}, {resolution:.40}, {unit:.40}"
    series = _Series(point, registered_at, *_direction(text, warnings), about, product in portal.REACTIVE_PRODUCTS)
    try:
        if product != _ACTIVE:
            raise Unreadable(f"The product {shown(product)} is not active energy, {_ACTIVE}.")
        if unit not in _KWH_EXPONENTS:
            raise Unreadable(f"The unit {shown(unit)} is none of {', '.join(_KWH_EXPONENTS)}.")
        if resolution not in INTERVAL_LENGTHS:
            raise Unreadable(f"The resolution {shown(resolution)} is neither PT15M nor PT1H.")
        start, end = (instant_at(transaction, _SERIES, f"{period}/{end}") for end in ("Start", "End"))
    except Unreadable as fault:
        return series._replace(fault=str(fault))
    length, exponent = INTERVAL_LENGTHS[resolution], _KWH_EXPONENTS[unit]
    return series._replace(resolution=resolution, kwh_exponent=exponent, start=start, end=end, length=length)


def _direction(text: Callable[[str], str], warnings: list[str]) -> tuple[str, str]:
    """Returns the areas into and out of which an exchange series flows, if it names two."""
    into, out_of = (text(f"{way}AreaUsedDomainLocation/Identification") for way in ("In", "Out"))
    if into == out_of or text("MPDetailMeasurementMeteringPointCharacteristic/MeteringPointType") in ("F01", "E18"):
        return "", ""
    if not (into and out_of):
        warnings.append("Some series name only one of their two areas, and count in their point's direction.")
        return "", ""
    return into, out_of
