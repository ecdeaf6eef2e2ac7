from datetime import date
from decimal import Decimal
from string import Formatter

import pytest
from lxml import html

from tests.reports.export.samples import DSO, QUARTERS, STAMP, SUPPLIER, quarter, share
from vartti.market.words import LANGUAGES, Words, phrases
from vartti.reports.export.documents import Party
from vartti.reports.export.pages.customer import bills_page, notices_page
from vartti.reports.export.pages.statement import statement
from vartti.reports.views import all_views

FILES = ["statement.html", "basis.xlsx", "basis-0001.csv", "f19-totals-dso.xml"]
NASTY = '<script>alert("{{1}}")</script>'


def page(own, in_workbook=True):
    return statement(own, FILES, 4, in_workbook, [])


def read(content):
    return " ".join(" ".join(html.fromstring(content).find("body").itertext()).split())


def view_row(view, **values):
    return dict.fromkeys(all_views()[view].names) | values


def test_every_phrase_is_in_both_languages_with_the_same_blanks():
    for key, phrase in phrases().items():
        finnish, english = ({name for _, name, _, _ in Formatter().parse(phrase[each]) if name} for each in LANGUAGES)
        assert finnish == english, key


def test_numbers_and_times_are_the_readers():
    finnish, english = Words("fi"), Words("en")
    assert (finnish.eur(Decimal("-1234.565")), english.eur(Decimal("-0.001"))) == ("−1\xa0234,57\xa0€", "0.00\xa0€")
    assert [english.percent(Decimal(rate)) for rate in ("10", "25.5", "0")] == ["10\xa0%", "25.5\xa0%", "0\xa0%"]
    assert finnish.time(STAMP.cutoff) == "12.10.2024 klo 0.00"


def test_a_statement_shows_the_invoice_line_by_line():
    text = read(page(share()))
    for said in (
        "You pay, with VAT 121.72 €",
        "Invoice V-1",
        "Reference 10000016",
        "24 % 10.01 2.40",
        "25.5 % 87.10 22.21",
        "97.11 24.61 121.72",
        "August 2024 1,000.5 – 10.01",
        "643000000000000023 2 Sep 2024 Values corrected Production 100.0 −4.00",
    ):
        assert said in text
    assert "Draft" not in text


@pytest.mark.parametrize(
    ("own", "said"),
    [
        (share(party="dso", language="fi"), "Saatavaa, sis. ALV 121,72 €"),
        (share([quarter("2024-01-01", "1000", "0", "100")]), "You receive, with VAT 124.00 €"),
        (share([quarter("2024-01-01", "1000", "0", "100")], "dso"), "You pay, with VAT 124.00 €"),
        (share([quarter("2024-01-01", "1", "0", "0")]), "Nothing to pay 0.00 €"),
        (share(party="brp"), "Corrections, without VAT 97.10 €"),
        (share(stamp=STAMP._replace(opening=True)), "This is an opening run"),
        (share(stamp=STAMP._replace(draft=True)), "Draft This run has not been published"),
    ],
)
def test_a_statement_says_who_pays(own, said):
    assert said in read(page(own))


def test_a_supplier_that_is_anothers_brp_is_told_of_each_role_apart():
    own = [row | {"brp_id": "supplier"} for row in QUARTERS]
    assert share(own).roles == ["supplier"]
    text = read(page(share([*own, own[0] | {"supplier_id": "other"}]), in_workbook=False))
    assert "You pay, with VAT 121.72 €" in text
    assert "Corrections, without VAT 107.11 €" in text
    assert "do not fit on a sheet" in text


def bills(name="Asiakas", language="en", **values):
    sums = {"energy_eur": "10", "margin_eur": "0.5", "net_eur": "10.5", "vat_pct": "24", "vat_eur": "2.52"}
    bill = view_row("bill_history", kind="energy", month="2024-04", contract_id=name, sender_id="dso", kwh=100)
    bill |= {key: Decimal(value) for key, value in (sums | {"gross_eur": "13.02"}).items()}
    bill |= {"number": "7", "invoice_day": date(2024, 5, 3), "due_day": date(2024, 5, 17), "reference": "10000074"}
    bill |= {"stands": False, "cancels": None}
    return bills_page(STAMP, "c", {"c": Party("c", name), "dso": DSO}, [bill | values], Words(language))


def notices(name="Asiakas", language="en"):
    day = date(2024, 4, 10)
    key = {
        "metering_point_id": name,
        "biller_id": "dso",
        "sender_id": "dso",
        "part": "energy",
        "ground": "old_supplier",
    }
    sums = {"net_eur": Decimal(-7), "vat_eur": Decimal("-1.68")}
    notice = view_row("notices", **key, first_day=day, last_day=day, text=f"{name} was corrected.", language="en")
    row = view_row(
        "customer_corrections", **key, **sums, gross_eur=Decimal("-8.68"), status="credit_note", delta_kwh=-1
    )
    line = view_row("customer_correction_lines", **key, **sums, vat_pct=Decimal(24))
    return notices_page(STAMP, "c", {"c": Party("c", name), "dso": DSO}, [notice], [row], [line], Words(language))


def test_a_bill_shows_its_charges_and_how_to_pay_unless_it_is_replaced():
    text = read(bills())
    assert "Electricity 10.00 Margin 0.50 Without VAT 10.50 VAT 24 % 2.52 Total 13.02" in text
    assert "Due 17 May 2024 Reference 10000074 Account FI21" in text
    replaced = read(bills(replaced_by="again", complete=False))
    assert "The billing again has replaced this bill" in replaced
    assert "missing or uncertain" in replaced
    assert "Reference" not in replaced


def test_a_bill_tells_what_it_replaces_or_cancels_and_whether_it_is_only_a_copy():
    assert "Replaces bill 3" in read(bills(replaces="3"))
    cancellation = read(bills(stands=None, cancels="3", gross_eur=Decimal("-13.02")))
    assert "Cancellation of an energy bill" in cancellation
    assert "Cancels bill 3 You receive, with VAT 13.02" in cancellation
    cancelled = read(bills(replaced_by="again", in_force=False, cancelled_by="9"))
    assert ("Document 9 has cancelled this bill" in cancelled, "Reference" in cancelled) == (True, False)
    assert "Do not pay it a second time" in read(bills(stands=True))
    assert read(bills(replaced_by="again", in_force=True)) == read(bills())  # it stands under the later billing


def test_a_notice_comes_with_its_correction():
    text = read(notices())
    assert "10 Apr 2024 Asiakas was corrected. From: Verkko Oy" in text
    assert "Without VAT −7.00 VAT 24 % −1.68 You receive, with VAT 8.68" in text


@pytest.mark.parametrize("language", LANGUAGES)
def test_names_stay_text_and_no_page_asks_for_anything(language):
    rows = [row | {"metering_point_id": NASTY, "grid_area_id": NASTY} for row in QUARTERS]
    parties = DSO._replace(name=NASTY, iban=NASTY), SUPPLIER._replace(name=NASTY, street=NASTY)
    own = share(rows, stamp=STAMP._replace(name=NASTY), parties=parties, language=language)
    for content in (page(own), bills(NASTY, language), notices(NASTY, language)):
        tree = html.fromstring(content)
        assert tree.findtext(".//h1") == NASTY
        assert not tree.xpath("//script | //link | //*[@src]")
        assert set(tree.xpath("//@href")) <= set(FILES)
        assert b"url(" not in content
