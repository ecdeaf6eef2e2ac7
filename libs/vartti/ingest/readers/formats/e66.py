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
_INVOICE_RELEVANT = (
    "Some series are marked InvoiceRelevant, which may mean that Datahub has netted or shared them. "
    "If they are an energy community's, void the load: they would get their share twice."
)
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
    parts = (f"{{{MESSAGE}}}{name}" for name in ("Header", "ProcessEnergyContext", "Transaction"))
    for element in elements(file, content, *parts):
        if element.tag.endswith("ProcessEnergyContext"):
            records.warnings += _judge_process(file, element.findtext("{*}EnergyBusinessProcess", "").strip())
            continue
        if element.tag.endswith("Header"):
            registered_at = text_at(element, _HEADER, "RegistrationTimestamp") or text_at(element, _HEADER, "Creation")
            continue
        if not registered_at:
            raise Refusal(f"{file} has no Creation time in its Header, so its values cannot be dated. {_REMEDY}")
        if len(records) >= limits.MESSAGE_BATCH_ROWS:
            yield check_cells(file, MEASUREMENTS, records.cells(), options, LocaleHints(registered=True))
            records, done = Records(*MEASUREMENTS.names), done + len(records)
        _add_series(records, done, element, registered_at)
    if not done + len(records):
        raise Refusal(f"{file} is an E66 message with no values: it has no OBS. {_REMEDY}")
    yield check_cells(file, MEASUREMENTS, records.cells(), options, LocaleHints(registered=True))


def _judge_process(file: str, process: str) -> list[str]:
    """Refuses the series that Datahub has calculated, and warns of those that it has only netted."""
    remedy = "Give the metered values, of the process DH-211 or DH-221 to DH-223."
    if process.startswith("DH-26"):
        shared = "after an energy community's sharing, so they would get their share twice"
        raise Refusal(f"{file} has values of the process {process:.20}, {shared}. {remedy}")
    if process.startswith("DH-5"):
        raise Refusal(f"{file} has settlement results of the process {process:.20}, and no meter values. {remedy}")
    netted = f"The values are of {process:.20}, netted already. Netting them again changes nothing. {remedy}"
    return [netted] if process.startswith("DH-24") else []


def _direction(series: Element, records: Records) -> tuple[str, str]:
    """Returns the areas into and out of which an exchange series flows, if it names two."""
    into, out_of = (text_at(series, _SERIES, f"{way}AreaUsedDomainLocation/Identification") for way in ("In", "Out"))
    kind = text_at(series, _SERIES, "MPDetailMeasurementMeteringPointCharacteristic/MeteringPointType")
    if kind in ("F01", "E18") or into == out_of:
        return "", ""
    if not (into and out_of):
        records.warnings.append("Some series name only one of their two areas, and count in their point's direction.")
        return "", ""
    return into, out_of


def _add_series(records: Records, done: int, series: Element, registered_at: str) -> None:
    point = text_at(series, _SERIES, "MeteringPointUsedDomainLocation/Identification")
    areas = _direction(series, records)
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
    if text_at(series, _SERIES, "InvoiceRelevant") in ("1", "true"):
        records.warnings.append(_INVOICE_RELEVANT)
    positions = Counter(_position(parts) for _, parts in values)
    period: _Period | None = None
    try:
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
                records.add(record, original, (point, *_value(parts, period, positions), registered_at, *areas))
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
