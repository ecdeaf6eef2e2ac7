"""Renders an invoice or credit note as Finvoice 3.0."""

from datetime import date
from decimal import Decimal

from lxml import etree
from lxml.builder import E
from stdnum import bic, iban
from stdnum.fi import ytunnus

from vartti.market.calendar import instant_text
from vartti.reports.export.documents import Figures, IssuedInvoice, Party, Stamp
from vartti.reports.export.files.column_text import NOT_XML
from vartti.reports.export.words import Words

_NUMBER_LENGTH = 20
_LARGEST_EUR = 10**15
Elements = list[etree._Element]


def obstacles(invoice: IssuedInvoice, seller: Party, buyer: Party) -> list[str]:
    """Lists the reasons why no valid Finvoice can be made, if there are any."""
    found = [f"{party.party_id} has no name in parties" for party in (seller, buyer) if len(_tidy(party.name)) < 2]
    if not seller.iban or not iban.is_valid(seller.iban):
        found.append(f"{seller.party_id} has no {'valid ' if seller.iban else ''}iban in parties")
    number = invoice.number or ""
    if len(number) > _NUMBER_LENGTH or NOT_XML.search(number):
        found.append(f"{seller.party_id} has a number_prefix that does not fit Finvoice's {_NUMBER_LENGTH} characters")
    if any(abs(amount) >= _LARGEST_EUR for amount in (invoice.gross_eur, *(line.net_eur for line in invoice.lines))):
        found.append(f"an invoice of {seller.party_id} is too large for the format")
    return found


def is_routed(party: Party) -> bool:
    return all(2 <= len(_tidy(text)) <= 35 for text in (party.einvoice_address, party.einvoice_operator))


def finvoice(
    stamp: Stamp, invoice: IssuedInvoice, seller: Party, buyer: Party, figures: Figures, words: Words
) -> bytes:
    """Renders an invoice, which must have its number and no `obstacles`."""
    assert invoice.number and invoice.reference and invoice.invoice_day and invoice.due_day and seller.iban
    title = _tidy(words("article", run=stamp.name))
    details = E.InvoiceDetails(
        E.InvoiceTypeCode("INV01" if invoice.status == "invoice" else "INV02"),
        E.InvoiceTypeText(words(invoice.status).upper()),
        E.OriginCode("Original"),
        E.InvoiceNumber(invoice.number),
        _day("InvoiceDate", invoice.invoice_day),
        _day("InvoicingPeriodStartDate", figures.first_day),
        _day("InvoicingPeriodEndDate", figures.last_day),
        _euros("InvoiceTotalVatExcludedAmount", invoice.net_eur),
        _euros("InvoiceTotalVatAmount", invoice.vat_eur),
        _euros("InvoiceTotalVatIncludedAmount", invoice.gross_eur),
        *(
            E.VatSpecificationDetails(
                _euros("VatBaseAmount", line.net_eur),
                E.VatRatePercent(_rate(line.vat_pct)),
                E.VatCode("S"),
                _euros("VatRateAmount", line.vat_eur),
            )
            for line in invoice.lines
        ),
        E.PaymentTermsDetails(_day("InvoiceDueDate", invoice.due_day)),
    )
    rows = [
        E.InvoiceRow(
            E.ArticleName(title[:100]),
            E.RowVatRatePercent(_rate(line.vat_pct)),
            E.RowVatCode("S"),
            _euros("RowVatAmount", line.vat_eur),
            _euros("RowVatExcludedAmount", line.net_eur),
        )
        for line in invoice.lines
    ]
    bank = [bic.compact(seller.bic)] if seller.bic and bic.is_valid(seller.bic) else []
    payment = E.EpiDetails(
        E.EpiIdentificationDetails(_day("EpiDate", invoice.invoice_day), E.EpiReference(invoice.reference)),
        E.EpiPartyDetails(
            E.EpiBfiPartyDetails(*(E.EpiBfiIdentifier(code, IdentificationSchemeName="BIC") for code in bank)),
            E.EpiBeneficiaryPartyDetails(
                E.EpiNameAddressDetails(_tidy(seller.name)[:35]),
                E.EpiAccountID(iban.compact(seller.iban), IdentificationSchemeName="IBAN"),
            ),
        ),
        E.EpiPaymentInstructionDetails(
            E.EpiRemittanceInfoIdentifier(invoice.reference, IdentificationSchemeName="SPY"),
            _euros("EpiInstructedAmount", invoice.gross_eur),
            E.EpiCharge("SHA", ChargeOption="SHA"),
            _day("EpiDateOptionDate", invoice.due_day),
        ),
    )
    parties = (*_party("Seller", seller), *_party("Buyer", buyer))
    root = E.Finvoice(*_routing(stamp, invoice.reference, seller, buyer), *parties, details, *rows, payment)
    root.set("Version", "3.0")
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _routing(stamp: Stamp, reference: str, seller: Party, buyer: Party) -> Elements:
    if not (is_routed(seller) and is_routed(buyer)):
        return []
    sender = E.FromIdentifier(_tidy(seller.einvoice_address)), E.FromIntermediator(_tidy(seller.einvoice_operator))
    receiver = E.ToIdentifier(_tidy(buyer.einvoice_address)), E.ToIntermediator(_tidy(buyer.einvoice_operator))
    message = E.MessageDetails(E.MessageIdentifier(reference), E.MessageTimeStamp(instant_text(stamp.at)))
    return [E.MessageTransmissionDetails(E.MessageSenderDetails(*sender), E.MessageReceiverDetails(*receiver), message)]


def _party(side: str, party: Party) -> Elements:
    """Renders a party. A name or a street is cut to the schema's length, but an id that is too long is left out."""
    name, business_id, unit = _tidy(party.name), _tidy(party.business_id), _tidy(party.einvoice_address)
    details = [E(f"{side}PartyIdentifier", business_id)] if 0 < len(business_id) <= 35 else []
    details.append(E(f"{side}OrganisationName", name[:70]))
    if ytunnus.is_valid(business_id):
        details.append(E(f"{side}OrganisationTaxCode", f"FI{ytunnus.compact(business_id)}"))
    address = {"StreetName": party.street, "TownName": party.town, "PostCodeIdentifier": party.post_code}
    if all(len(_tidy(text)) >= 2 for text in address.values()):
        lines = (E(f"{side}{tag}", _tidy(text)[:35]) for tag, text in address.items())
        details.append(E(f"{side}PostalAddressDetails", *lines))
    units = [E(f"{side}OrganisationUnitNumber", unit)] if 0 < len(unit) <= 35 else []
    return [E(f"{side}PartyDetails", *details), *units]


def _tidy(text: str | None) -> str:
    return " ".join(NOT_XML.sub(" ", text or "").split())


def _euros(tag: str, amount: Decimal) -> etree._Element:
    return E(tag, f"{amount:.2f}".replace(".", ","), AmountCurrencyIdentifier="EUR")


def _rate(vat_pct: Decimal) -> str:
    return f"{vat_pct:.2f}".rstrip("0").rstrip(".").replace(".", ",")


def _day(tag: str, day: date) -> etree._Element:
    return E(tag, day.strftime("%Y%m%d"), Format="CCYYMMDD")
