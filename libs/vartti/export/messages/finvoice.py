"""Renders a letter as Finvoice 3.0, with what the VAT Act (section 209 e) and EN 16931 ask for.

Sections are those of Finance Finland's implementation guidelines. Every text goes through `_text`, which escapes
quotes too (9.3). An element tree would not, and is slower.
"""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import lru_cache
from hashlib import sha256
from xml.sax.saxutils import escape

from vartti.export.documents import Party
from vartti.export.files.column_text import tidy, wrapped
from vartti.export.letters.item import Item
from vartti.export.letters.letter import Letter, account_of
from vartti.export.messages.requirements import (
    LINE_LENGTH,
    STREET_LINES,
    bank_code,
    countries,
    electronic_address,
    fits_as_a_number,
    has_address,
    has_name,
    is_complete,
    is_routed,
    payment_id,
    tax_code,
)
from vartti.market.calendar import Instant, instant_text
from vartti.market.money import EXACT, rounded

_HEAD = """<?xml version="1.0" encoding="{encoding}"?>
<?xml-stylesheet type="text/xsl" href="Finvoice.xsl"?>
<Finvoice Version="3.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" \
xsi:noNamespaceSchemaLocation="Finvoice3.0.xsd">
"""
_QUANTITY_LENGTH, _ID_LENGTH, _ARTICLE_LENGTH, _TEXT_LENGTH = 14, 70, 100, 512
_UNIT_CODES = {"kWh": "KWH", "kW": "KWT", "month": "MON", "day": "DAY"}
_DEFINITION_CODES = {"customer": "E1001", "point": "E1002", "point_address": "E1004"}
"""Finnish Energy's, for an electricity bill."""
_QUOTES = {'"': "&quot;", "'": "&apos;"}
_SEPA_TRANSFER = "58"


def finvoice(letter: Letter, made_at: Instant, encoding: str = "UTF-8") -> bytes:
    """Renders a letter, which must have its terms, and a seller with no `obstacles`."""
    parts = (
        _HEAD.format(encoding=encoding),
        _routing(letter, made_at),
        _seller(letter.seller),
        _maker(letter.sender) if letter.is_self_billed else "",
        _text("InvoiceRecipientLanguageCode", letter.words.language.upper()),
        _party("Buyer", letter.buyer),
        _details(letter),
        _if_given("VirtualBankBarcode", letter.barcode),
        *(_row(letter, item, position) for position, item in enumerate(letter.items, start=1)),
        _payment(letter),
        "</Finvoice>\n",
    )
    return "".join(parts).encode(encoding, "xmlcharrefreplace")


def message_id(letter: Letter) -> str:
    """Gives an id that no other sender's message has, since an operator refuses one that it has seen (18.2)."""
    assert letter.terms
    return f"{letter.terms.reference}-{sha256(letter.sender.party_id.encode()).hexdigest()[:16]}"


def _routing(letter: Letter, made_at: Instant) -> str:
    if not (is_routed(letter.sender) and is_routed(letter.recipient)):
        return ""
    ends = []
    for tag, end, party in (("Sender", "From", letter.sender), ("Receiver", "To", letter.recipient)):
        scheme, address = electronic_address(party)
        identifier = _text(f"{end}Identifier", address, **{"SchemeID": scheme} if scheme else {})
        operator = _text(f"{end}Intermediator", tidy(party.einvoice_operator))
        ends.append(_group(f"Message{tag}Details", identifier, operator))
    message = _text("MessageIdentifier", message_id(letter)), _text("MessageTimeStamp", instant_text(made_at))
    mark = _text("SpecificationIdentifier", "EN16931") if is_complete(letter) else ""
    return _group("MessageTransmissionDetails", *ends, _group("MessageDetails", *message, mark))


