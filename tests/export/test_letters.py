"""Bills, corrections and notices as HTML, PDF and Finvoice."""

from datetime import date
from decimal import Decimal

import pypdfium2
import pytest
from lxml import html

from tests.export.samples import DSO, STAMP, assert_valid, numbers, texts
from tests.shared import needs_shared
from vartti.export.documents import Party
from vartti.export.letters.bills import bill_letter
from vartti.export.letters.corrections import correction_letter, notice_letter
from vartti.export.messages.finvoice import finvoice
from vartti.export.messages.lacking import Lacking
from vartti.export.messages.soap_frame import framed_finvoice
from vartti.export.pages.customer import letters_page
from vartti.export.pages.pdf import letter_pdf
from vartti.lake.tables.billing import BILLS
from vartti.market.words import LANGUAGES, Words

TERMS = {"number": "7", "invoice_day": date(2024, 5, 3), "due_day": date(2024, 5, 17), "reference": "10000074"}
ROUTED = {"einvoice_address": "003701120389", "einvoice_operator": "OPERATOR"}


def customer(name):
    return Party("c", name, street="Tie 1", post_code="00100", town="Helsinki", **ROUTED)


def bill(name="Asiakas", language="en", sign=1, **values):
    sums = {"kwh": "100", "energy_eur": "10", "margin_eur": "0.5", "net_eur": "10.5", "vat_eur": "2.52"}
    row = dict.fromkeys(BILLS.names) | TERMS | {key: sign * Decimal(value) for key, value in sums.items()}
    row |= {"dataset": "energy" if sign > 0 else "cancellations", "kind": "energy", "month": "2024-04"}
    row |= {"contract_id": name, "metering_point_id": "643000000000000016", "vat_pct": Decimal(24), "complete": True}
    row |= {"first_day": date(2024, 4, 1), "last_day": date(2024, 4, 30), "daily": [3_000_000] * 20 + [4_000_000] * 10}
    return bill_letter(row | values, DSO._replace(**ROUTED), customer(name), Words(language))


def correction(name="Asiakas", language="en", corrected_kwh=-100):
    """A notice of 100 kWh too much, and the credit note beside it."""
    day, parties = date(2024, 4, 10), (DSO._replace(**ROUTED), customer(name), Words(language))
    row = {"metering_point_id": name, "first_day": day, "last_day": day, "part": "energy", "ground": "old_supplier"}
    line = {"vat_pct": Decimal(24), "net_eur": Decimal("-7.00"), "vat_eur": Decimal("-1.68")}
    credit = (
        row
        | TERMS
        | {
            "subject": "energy",
            "lines": [line],
            "status": "credit_note",
            "delta_kwh": Decimal(corrected_kwh),
            "day": day,
        }
    )
    return [notice_letter(row | {"delta_kwh": Decimal(-100)}, *parties, [credit]), correction_letter(credit, *parties)]


def read(*letters):
    return " ".join(" ".join(html.fromstring(letters_page(STAMP, letters)).find("body").itertext()).split())


def pdf_text(letter):
    return " ".join(
        " ".join(page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(letter_pdf(letter))).split()
    )


@pytest.mark.parametrize("text_of", [read, pdf_text])
def test_a_bill_shows_quantities_prices_and_how_to_pay_unless_it_is_replaced(text_of):
    text = text_of(bill())
    for said in ("100 kWh 10.00 c/kWh 10.00", "100 kWh 0.50 c/kWh 0.50", "Total 13.02", "13.02 c/kWh", "10000074"):
        assert said in text
    assert "421123456000007850000130200000000000000010000074240517" in text.replace(" ", "")
    replaced = text_of(bill(replaced_by="again", in_force=False, complete=False))
    assert ("10000074" in replaced, "again" in replaced.split()) == (False, False)


def test_a_bill_tells_what_it_replaces_or_cancels_and_whether_it_is_only_a_copy():
    assert "Replaces bill 3" in read(bill(replaces="3"))
    cancellation = read(bill(sign=-1, cancels="3"))
    for said in ("Cancellation of an energy bill", "Cancels bill 3", "You receive, with VAT 13.02"):
        assert said in cancellation
    cancelled = read(bill(replaced_by="again", in_force=False, cancelled_by="9"))
    assert ("Document 9 has cancelled this bill" in cancelled, "Reference" in cancelled) == (True, False)
    assert "Do not pay it a second time" in read(bill(stands=True))
    assert read(bill(replaced_by="again", in_force=True)) == read(bill())  # it stands under the later billing


def test_a_notice_agrees_with_the_correction_beside_it():
    assert "Without VAT −7.00 VAT 24 % −1.68 Total −8.68" in read(*correction())
    [[whole], _], [[part], _] = ([one.paragraphs for one in correction(corrected_kwh=kwh)] for kwh in (-100, -60))
    assert ("60 kWh" in whole, "60 kWh" in part) == (False, True)


def test_a_pdf_is_the_same_each_time_and_spells_any_name():
    assert letter_pdf(bill()) == letter_pdf(bill())
    assert "Čuovžža Ŋ <b>" in pdf_text(bill("Čuovžža Ŋ <b>", "sv"))


@needs_shared
@pytest.mark.parametrize("language", LANGUAGES)
def test_finvoices_are_valid_and_their_rows_add_up(language):
    sale = {"kind": "production", "energy_eur": Decimal(-10), "monthly_fee_eur": Decimal(2), "net_eur": Decimal("-7.5")}
    letters = bill("<&>", language), bill(language=language, sign=-1, cancels="3"), correction(language=language)[1]
    for letter in (*letters, bill(language=language, customer_kind="consumer", vat_eur=Decimal("0.48"), **sale)):
        content = finvoice(letter, STAMP.at)
        assert_valid("finvoice", content)
        assert [sum(numbers(content, "RowVatExcludedAmount"))] == numbers(content, "RowsTotalVatExcludedAmount")
        assert texts(content, "SpecificationIdentifier") == ["EN16931"]
        assert texts(content, "CountryCode") == ["FI", "FI"]
        assert len(texts(content, "InvoicedQuantity")) == len(texts(content, "UnitPriceAmount")) == len(letter.items)


def test_a_bank_s_finvoice_has_a_frame_and_the_older_encoding():
    content = framed_finvoice(bill("Ääkkönen Oy"), STAMP.at)
    assert content.startswith(b"<SOAP-ENV:Envelope") and "Ääkkönen".encode("iso-8859-15") in content


def test_a_missing_address_is_a_warning_with_its_remedy():
    whole, lacking = Lacking(), Lacking()
    letter = bill()
    assert whole.allows(letter) and whole.warnings() == []
    assert lacking.allows(type(letter)(**vars(letter) | {"recipient": letter.recipient._replace(street=None)}))
    [warning] = lacking.warnings()
    assert "address" in warning and "Load what the dataset parties lacks" in warning
