"""Parses XML within limits. With no DOCTYPE there are no entities to expand, and nothing to fetch."""

import io
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import islice
from typing import TypeAlias

from lxml import etree

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.ingest.readers.values.times import parse_instant
from vartti.market.calendar import HOUR, QUARTER, Instant

Element: TypeAlias = etree._Element
INTERVAL_LENGTHS = {"PT15M": QUARTER, "PT60M": HOUR, "PT1H": HOUR}
_ELEMENTS_IN_ENVELOPE = 200
_instant = lru_cache(256)(parse_instant)


def first_names(file: str, content: bytes, most_bytes: int | None = None) -> list[etree.QName]:
    """Checks a document, and returns the names of its first elements, which tell what it is."""
    if len(content) > (most_bytes := most_bytes or limits.XML_BYTES):
        raise Refusal(f"{file} is XML of more than {most_bytes // limits.MB} MB. Split it into smaller messages.")
    if b"<html" in content[:1000].lower():
        raise Refusal(f"{file} is a web page, not data. Download it again, or save the table as xlsx or CSV.")
    try:
        return [etree.QName(element) for element in islice(starts(file, content), _ELEMENTS_IN_ENVELOPE)]
    except ValueError:
        raise Refusal(f"{file} is XML with an undeclared prefix. Get it again as it was sent.") from None


def starts(file: str, content: bytes) -> Iterator[Element]:
    """Yields each element when it starts."""
    found = _events(file, content, "start", None)
    root = next(found)
    if root.getroottree().docinfo.doctype:
        raise Refusal(f"{file} has a DOCTYPE, whose entities are never expanded here. Remove it.")
    yield root
    yield from found


def elements(file: str, content: bytes, *tags: str) -> Iterator[Element]:
    """Yields the elements with these names, each when it ends. It is emptied afterwards, so memory stays small."""
    for element in _events(file, content, "end", tags):
        _check_depth(file, element)
        yield element
        element.clear()


def text_at(parent: Element, namespace: str, path: str) -> str:
    return (parent.findtext(path, namespaces={None: namespace}) or "").strip()


def instant_at(parent: Element, namespace: str, path: str) -> Instant:
    text = text_at(parent, namespace, path)
    try:
        return _instant(text)
    except Unreadable:
        raise Unreadable(f"{path} {shown(text)} is not a time with a zone, from 1990 to 2199.") from None


def _events(file: str, content: bytes, event: str, tags: tuple[str, ...] | None) -> Iterator[Element]:
    events = etree.iterparse(
        io.BytesIO(content),
        (event,),
        tag=tags,
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        yield from (element for _, element in events)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in str(error):
            raise _too_deep(file) from None
        fault = "is broken or cut short, or not in the encoding that it declares"
        raise Refusal(f"{file} is XML that {fault} ({error.msg:.200}). Get it again as it was sent.") from None
    _check_depth(file, events.root)


def _check_depth(file: str, element: Element) -> None:
    levels_left = limits.XML_DEPTH - sum(1 for _ in element.iterancestors())
    if _has_levels(levels_left)(element):
        raise _too_deep(file)


@cache
def _has_levels(count: int) -> etree.XPath:
    return etree.XPath(f"boolean(.{'/*' * count})")


def _too_deep(file: str) -> Refusal:
    return Refusal(f"{file} is XML nested more than {limits.XML_DEPTH} deep. Give the message as it was sent.")