@lru_cache(maxsize=256)
def _seller(party: Party) -> str:
    phone = _if_given("SellerPhoneNumberIdentifier", party.phone, LINE_LENGTH)
    email = _if_given("SellerEmailaddressIdentifier", party.email, _ID_LENGTH)
    account = ""
    if code := bank_code(party.bic):
        number = _text("SellerAccountID", account_of(party.iban) or "", IdentificationSchemeName="IBAN")
        account = _group("SellerAccountDetails", number, _text("SellerBic", code, IdentificationSchemeName="BIC"))
    contact = _group("SellerCommunicationDetails", phone, email)
    return _party("Seller", party) + contact + _group("SellerInformationDetails", account)


def _party(side: str, party: Party) -> str:
    address = ""
    if has_address(party):
        address = _group(
            f"{side}PostalAddressDetails",
            *(_text(f"{side}StreetName", line) for line in wrapped(party.street, LINE_LENGTH)[:STREET_LINES]),
            _text(f"{side}TownName", wrapped(party.town, LINE_LENGTH)[0]),
            _text(f"{side}PostCodeIdentifier", wrapped(party.post_code, LINE_LENGTH)[0]),
            _text("CountryCode", party.country_code) if party.country_code in countries() else "",
        )
    details = _group(
        f"{side}PartyDetails",
        _if_given(f"{side}PartyIdentifier", party.business_id, LINE_LENGTH),
        *(_text(f"{side}OrganisationName", line) for line in wrapped(_name(party), _ID_LENGTH)),
        _if_given(f"{side}OrganisationTaxCode", tax_code(party.business_id)),
        address,
    )
    return details + _if_given(f"{side}OrganisationUnitNumber", electronic_address(party)[1], LINE_LENGTH)


def _maker(party: Party) -> str:
    names = (_text("InvoiceSenderOrganisationName", line) for line in wrapped(_name(party), LINE_LENGTH))
    identifier = _if_given("InvoiceSenderPartyIdentifier", party.business_id, LINE_LENGTH)
    return _group("InvoiceSenderPartyDetails", identifier, *names)


def _name(party: Party) -> str:
    return tidy(party.name if has_name(party) else party.party_id).ljust(2, ".")


def _details(letter: Letter) -> str:
    assert letter.terms
    words, days, stopped = letter.words, letter.days, letter.stops
    if letter.gross_eur < 0:
        code, un_code, kind = "INV02", "381", "cancellation_invoice" if stopped else "credit_note"
    else:
        code, un_code, kind = ("INV07", "389", "self_billed") if letter.is_self_billed else ("INV01", "380", "invoice")
    earlier = [number for number in (letter.cancels, letter.replaces, *letter.corrects) if number]
    originals = list(filter(fits_as_a_number, earlier))
    definitions, long_facts = _definitions(letter)
    named = [f"{words('corrects')}: {', '.join(earlier)}"] if originals != earlier else []
    texts = (letter.title, *letter.paragraphs, *named, *long_facts, *_compared(letter), *letter.notes, *letter.closing)
    return _group(
        "InvoiceDetails",
        _text("InvoiceTypeCode", code, CodeListAgencyIdentifier="SPY"),
        _text("InvoiceTypeCodeUN", un_code),
        _text("InvoiceTypeText", words(kind).upper()),
        _text("OriginCode", "Cancel" if stopped else "Original"),
        _if_given("InvoicedObjectID", letter.point_id, _ID_LENGTH),
        _text("InvoiceNumber", letter.terms.number),
        _day("InvoiceDate", letter.terms.invoice_day),
        *(_text("OriginalInvoiceNumber", number) for number in originals[:1]),
        _day("OriginalInvoiceDate", stopped.invoice_day) if stopped and originals else "",
        *(_group("OriginalInvoiceReference", _text("InvoiceNumber", number)) for number in originals[1:]),
        *([_day("InvoicingPeriodStartDate", days[0]), _day("InvoicingPeriodEndDate", days[1])] if days else []),
        _if_given("AgreementIdentifier", letter.contract_id, _ID_LENGTH),
        *definitions,
        _euros("RowsTotalVatExcludedAmount", letter.net_eur),
        _euros("InvoiceTotalVatExcludedAmount", letter.net_eur),
        _euros("InvoiceTotalVatAmount", letter.vat_eur),
        _euros("InvoiceTotalVatIncludedAmount", letter.gross_eur),
        *(
            _group(
                "VatSpecificationDetails",
                _euros("VatBaseAmount", line.net_eur),
                _text("VatRatePercent", _number(line.vat_pct)),
                _text("VatCode", _vat_code(letter, line.vat_pct)),
                _euros("VatRateAmount", line.vat_eur),
                "" if line.vat_pct else _text("VatFreeText", letter.why_no_vat or words("no_vat")),
            )
            for line in letter.vat_lines
        ),
        *map(_free_text, texts),
        _group("PaymentTermsDetails", _day("InvoiceDueDate", (stopped or letter.terms).due_day)),
    )


