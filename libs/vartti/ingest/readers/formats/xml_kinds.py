"""Chooses an XML message's reader by its root."""

from collections.abc import Iterator

from vartti.common.errors import Refusal, some_of
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.formats import a44, e66, xml
from vartti.ingest.readers.values.ids_and_codes import shown


def read_xml(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    content = xml.checked_utf8(file, content)
    root = xml.root_name(file, content)
    namespace = root.namespace or ""
    if root.localname == "Publication_MarketDocument" and namespace.startswith(a44.NAMESPACES):
        yield a44.read_a44(file, content, namespace, options)
    elif root.localname == "Acknowledgement_MarketDocument":
        reasons = [
            f"code {reason.findtext('{*}code')}, {' '.join(reason.findtext('{*}text', '').split())}"[:300]
            for reason in xml.elements(file, content, "{*}Reason")
        ]
        raise Refusal(f"{file} is ENTSO-E's answer that it has no prices: {some_of(reasons)}. Ask for them again.")
    elif b"EnergyTimeSeriesMessage" in content and e66.MESSAGE.encode() in content:
        yield from e66.read_e66(file, content, options)
    else:
        raise Refusal(
            f"{file} is XML with the root {shown(root.localname)}, and no E66 or A44 message in its own namespace. "
            "Give one of those as it was sent, or the data as CSV."
        )
