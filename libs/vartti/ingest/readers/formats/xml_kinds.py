"""Chooses an XML message's reader by its root."""

import re
from collections.abc import Iterator

from vartti.common.errors import Refusal, some_of
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.formats import a44, e66, e66_pieces, xml
from vartti.ingest.readers.values.ids_and_codes import shown

_DATAHUB_MESSAGE = re.compile(r"urn:fi:Datahub:mif:\w+:([A-Z]\d\d)_(\w+)")
_REMEDIES = {
    "E58": "Give its points as CSV of the dataset metering_points.",
    "F04": "Give its contracts as CSV of the dataset contracts.",
    "F19": "It holds the results of a correction settlement, which `reconcile --run` holds against a run.",
}


def read_xml(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    if len(content) > limits.XML_BYTES and (
        envelope := e66_pieces.envelope_of(file, content[: limits.HEAD_BYTES], options)
    ):
        yield from e66_pieces.read_in_pieces(
            envelope, (content[at : at + limits.MB] for at in range(0, len(content), limits.MB))
        )
        return
    names = xml.first_names(file, content)
    root, namespace = names[0], names[0].namespace or ""
    datahubs = next(filter(None, (_DATAHUB_MESSAGE.match(name.namespace or "") for name in names)), None)
    if root.localname == "Publication_MarketDocument" and namespace.startswith(a44.NAMESPACES):
        yield a44.read_a44(file, content, namespace, options)
    elif root.localname == "Acknowledgement_MarketDocument":
        reasons = [
            f"code {reason.findtext('{*}code')}, {' '.join(reason.findtext('{*}text', '').split())}"[:300]
            for reason in xml.elements(file, content, "{*}Reason")
        ]
        raise Refusal(f"{file} is ENTSO-E's answer that it has no prices: {some_of(reasons)}. Ask for them again.")
    elif any(name.namespace == e66.MESSAGE for name in names):
        yield from e66.read_e66(file, content, options)
    elif datahubs and datahubs[1] != "E66":
        raise Refusal(
            f"{file} is Datahub's message {datahubs[1]} ({datahubs[2]:.60}), and of Datahub's only E66, meter values, "
            f"is read. {_REMEDIES.get(datahubs[1], 'Give master data as CSV, with the columns in docs/datasets.md.')}"
        )
    else:
        raise Refusal(
            f"{file} is XML with the root {shown(root.localname)}, and no E66 or A44 message in its own namespace. "
            "Give one of those as it was sent, or the data as CSV."
        )
