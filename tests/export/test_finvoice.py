"""Letters as Finvoice. `test_en16931.py` holds the same ones against CEN's rules."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from tests.export.letters import CONSUMER, FARM, SENDER, amounts, bill, correction, network_correction, sale
from tests.export.samples import STAMP, assert_valid, numbers, texts
from tests.shared import needs_shared
from vartti.export.files.column_text import wrapped
from vartti.export.messages.finvoice import finvoice
from vartti.export.messages.lacking import Lacking
from vartti.export.messages.soap_frame import framed_finvoice
from vartti.market.words import LANGUAGES

LONG = CONSUMER._replace(name=" ".join(["Seurakuntayhtymä"] * 9), street="c/o Isännöinti Oy, Pitkänsillankatu 123 B 4")


def whole_letters(language):
    """One of each kind, between parties that lack nothing."""
    large = amounts(kwh="180000.123", energy_eur="8222.31", margin_eur="0", net_eur="8222.31", vat_eur="1973.35")
    nothing = {"lines": [], "corrected_kwh": 0}
    return [
        *(bill("<&>\"'", language), bill(language=language, sign=-1), bill(language=language, to=LONG, replaces="3")),
        bill(language=language, to=FARM, customer_kind="business", energy_price=45_679, **large),
        *(
            correction(language=language)[1],
            correction(language=language, **nothing)[1],
            network_correction(language)[1],
        ),
        *(sale(kind, language, sign) for kind in ("consumer", "business") for sign in (1, -1)),
        *(sale("business", language, sign, energy_eur="1") for sign in (1, -1)),
    ]


def made(letter, formats=("finvoice",)):
    lacking = Lacking()
    return [content for _, content in lacking.finvoices(letter, STAMP.at, formats)], lacking.warnings()


def said(content, *tags):
    return [text for tag in tags for text in texts(content, tag)]


@needs_shared
@pytest.mark.parametrize("language", LANGUAGES)
def test_finvoices_are_valid_and_their_rows_add_up(language):
    for letter in whole_letters(language):
        [content], warnings = made(letter)
        assert_valid("finvoice", content)
        assert [sum(numbers(content, "RowVatExcludedAmount"))] == numbers(content, "RowsTotalVatExcludedAmount")
        assert (texts(content, "SpecificationIdentifier"), warnings) == (["EN16931"], [])
        assert texts(content, "CountryCode") == ["FI", "FI"]
        assert len(texts(content, "InvoicedQuantity")) == len(texts(content, "UnitPriceAmount")) == len(letter.items)


@given(st.integers(1, 10**14), st.integers(-(10**9), 10**11), st.sampled_from([None, 0, 45_679]))
def test_quantity_times_price_gives_the_amount(micro_kwh, cents, price):
    sums = {"kwh": Decimal(micro_kwh).scaleb(-6), "energy_eur": Decimal(cents).scaleb(-2), "margin_eur": None}
    content = finvoice(bill(energy_price=price, **sums), STAMP.at)
    [quantity], [each], [amount] = (
        numbers(content, tag) for tag in ("InvoicedQuantity", "UnitPriceNetAmount", "RowVatExcludedAmount")
    )
    assert abs(quantity * each / sum(numbers(content, "UnitPriceBaseQuantity") or [1]) - amount) <= Decimal("0.01")


def test_a_consumers_invoice_has_what_a_bank_asks_for():
    content = finvoice(bill(product_name="Steady", point_address="Ranta 2"), STAMP.at)
    root = etree.fromstring(content)
    assert [root.find(f".//{end}Identifier").get("SchemeID") for end in ("From", "To")] == ["0216", "9918"]
    assert said(content, "ToIdentifier", "EpiPaymentInstructionId") == ["FI4950009420028730", "SAHKO"]
    assert said(content, "SellerPhoneNumberIdentifier", "SellerEmailaddressIdentifier") == [
        "09 123",
        "help@example.com",
    ]
    assert {"Steady", "Ranta 2"} <= set(texts(content, "DefinitionValue"))
    assert texts(content, "UnitPriceVatIncludedAmount") == ["0,12400", "0,00620"]
    assert root.getprevious().get("href") == "Finvoice.xsl" and "Finvoice3.0.xsd" in root.attrib.values()


def test_a_cancellation_stops_the_payment_where_its_bill_went():
    then = {"sender_then": {"iban": FARM.iban, "bic": None}, "recipient_then": {"einvoice_operator": "OLDBANK"}}
    content = finvoice(bill(sign=-1, **then), STAMP.at)
    assert said(content, "InvoiceTypeCode", "OriginCode", "InvoiceNumber", "OriginalInvoiceNumber") == [
        "INV02",
        "Cancel",
        "7",
        "3",
    ]
    paid = (
        "EpiRemittanceInfoIdentifier",
        "EpiDateOptionDate",
        "EpiAccountID",
        "EpiInstructedAmount",
        "ToIntermediator",
    )
    assert said(content, *paid) == ["10000032", "20240515", FARM.iban, "-13,02", "OLDBANK"]
    for wrong in ({"iban": "FI00"}, {"bic": "x"}, {"einvoice_address": "003"}, {"einvoice_payment_id": "x" * 40}):
        assert finvoice(bill(sign=-1, sender_then=wrong), STAMP.at) == finvoice(bill(sign=-1), STAMP.at)
    of_a_credit = finvoice(sale("consumer", sign=-1), STAMP.at)
    assert said(of_a_credit, "InvoiceTypeCode", "OriginCode", paid[0]) == ["INV01", "Original", "10000074"]


def test_a_business_producer_is_the_seller_with_its_own_account():
    roles = ("SellerOrganisationName", "BuyerOrganisationName", "EpiAccountID", "FromIdentifier")
    for sign, kind in ((1, ["INV07", "389", "9,30"]), (-1, ["INV02", "381", "-9,30"])):
        content = finvoice(sale("business", sign=sign), STAMP.at)
        assert said(content, *roles) == ["Tila Oy", "Verkko Oy", FARM.iban, SENDER.einvoice_address]
        assert said(content, "InvoiceTypeCode", "InvoiceTypeCodeUN", "EpiInstructedAmount") == kind
    files, [warning] = made(sale("business", to=FARM._replace(iban=None)))
    assert files == [] and "c has no iban" in warning


def test_a_correction_names_what_it_corrects():
    content = finvoice(network_correction()[1], STAMP.at)
    assert said(content, "OriginalInvoiceNumber", "InvoiceNumber") == ["2", "7", "5"]
    assert texts(content, "ArticleName") == ["Transfer", "Electricity tax", "Earlier corrections, set off"]
    assert "Electricity tax: billed 22.53 €; right 18.02 €; difference −4.51 €" in texts(content, "InvoiceFreeText")


@needs_shared
@pytest.mark.parametrize(
    ("sender", "recipient", "named"),
    [
        ({}, {"street": None}, "such as c, have no whole address"),
        ({}, {"street": "Katu " * 30}, "such as c, have an address that is cut"),
        ({}, {"country": "UK"}, "such as c, have a country"),
        ({"country": "Suomi"}, {}, "such as dso, have a country"),
        ({}, {"einvoice_address": "TE00370123456700001"}, "such as c, have an einvoice_address"),
        ({}, {"name": None}, "such as c, have no name"),
        ({"bic": None}, {}, "such as dso, have no valid bic"),
        ({"business_id": "1"}, {}, "such as dso, have no valid business_id"),
        ({"einvoice_payment_id": None}, {}, "such as dso, have no einvoice_payment_id"),
    ],
)
def test_an_invoice_that_lacks_a_detail_is_not_marked_and_its_party_is_named(sender, recipient, named):
    [content], [warning] = made(bill(sender=SENDER._replace(**sender), to=CONSUMER._replace(**recipient)))
    assert_valid("finvoice", content)
    assert texts(content, "SpecificationIdentifier") == []
    assert named in warning and "Load what the dataset parties lacks" in warning


def test_a_bill_without_a_phone_is_warned_of_and_keeps_its_mark():
    [content], [warning] = made(bill(sender=SENDER._replace(phone=None)))
    assert texts(content, "SpecificationIdentifier") == ["EN16931"] and "dso, have no phone" in warning


@needs_shared
def test_long_texts_are_whole():
    note, product = " ".join(f"Sana{n}" for n in range(300)), " ".join(["Tuote"] * 30)
    letter = bill(to=LONG, sender=SENDER._replace(bill_note=note), product_name=product)
    letter = replace(letter, items=[letter.items[0]._replace(name=product), *letter.items[1:]], corrects=["9" * 21])
    assert_valid("finvoice", content := finvoice(letter, STAMP.at))
    name, street, free = (
        " ".join(texts(content, tag)) for tag in ("BuyerOrganisationName", "BuyerStreetName", "InvoiceFreeText")
    )
    assert (name, street, texts(content, "ArticleDescription")) == (LONG.name, LONG.street, [product])
    assert note in free and product in free and "9" * 21 in free


@given(st.text("ab ", min_size=2, max_size=150).filter(lambda text: len(text.strip()) > 1))
def test_wrapped_lines_fit_and_have_every_letter(text):
    lines = wrapped(text, 35)
    assert all(2 <= len(line) <= 35 for line in lines)
    assert "".join(lines).replace(" ", "").replace(".", "") == text.replace(" ", "")


def test_a_banks_finvoice_has_a_frame_the_older_encoding_and_an_id_of_its_own():
    content = framed_finvoice(bill("Ääkkönen Oy 王"), STAMP.at)
    assert content.startswith(b"<SOAP-ENV:Envelope") and "Ääkkönen Oy &#29579;".encode("iso-8859-15") in content
    frames = (framed_finvoice(bill(sender=SENDER._replace(party_id=name)), STAMP.at) for name in "ab")
    assert len({texts(frame[: frame.index(b"<?xml")], "MessageId")[0] for frame in frames}) == 2


def test_a_frame_is_never_without_its_receiver():
    [content], warnings = made(bill(to=CONSUMER._replace(einvoice_address=None)), ("finvoice", "finvoice-soap"))
    assert (
        content.startswith(b"<?xml") and "no finvoice-soap for 1 invoice" in warnings[0] and "them: c." in warnings[0]
    )
