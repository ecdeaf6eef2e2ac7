"""Reads ENTSO-E's A44 document of day-ahead prices."""

import re

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.formats.price_list import PriceList
from vartti.ingest.readers.formats.xml import INTERVAL_LENGTHS, Element, elements, instant_at, text_at
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.market.calendar import instant_text

NAMESPACES = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:"
FINLAND = "10YFI-1--------U"


def read_a44(file: str, content: bytes, namespace: str, options: ReadOptions) -> Batch:
    prices = PriceList(file, options)
    for element in elements(file, content, f"{{{namespace}}}type", f"{{{namespace}}}TimeSeries"):
        try:
            if element.tag.endswith("TimeSeries"):
                _add_series(prices, element, namespace)
            elif (element.text or "").strip() != "A44":
                raise Unreadable(f"The document's type is {shown(element.text or '')}, not A44.")
        except Unreadable as fault:
            remedy = f"Ask ENTSO-E for the day-ahead prices (A44) of {FINLAND}."
            raise Refusal(f"{file}, line {element.sourceline}: {fault} {remedy}") from None
    if not len(prices):
        raise Refusal(f"{file} holds no prices. Ask ENTSO-E for them again.")
    return prices.batch()


def _add_series(prices: PriceList, series: Element, namespace: str) -> None:
    for domain in ("in_Domain.mRID", "out_Domain.mRID"):
        if (zone := text_at(series, namespace, domain)) != FINLAND:
            raise Unreadable(f"The prices are for the zone {shown(zone)}, not Finland.")
    unit = "/".join(text_at(series, namespace, name) for name in ("currency_Unit.name", "price_Measure_Unit.name"))
    if unit.upper() != "EUR/MWH":
        raise Unreadable(f"The prices are in {shown(unit)}, not EUR/MWH.")
    curve = text_at(series, namespace, "curveType") or "A01"
    if curve not in ("A01", "A03"):
        raise Unreadable(f"The curveType {shown(curve)} is neither A01 nor A03.")
    for period in series.iterfind(f"{{{namespace}}}Period"):
        if text_at(series, namespace, "contract_MarketAgreement.type") in ("A01", ""):
            _add_period(prices, period, namespace, repeats=curve == "A03")
        else:
            for point in period.iterfind(f"{{{namespace}}}Point"):
                prices.skip(len(prices) + 1, f"line {point.sourceline}", "of another market than the day-ahead one")


def _add_period(prices: PriceList, period: Element, namespace: str, repeats: bool) -> None:
    """Adds a period's prices. If it `repeats`, each holds until the next position given, or the period's end."""
    start, end = (instant_at(period, namespace, f"timeInterval/{name}") for name in ("start", "end"))
    resolution = text_at(period, namespace, "resolution")
    if resolution not in INTERVAL_LENGTHS:
        raise Unreadable(f"The resolution {shown(resolution)} is neither PT15M nor PT60M.")
    length = INTERVAL_LENGTHS[resolution]
    count = (end - start) // length
    if count > limits.PRICES_IN_DOCUMENT:
        raise Unreadable(f"The period has room for more than {limits.PRICES_IN_DOCUMENT:,} prices.")
    # A position that is in doubt puts the prices that repeat around it in doubt too, so it refuses the file.
    points = []
    for point in period.iterfind(f"{{{namespace}}}Point"):
        given = text_at(point, namespace, "position")
        if not re.fullmatch("[0-9]{1,9}", given) or not 1 <= int(given) <= count:
            raise Unreadable(f"The position {shown(given)} is not in its period from {instant_text(start)}.")
        points.append((int(given), point.sourceline, text_at(point, namespace, "price.amount")))
    points.sort()
    positions = [*(position for position, _, _ in points), count + 1]
    for (position, line, price), following in zip(points, positions[1:], strict=True):
        original = f"line {line}: start {instant_text(start)}, {resolution}, position {position}, price {price:.100}"
        for step in range(position - 1, max(position, following - 1) if repeats else position):
            prices.add_price(len(prices) + 1, original, start + step * length, length, price)