def _definitions(letter: Letter) -> tuple[list[str], list[str]]:
    """Renders the facts that have no element of their own. Gives those that are too long for one as sentences."""
    if letter.point_id is None and letter.contract_id is None:
        return [], []
    facts = {"customer": letter.recipient.party_id, "point": letter.point_id, "contract": letter.contract_id}
    coded = [(_DEFINITION_CODES.get(key), letter.words(key), text) for key, text in {**facts, **letter.about}.items()]
    definitions, too_long = [], []
    for code, label, given in (*coded, *((None, *figure) for figure in letter.figures)):
        if len(text := tidy(given)) > _ID_LENGTH:
            too_long.append(f"{label}: {text}")
        elif text:
            header = _text("DefinitionHeaderText", label, **{"DefinitionCode": code} if code else {})
            definitions.append(_group("DefinitionDetails", header, _text("DefinitionValue", text)))
    return definitions, too_long


def _compared(letter: Letter) -> Iterator[str]:
    """Words each row of the comparison as a sentence, since not every bank shows a specification."""
    (title, *heading), *rows = letter.comparison or [[""]]
    yield from [f"{title}:"] * bool(rows)
    for name, *cells in rows:
        said = (f"{label.lower()} {cell}" for label, cell in zip(heading, cells, strict=True) if cell)
        yield f"{name}: {'; '.join(said)}"


def _row(letter: Letter, item: Item, position: int) -> str:
    """Renders a line. EN 16931 allows no negative price (BR-27), so the quantity bears the sign."""
    words, name = letter.words, tidy(item.name)
    if priced := _priced(item):
        (quantity, per, price), said = priced, None
        unit = {"QuantityUnitCode": item.unit_text(words), "QuantityUnitCodeUN": _UNIT_CODES[item.unit]}
    else:
        quantity, per, price = "-1" if item.net_eur < 0 else "1", 1, item.net_eur.copy_abs()
        unit = {"QuantityUnitCode": words("unit_piece"), "QuantityUnitCodeUN": "C62"}
        said = " × ".join(filter(None, (item.quantity_text(words), item.price_text(words))))
    return _group(
        "InvoiceRow",
        _text("ArticleName", name[:_ARTICLE_LENGTH].rstrip()),
        _if_given("ArticleDescription", name) if len(name) > _ARTICLE_LENGTH else "",
        _text("InvoicedQuantity", quantity, **unit),
        _euros("UnitPriceAmount", price, 5),
        _euros("UnitPriceNetAmount", price, 5),
        "" if letter.to_a_business else _euros("UnitPriceVatIncludedAmount", rounded(item.with_vat(price), 5), 5),
        _text("UnitPriceBaseQuantity", str(per), **unit) if per > 1 else "",
        _text("RowPositionIdentifier", str(position)),
        _if_given("RowFreeText", said),
        _text("RowVatRatePercent", _number(item.vat_pct)),
        _text("RowVatCode", _vat_code(letter, item.vat_pct)),
        _euros("RowVatExcludedAmount", item.net_eur),
    )


