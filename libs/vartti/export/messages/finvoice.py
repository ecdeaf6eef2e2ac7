"""Renders a letter as Finvoice 3.0, with what the VAT Act (section 209 e) and EN 16931 ask for."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from lxml import etree
from lxml.builder import E
from stdnum import bic, iban
from stdnum.eu import vat
from stdnum.fi import ytunnus

from vartti.export.documents import Party
from vartti.export.files.column_text import NOT_XML
from vartti.export.letters.letter import Item, Letter, is_account
from vartti.market.calendar import Instant, instant_text
from vartti.market.money import rounded

_NUMBER_LENGTH, _QUANTITY_LENGTH = 20, 14
_LARGEST_EUR = 10**15
_UNIT_CODES = {"kWh": "KWH", "kW": "KWT", "month": "MON", "day": "DAY"}
_SEPA_TRANSFER = "58"

Elements = list[etree._Element]

LACKS = {
    "name": "have no name, so their id stands in for it",
    "address": "have no whole address, which the VAT Act asks for: street, post_code and town",
    "business_id": "have no valid business_id, which the VAT Act asks of a seller and EN 16931 of a business",
    "routing": "have no routing, nor with it EN 16931's mark: both ends need einvoice_address and einvoice_operator",
    "abroad": "are businesses abroad, and are charged Finnish VAT. Check that. Settlements charge none once "
    "parties gives the supplier reverse_charge",
}
"""What a Finvoice can be made without, though an operator or the buyer may return it."""


def obstacles(seller: Party, number: str = "") -> list[str]:
    """Lists the reasons why a seller can make no valid Finvoice, if there are any."""
    found = [] if has_name(seller) else [f"{seller.party_id} has no name in parties"]
    if not is_account(seller.iban or ""):
        found.append(f"{seller.party_id} has no {'valid ' if seller.iban else ''}iban in parties")
    if len(number) > _NUMBER_LENGTH or NOT_XML.search(number):
        found.append(f"{seller.party_id} has a number_prefix that does not fit Finvoice's {_NUMBER_LENGTH} characters")
    return found


def is_too_large(letter: Letter) -> bool:
    return any(abs(amount) >= _LARGEST_EUR for amount in (letter.gross_eur, *(item.net_eur for item in letter.items)))


def lacks(letter: Letter) -> Iterator[tuple[str, str]]:
    """Yields each key of `LACKS` that holds, with the party."""
    for party, is_business in ((letter.sender, True), (letter.recipient, letter.to_a_business)):
        holds = {
            "name": not has_name(party),
            "address": not _has_address(party),
            "business_id": is_business and not _tax_code(party.business_id),
            "routing": not is_routed(party),
            "abroad": party is letter.recipient
            and is_business
            and party.country_code != "FI"
            and not letter.reverse_charge,
        }
        yield from ((lack, party.party_id) for lack in LACKS if holds[lack])


def has_name(party: Party) -> bool:
    return len(tidy(party.name)) >= 2


def is_routed(party: Party) -> bool:
    return all(2 <= len(tidy(text)) <= 35 for text in (party.einvoice_address, party.einvoice_operator))


def finvoice(letter: Letter, made_at: Instant, encoding: str = "UTF-8") -> bytes:
    """Renders a letter, which must have its terms, and a sender with no `obstacles`."""
    assert letter.terms and letter.sender.iban
    seller, terms, account = letter.sender, letter.terms, iban.compact(letter.sender.iban)
    banks = _bank_codes(seller.bic)
    accounts = [
        E.SellerAccountDetails(
            E.SellerAccountID(account, IdentificationSchemeName="IBAN"),
            E.SellerBic(code, IdentificationSchemeName="BIC"),
        )
        for code in banks
    ]
    payment = E.EpiDetails(
        E.EpiIdentificationDetails(_day("EpiDate", terms.invoice_day), E.EpiReference(terms.reference)),
        E.EpiPartyDetails(
            E.EpiBfiPartyDetails(*(E.EpiBfiIdentifier(code, IdentificationSchemeName="BIC") for code in banks)),
            E.EpiBeneficiaryPartyDetails(
                E.EpiNameAddressDetails(tidy(seller.name)[:35]),
                E.EpiAccountID(account, IdentificationSchemeName="IBAN"),
            ),
        ),
        E.EpiPaymentInstructionDetails(
            E.EpiRemittanceInfoIdentifier(terms.reference, IdentificationSchemeName="SPY"),
            _euros("EpiInstructedAmount", letter.gross_eur),
            E.EpiCharge("SHA", ChargeOption="SHA"),
            _day("EpiDateOptionDate", terms.due_day),
            E.EpiPaymentMeansCode(_SEPA_TRANSFER),
        ),
    )
    root = E.Finvoice(
        *_routing(letter, terms.reference, made_at),
        *_party("Seller", seller),
        *map(E.SellerInformationDetails, accounts),
        E.InvoiceRecipientLanguageCode(letter.words.language.upper()),
        *_party("Buyer", letter.recipient),
        _details(letter),
        *_if_given("VirtualBankBarcode", letter.barcode),
        *(_row(letter, item, position) for position, item in enumerate(letter.items, start=1)),
        payment,
        Version="3.0",
    )
    return etree.tostring(root, xml_declaration=True, encoding=encoding, pretty_print=True)


def _details(letter: Letter) -> etree._Element:
    assert letter.terms
    is_credit, days = letter.gross_eur < 0, letter.days
    return E.InvoiceDetails(
        E.InvoiceTypeCode("INV02" if is_credit else "INV01"),
        E.InvoiceTypeCodeUN("381" if is_credit else "380"),
        E.InvoiceTypeText(letter.words("credit_note" if is_credit else "invoice").upper()),
        E.OriginCode("Original"),
        *_if_given("InvoicedObjectID", letter.point_id, 70),
        E.InvoiceNumber(letter.terms.number),
        _day("InvoiceDate", letter.terms.invoice_day),
        *_if_given("OriginalInvoiceNumber", letter.cancels or letter.replaces, _NUMBER_LENGTH),
        *([_day("InvoicingPeriodStartDate", days[0]), _day("InvoicingPeriodEndDate", days[1])] if days else []),
        *_if_given("AgreementIdentifier", letter.contract_id, 70),
        _euros("RowsTotalVatExcludedAmount", letter.net_eur),
        _euros("InvoiceTotalVatExcludedAmount", letter.net_eur),
        _euros("InvoiceTotalVatAmount", letter.vat_eur),
        _euros("InvoiceTotalVatIncludedAmount", letter.gross_eur),
        *(
            E.VatSpecificationDetails(
                _euros("VatBaseAmount", line.net_eur),
                E.VatRatePercent(_number(line.vat_pct)),
                E.VatCode(_vat_code(letter, line.vat_pct)),
                _euros("VatRateAmount", line.vat_eur),
                *_if_given("VatFreeText", None if line.vat_pct else letter.why_no_vat or letter.words("no_vat"), 70),
            )
            for line in letter.vat_lines
        ),
        *(E.InvoiceFreeText(tidy(text)[:512]) for text in (letter.title, *letter.paragraphs, *letter.notes)),
        E.PaymentTermsDetails(_day("InvoiceDueDate", letter.terms.due_day)),
    )


def _row(letter: Letter, item: Item, position: int) -> etree._Element:
    """Renders a line. EN 16931 allows no negative price (BR-27), so the quantity bears the sign."""
    words = letter.words
    quantity = "" if item.quantity is None else _number(rounded(item.quantity, 6 if abs(item.quantity) < 10**6 else 3))
    if item.price_eur is not None and item.price_eur >= 0 and len(quantity) <= _QUANTITY_LENGTH:
        unit = {"QuantityUnitCode": item.unit_text(words), "QuantityUnitCodeUN": _UNIT_CODES[item.unit]}
        # A price has at most five decimals, which for energy are enough only by the thousand.
        per = 1000 if item.price_eur != rounded(item.price_eur, 5) else 1
        price, said = rounded(Fraction(item.price_eur) * per, 5), None
    else:
        unit = {"QuantityUnitCode": words("unit_piece"), "QuantityUnitCodeUN": "C62"}
        quantity, per, price = "-1" if item.net_eur < 0 else "1", 1, item.net_eur.copy_abs()
        said = item.quantity_text(words)
    price_text = f"{price:.5f}".replace(".", ",")
    return E.InvoiceRow(
        E.ArticleName(tidy(item.name)[:100]),
        E.InvoicedQuantity(quantity, **unit),
        *(E(tag, price_text, AmountCurrencyIdentifier="EUR") for tag in ("UnitPriceAmount", "UnitPriceNetAmount")),
        *([E.UnitPriceBaseQuantity(str(per), **unit)] if per > 1 else []),
        E.RowPositionIdentifier(str(position)),
        *_if_given("RowFreeText", said),
        E.RowVatRatePercent(_number(item.vat_pct)),
        E.RowVatCode(_vat_code(letter, item.vat_pct)),
        _euros("RowVatExcludedAmount", item.net_eur),
    )


def _vat_code(letter: Letter, vat_pct: Decimal) -> str:
    return "AE" if letter.reverse_charge else "S" if vat_pct else "E"


def _routing(letter: Letter, reference: str, made_at: Instant) -> Elements:
    seller, buyer = letter.sender, letter.recipient
    if not (is_routed(seller) and is_routed(buyer)):
        return []
    sender = E.FromIdentifier(tidy(seller.einvoice_address)), E.FromIntermediator(tidy(seller.einvoice_operator))
    receiver = E.ToIdentifier(tidy(buyer.einvoice_address)), E.ToIntermediator(tidy(buyer.einvoice_operator))
    message = E.MessageDetails(
        E.MessageIdentifier(reference), E.MessageTimeStamp(instant_text(made_at)), E.SpecificationIdentifier("EN16931")
    )
    return [E.MessageTransmissionDetails(E.MessageSenderDetails(*sender), E.MessageReceiverDetails(*receiver), message)]


def _party(side: str, party: Party) -> Elements:
    """Renders a party. A name or a street is cut to the schema's length, but an id that is too long is left out."""
    details = [
        *_if_given(f"{side}PartyIdentifier", party.business_id, 35),
        E(f"{side}OrganisationName", tidy(party.name if has_name(party) else party.party_id)[:70].ljust(2, ".")),
        *_if_given(f"{side}OrganisationTaxCode", _tax_code(party.business_id)),
    ]
    if _has_address(party):
        address = {"StreetName": party.street, "TownName": party.town, "PostCodeIdentifier": party.post_code}
        lines = (E(f"{side}{tag}", tidy(text)[:35]) for tag, text in address.items())
        details.append(E(f"{side}PostalAddressDetails", *lines, E.CountryCode(party.country_code)))
    return [E(f"{side}PartyDetails", *details), *_if_given(f"{side}OrganisationUnitNumber", party.einvoice_address, 35)]


