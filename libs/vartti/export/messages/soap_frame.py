"""Puts a Finvoice in the frame and the character set that banks' channels take."""

from lxml import etree
from lxml.builder import ElementMaker

from vartti.export.files.column_text import tidy
from vartti.export.letters.letter import Letter
from vartti.export.messages.finvoice import finvoice, message_id
from vartti.export.messages.requirements import electronic_address
from vartti.market.calendar import Instant, instant_text

_NAMES = {
    "SOAP-ENV": "http://schemas.xmlsoap.org/soap/envelope/",
    "eb": "http://www.oasis-open.org/committees/ebxml-msg/schema/msg-header-2_0.xsd",
    "xlink": "http://www.w3.org/1999/xlink",
}
_SOAP, _EB = (ElementMaker(namespace=_NAMES[prefix], nsmap=_NAMES) for prefix in ("SOAP-ENV", "eb"))
_ENCODING = "ISO-8859-15"


def framed_finvoice(letter: Letter, made_at: Instant) -> bytes:
    """Renders the frame, and after it the invoice as a document of its own. A bank takes the two as one file."""
    ends = [
        _EB(tag, _EB.PartyId(tidy(party_id)), _EB.Role(role))
        for tag, party, own_role in (("From", letter.sender, "Sender"), ("To", letter.recipient, "Receiver"))
        for party_id, role in ((electronic_address(party)[1], own_role), (party.einvoice_operator, "Intermediator"))
    ]
    header = _EB.MessageHeader(
        *ends,
        _EB.CPAId("yoursandmycpa"),
        _EB.ConversationId(),
        _EB.Service("Routing"),
        _EB.Action("ProcessInvoice"),
        _EB.MessageData(_EB.MessageId(message_id(letter)), _EB.Timestamp(instant_text(made_at))),
        _attributes("SOAP-ENV", mustUnderstand="1"),
    )
    schema = _EB.Schema(_attributes("eb", location="http://www.finvoice.info/finvoice.xsd", version="2.0"))
    reference = _EB.Reference(schema, _attributes("eb", id="Finvoice"), _attributes("xlink", href=message_id(letter)))
    body = _SOAP.Body(_EB.Manifest(reference, _attributes("eb", id="Manifest", version="2.0")))
    frame = etree.tostring(
        _SOAP.Envelope(_SOAP.Header(header), body), encoding=_ENCODING, xml_declaration=False, pretty_print=True
    )
    return frame + finvoice(letter, made_at, _ENCODING)


def _attributes(prefix: str, **values: str) -> dict[str, str]:
    return {f"{{{_NAMES[prefix]}}}{name}": value for name, value in values.items()}
