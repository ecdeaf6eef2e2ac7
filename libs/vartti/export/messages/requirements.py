"""What a Finvoice needs of its parties: to be made at all, and to be marked as following EN 16931."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files

from stdnum import bic
from stdnum.eu import vat
from stdnum.fi import ytunnus

from vartti.export.documents import Party
from vartti.export.files.column_text import NOT_XML, tidy, wrapped
from vartti.export.letters.letter import Letter, account_of

NUMBER_LENGTH, LINE_LENGTH, STREET_LINES = 20, 35, 3
_LARGEST_EUR = 10**15
_SCHEMES = {
    "0216": re.compile(r"0037\d{8}[0-9A-Z]{0,5}"),  # OVT
    "9918": re.compile(r"(?!TE)[A-Z]{2}\d\d[0-9A-Z]{11,30}"),  # IBAN, as consumers' banks give; TE is an operator's own
    "0088": re.compile(r"\d{13}"),  # GLN
}
"""The kinds of electronic address, by their codes in the EAS list."""
_NAMING_ITS_SCHEME = re.compile(r"(0007|0037|0088|0184|0191|0192|0216|9918|9930):(.{2,})")
"""As Peppol writes an address. Besides those above: Sweden's, Denmark's, Estonia's, Norway's and Germany's."""

LACKS = {
    "name": "have no name, so their id stands in for it",
    "address": "have no whole address, which the VAT Act asks for: street, post_code and town",
    "too_long": f"have an address that is cut: Finvoice takes {STREET_LINES} lines of {LINE_LENGTH} characters for the "
    "street, and one for the town",
    "country": "have a country that is not two letters of ISO 3166, such as GB",
    "business_id": "have no valid business_id, which the VAT Act asks of a seller and EN 16931 of a business",
    "bic": "have no valid bic, which a seller's account needs",
    "routing": "have no routing: both ends need einvoice_address and einvoice_operator",
    "scheme": "have an einvoice_address that is no OVT code, IBAN or GLN, and does not name its scheme as 0007:… does",
    "payment_id": f"have no einvoice_payment_id of up to {LINE_LENGTH} characters, without which a bank rejects a "
    "consumer's e-invoice",
    "contact": "have no phone or no email, which a bill must give (Directive 2019/944, annex I)",
    "abroad": "are businesses abroad, and are charged Finnish VAT. Check that. Settlements charge none once "
    "parties gives the supplier reverse_charge",
}
"""What a Finvoice can be made without, though an operator, a bank or the buyer may return it."""
KEEPING_THE_MARK = ("contact", "abroad")


def obstacles(seller: Party, number: str = "", numbered_by: Party | None = None) -> list[str]:
    """Lists the reasons why a seller can make no valid Finvoice, if there are any."""
    found = [] if has_name(seller) else [f"{seller.party_id} has no name in parties"]
    if not account_of(seller.iban):
        found.append(f"{seller.party_id} has no {'valid ' if seller.iban else ''}iban in parties")
    if not fits_as_a_number(number):
        party_id = (numbered_by or seller).party_id
        found.append(f"{party_id} has a number_prefix that does not fit Finvoice's {NUMBER_LENGTH} characters")
    return found


def fits_as_a_number(number: str) -> bool:
    return len(number) <= NUMBER_LENGTH and not NOT_XML.search(number)


def is_too_large(letter: Letter) -> bool:
    return any(abs(amount) >= _LARGEST_EUR for amount in (letter.gross_eur, *(item.net_eur for item in letter.items)))


def lacks(letter: Letter) -> Iterator[tuple[str, str]]:
    """Yields each key of `LACKS` that holds, with the party."""
    sender, recipient, seller = letter.sender, letter.recipient, letter.seller
    for party, is_business in ((sender, True), (recipient, letter.to_a_business)):
        yield from ((lack, party.party_id) for lack in _own_lacks(party, is_business))
    if not bank_code(seller.bic):
        yield "bic", seller.party_id
    if not letter.to_a_business and is_routed(recipient) and not payment_id(seller):
        yield "payment_id", seller.party_id
    if letter.rights and not (sender.phone and sender.email):
        yield "contact", sender.party_id
    if letter.to_a_business and recipient.country_code != "FI" and not letter.reverse_charge:
        yield "abroad", recipient.party_id


def is_complete(letter: Letter) -> bool:
    """Tells whether it may claim to follow EN 16931. Operators reject an invoice that claims so and does not."""
    return all(lack in KEEPING_THE_MARK for lack, _ in lacks(letter))


@lru_cache(maxsize=256)
def _own_lacks(party: Party, is_business: bool) -> list[str]:
    is_cut = len(wrapped(party.street, LINE_LENGTH)) > STREET_LINES or any(
        len(tidy(text)) > LINE_LENGTH for text in (party.town, party.post_code)
    )
    holds = {
        "name": not has_name(party),
        "address": not has_address(party),
        "too_long": is_cut,
        "country": party.country_code not in countries(),
        "business_id": is_business and not tax_code(party.business_id),
        "routing": not is_routed(party),
        "scheme": is_routed(party) and not electronic_address(party)[0],
    }
    return [lack for lack in holds if holds[lack]]


def has_name(party: Party) -> bool:
    return len(tidy(party.name)) >= 2


def has_address(party: Party) -> bool:
    return all(len(tidy(text)) >= 2 for text in (party.street, party.town, party.post_code))


def is_routed(party: Party) -> bool:
    return all(2 <= len(text) <= LINE_LENGTH for text in (electronic_address(party)[1], tidy(party.einvoice_operator)))


@lru_cache(maxsize=256)
def electronic_address(party: Party) -> tuple[str | None, str]:
    """Gives the code of a party's kind of address, if that is known, and the address."""
    compact = tidy(party.einvoice_address).replace(" ", "").upper()
    if named := _NAMING_ITS_SCHEME.fullmatch(compact):
        return named[1], named[2]
    scheme = next((code for code, form in _SCHEMES.items() if form.fullmatch(compact)), None)
    return scheme, compact if scheme else tidy(party.einvoice_address)


def payment_id(seller: Party) -> str | None:
    return text if 0 < len(text := tidy(seller.einvoice_payment_id)) <= LINE_LENGTH else None


@lru_cache(maxsize=1024)
def tax_code(business_id: str | None) -> str | None:
    """Gives the VAT number of a Finnish business id, or the id itself if it is another EU country's VAT number."""
    if not (business_id := tidy(business_id)):
        return None
    if ytunnus.is_valid(business_id):
        return f"FI{ytunnus.compact(business_id)}"
    code = vat.compact(business_id) if vat.is_valid(business_id) else ""
    return code if code[:2] in {*countries(), "EL", "XI"} else None


@lru_cache(maxsize=1024)
def bank_code(given: str | None) -> str | None:
    return bic.compact(given) if given and bic.is_valid(given) else None


@cache
def countries() -> frozenset[str]:
    """Gives ISO 3166's codes, which come with the time zones."""
    return frozenset(re.findall(r"(?m)^[A-Z]{2}", files("tzdata.zoneinfo").joinpath("iso3166.tab").read_text("utf-8")))
