"""Reads Datahub's E66 message of meter values, bare or inside SOAP."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.formats import portal
from vartti.ingest.readers.formats.xml import INTERVAL_LENGTHS, Element, elements, instant_at, text_at
from vartti.ingest.readers.values.cells import Records
from vartti.ingest.readers.values.headers import require_dataset
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.ingest.readers.values.locale_hints import LocaleHints
from vartti.market.calendar import Instant, to_datetime
from vartti.market.datasets import MEASUREMENTS

MESSAGE = "urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:v1"
_HEADER = "urn:fi:Datahub:mif:common:HDR_Header:elements:v1"
_SERIES = "urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:elements:v1"
_PARTS = {f"{{{_SERIES}}}{name}": name for name in ("SEQ", "QTY", "QQ", "QM")}
_ACTIVE = "8716867000030"
_KWH_EXPONENTS = {"Wh": "e-3", "kWh": "", "MWh": "e3", "GWh": "e6"}
_QUALITIES = {
    "": "ok",
    "Z01": "corrected",
    "99": "estimated",
    "56": "estimated",
    "Z02": "uncertain",
    "Z04": "uncertain",
    "21": "uncertain",
}
_REMEDY = "Ask the sender for a corrected message."


@dataclass(frozen=True)
class _Period:
    start: Instant
    end: Instant
    resolution: str
    kwh_exponent: str


def read_e66(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    require_dataset(file, MEASUREMENTS, options)
    records, done, registered_at = Records(*MEASUREMENTS.names), 0, ""
    both_ways = _metered_both_ways(file, content)
    for element in elements(file, content, f"{{{MESSAGE}}}Header", f"{{{MESSAGE}}}Transaction"):
        if element.tag.endswith("Header"):
            registered_at = text_at(element, _HEADER, "RegistrationTimestamp") or text_at(element, _HEADER, "Creation")
            continue
        if not registered_at:
            raise Refusal(f"{file} has no Creation time in its Header, so its values cannot be dated. {_REMEDY}")
        if len(records) >= limits.MESSAGE_BATCH_ROWS:
            yield check_cells(file, MEASUREMENTS, records.cells(), options, LocaleHints(registered=True))
            records, done = Records(*MEASUREMENTS.names), done + len(records)
        _add_series(records, done, element, registered_at, both_ways)
    if not done + len(records):
        raise Refusal(f"{file} is an E66 message with no values: it has no OBS. {_REMEDY}")
    yield check_cells(file, MEASUREMENTS, records.cells(), options, LocaleHints(registered=True))


def _point(series: Element) -> str:
    return text_at(series, _SERIES, "MeteringPointUsedDomainLocation/Identification")


def _metered_both_ways(file: str, content: bytes) -> set[str]:
    if b"InAreaUsed" not in content and b"OutAreaUsed" not in content:
        return set()
    paths = [f"{way}AreaUsedDomainLocation/Identification" for way in ("In", "Out")]
    directions = {
        (_point(series), *(text_at(series, _SERIES, path) for path in paths))
        for series in elements(file, content, f"{{{MESSAGE}}}Transaction")
    }
    return {point for point, count in Counter(point for point, *areas in directions if any(areas)).items() if count > 1}


def _add_series(records: Records, done: int, series: Element, registered_at: str, both_ways: set[str]) -> None:
    point = _point(series)
    product = text_at(series, _SERIES, "ProductIncludedProductCharacteristic/Identification")
    unit = text_at(series, _SERIES, "ProductIncludedProductCharacteristic/UnitType")
    resolution = text_at(series, _SERIES, "ObservationPeriodTimeSeriesPeriod/ResolutionDuration")
    start = text_at(series, _SERIES, "ObservationPeriodTimeSeriesPeriod/Start")
    values = [
        (value.sourceline, {_PARTS[part.tag]: (part.text or "").strip() for part in value.iter(*_PARTS)})
        for value in series.iterfind(f"{{{_SERIES}}}OBS")
    ]
    if not values:
        records.warnings.append(f"The series of {shown(point)} has no values.")
    positions = Counter(_position(parts) for _, parts in values)
    period: _Period | None = None
    try:
        if point in both_ways:
            raise Unreadable("The exchange point has a series each way under one id, and a point measures one way.")
        if positions[0]:
            raise Unreadable("The series has a SEQ of 0, but positions count from 1.")
        period, fault = _period(series, product, unit, resolution), ""
    except Unreadable as error:
        fault = f"{error} {_REMEDY}"
    about = f"{point:.100}, Start {start:.40}, {resolution:.40}, {unit:.40}"
    for line, parts in values:
        record = done + len(records) + 1
        original = f"line {line}: {about}, " + ", ".join(f"{name} {text}" for name, text in parts.items())
        if product in portal.REACTIVE_PRODUCTS:
            records.skip(record, original, portal.REACTIVE)
        elif period is None:
            records.reject(record, original, fault)
        else:
            try:
                records.add(record, original, (point, *_value(parts, period, positions), registered_at))
            except Unreadable as error:
                records.reject(record, original, f"{error} {_REMEDY}")


def _period(series: Element, product: str, unit: str, resolution: str) -> _Period:
    if product != _ACTIVE:
        raise Unreadable(f"The product {shown(product)} is not active energy, {_ACTIVE}.")
    if unit not in _KWH_EXPONENTS:
        raise Unreadable(f"The unit {shown(unit)} is none of {', '.join(_KWH_EXPONENTS)}.")
    if resolution not in INTERVAL_LENGTHS:
        raise Unreadable(f"The resolution {shown(resolution)} is neither PT15M nor PT1H.")
    start, end = (instant_at(series, _SERIES, f"ObservationPeriodTimeSeriesPeriod/{end}") for end in ("Start", "End"))
    return _Period(start, end, resolution, _KWH_EXPONENTS[unit])


def _position(parts: dict[str, str]) -> int | None:
    text = parts.get("SEQ", "")
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None


def _value(parts: dict[str, str], period: _Period, positions: Counter[int | None]) -> tuple[str, str, str, str]:
    """Returns one observation's start, resolution, kWh and quality."""
    position, length = _position(parts), INTERVAL_LENGTHS[period.resolution]
    if position is None:
        raise Unreadable(f"SEQ {shown(parts.get('SEQ', ''))} is not a position.")
    if positions[position] > 1:
        raise Unreadable(f"SEQ {position} comes more than once in its series.")
    if period.start + position * length > period.end:
        raise Unreadable(f"SEQ {position} reaches past its period's End.")
    start = to_datetime(period.start + (position - 1) * length).isoformat()
    if "QM" in parts:
        if "QTY" in parts:
            raise Unreadable("The value has a QTY, though its QM says that it is missing.")
        return start, period.resolution, "", "missing"
    if parts.get("QQ", "") not in _QUALITIES:
        raise Unreadable(f"QQ {shown(parts['QQ'])} is not a known code.")
    quantity = parts.get("QTY", "")
    return start, period.resolution, quantity and quantity + period.kwh_exponent, _QUALITIES[parts.get("QQ", "")]