def _priced(item: Item) -> tuple[str, int, Decimal] | None:
    """Gives a quantity, how many units the price is for, and that price, if such fit the format and give the amount."""
    if item.quantity is None or item.price_eur is None or item.price_eur < 0:
        return None
    quantity = rounded(item.quantity, 6 if abs(item.quantity) < 10**6 else 3)
    # A price has at most five decimals, which for energy are mostly enough only by the thousand.
    for zeros in (0, 3, 6) if len(text := _number(quantity)) <= _QUANTITY_LENGTH else ():
        price = rounded(item.price_eur, 5 + zeros)
        if item.is_made_by(price, quantity) and (zeros or item.unit != "kWh" or price == item.price_eur):
            return (text, 10**zeros, scaled) if (scaled := price.scaleb(zeros, EXACT)) < 10**14 else None
    return None


def _payment(letter: Letter) -> str:
    """A bank stops the cancelled bill's payment only if it gets that bill's reference and due day again (10.8)."""
    assert letter.terms
    seller, paid = letter.seller, letter.stops or letter.terms
    return _group(
        "EpiDetails",
        _group(
            "EpiIdentificationDetails",
            _day("EpiDate", letter.terms.invoice_day),
            _text("EpiReference", paid.reference),
        ),
        _payee(seller),
        _group(
            "EpiPaymentInstructionDetails",
            _if_given("EpiPaymentInstructionId", payment_id(seller)),
            _text("EpiRemittanceInfoIdentifier", paid.reference, IdentificationSchemeName="SPY"),
            _euros("EpiInstructedAmount", letter.gross_eur),
            _text("EpiCharge", "SHA", ChargeOption="SHA"),
            _day("EpiDateOptionDate", paid.due_day),
            _text("EpiPaymentMeansCode", _SEPA_TRANSFER),
        ),
    )


@lru_cache(maxsize=256)
def _payee(seller: Party) -> str:
    code = bank_code(seller.bic)
    bank = _text("EpiBfiIdentifier", code, IdentificationSchemeName="BIC") if code else ""
    name = _text("EpiNameAddressDetails", wrapped(_name(seller), LINE_LENGTH)[0])  # all that a payment carries
    account = _text("EpiAccountID", account_of(seller.iban) or "", IdentificationSchemeName="IBAN")
    bank = _group("EpiBfiPartyDetails", bank) or "<EpiBfiPartyDetails/>\n"
    return _group("EpiPartyDetails", bank, _group("EpiBeneficiaryPartyDetails", name, account))


def _vat_code(letter: Letter, vat_pct: Decimal) -> str:
    return "AE" if letter.reverse_charge else "S" if vat_pct else "E"


def _text(tag: str, text: str, **attributes: str) -> str:
    opening = "".join([tag, *(f' {name}="{escape(value, _QUOTES)}"' for name, value in attributes.items())])
    return f"<{opening}>{escape(text, _QUOTES)}</{tag}>\n"


def _group(tag: str, *elements: str) -> str:
    """Leaves an element with nothing in it out (9.2)."""
    return f"<{tag}>\n{content}</{tag}>\n" if (content := "".join(elements)) else ""


def _if_given(tag: str, text: str | None, longest: int = _TEXT_LENGTH) -> str:
    return _text(tag, text) if 0 < len(text := tidy(text)) <= longest else ""


@lru_cache(maxsize=256)
def _free_text(text: str) -> str:
    return "".join(_text("InvoiceFreeText", line) for line in wrapped(text, _TEXT_LENGTH))


def _euros(tag: str, amount: Decimal, places: int = 2) -> str:
    text = f"{amount or amount.copy_abs():.{places}f}".replace(".", ",")
    return f'<{tag} AmountCurrencyIdentifier="EUR">{text}</{tag}>\n'


def _number(value: Decimal) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".").replace(".", ",")


def _day(tag: str, day: date) -> str:
    return f'<{tag} Format="CCYYMMDD">{day:%Y%m%d}</{tag}>\n'