def _has_address(party: Party) -> bool:
    return all(len(tidy(text)) >= 2 for text in (party.street, party.town, party.post_code))


@lru_cache(maxsize=1024)
def _tax_code(business_id: str | None) -> str | None:
    """Gives the VAT number of a Finnish business id, or the id itself if it is another EU country's VAT number."""
    if ytunnus.is_valid(business_id := tidy(business_id)):
        return f"FI{ytunnus.compact(business_id)}"
    return vat.compact(business_id) if business_id and vat.is_valid(business_id) else None


@lru_cache(maxsize=1024)
def _bank_codes(given: str | None) -> tuple[str, ...]:
    return (bic.compact(given),) if given and bic.is_valid(given) else ()


def _if_given(tag: str, text: str | None, longest: int = 512) -> Elements:
    return [E(tag, text)] if 0 < len(text := tidy(text)) <= longest else []


def tidy(text: str | None) -> str:
    return " ".join(NOT_XML.sub(" ", text).split()) if text else ""


def _euros(tag: str, amount: Decimal) -> etree._Element:
    return E(tag, f"{amount or amount.copy_abs():.2f}".replace(".", ","), AmountCurrencyIdentifier="EUR")


def _number(value: Decimal) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".").replace(".", ",")


def _day(tag: str, day: date) -> etree._Element:
    return E(tag, day.strftime("%Y%m%d"), Format="CCYYMMDD")
