from decimal import Decimal
from string import Formatter

import pytest
from lxml import html

from tests.export.letters import bill, correction
from tests.export.samples import DSO, QUARTERS, STAMP, SUPPLIER, quarter, share
from vartti.export.pages.customer import letters_page
from vartti.export.pages.statement import statement
from vartti.market.words import LANGUAGES, Words, phrases

FILES = ["statement.html", "basis.xlsx", "basis-0001.csv", "f19-totals-dso.xml"]
NASTY = '<script>alert("{{1}}")</script>'


def page(own, in_workbook=True):
    return statement(own, FILES, 4, in_workbook, [])


def read(content):
    return " ".join(" ".join(html.fromstring(content).find("body").itertext()).split())


def test_every_phrase_is_in_every_language_with_the_same_blanks():
    for key, phrase in phrases().items():
        blanks = [{name for _, name, _, _ in Formatter().parse(phrase[each]) if name} for each in LANGUAGES]
        assert all(own == blanks[0] for own in blanks), key


def test_numbers_and_times_are_the_readers():
    finnish, english = Words("fi"), Words("en")
    assert (finnish.eur(Decimal("-1234.565")), english.eur(Decimal("-0.001"))) == ("−1\xa0234,57\xa0€", "0.00\xa0€")
    assert [english.percent(Decimal(rate)) for rate in ("10", "25.5", "0")] == ["10\xa0%", "25.5\xa0%", "0\xa0%"]
    assert finnish.time(STAMP.cutoff) == "12.10.2024 klo 0.00"


def test_a_statement_shows_the_invoice_line_by_line():
    text = read(page(share()))
    for said in (
        "You pay Verkko Oy 121.72 €",
        "Invoice V-1",
        "Reference 10000016",
        "24 % 10.01 2.40",
        "25.5 % 87.10 22.21",
        "97.11 24.61 121.72",
        "August 2024 1,000.5 – 10.01",
        "2 Sep 2024 A constant factor: the meter read × 2.000 throughout E-1 · Production 100.0 −4.00",
    ):
        assert said in text
    assert "Draft" not in text


@pytest.mark.parametrize(
    ("own", "said"),
    [
        (share(party="dso", language="fi"), "Saatavaa: Myyjä Oy 121,72 €"),
        (share([quarter("2024-01-01", "1000", "0", "100")]), "You receive from Verkko Oy 124.00 €"),
        (share([quarter("2024-01-01", "1000", "0", "100")], "dso"), "You pay Myyjä Oy 124.00 €"),
        (share([quarter("2024-01-01", "1", "0", "0")]), "Nothing to pay 0.00 €"),
        (share(party="brp"), "Corrections, without VAT 97.10 €"),
        (share(stamp=STAMP._replace(opening=True)), "This is an opening run"),
        (share(stamp=STAMP._replace(draft=True)), "Draft This has not been published"),
    ],
)
def test_a_statement_says_who_pays(own, said):
    assert said in read(page(own))


def test_a_supplier_that_is_anothers_brp_is_told_of_each_role_apart():
    own = [row | {"brp_id": "supplier"} for row in QUARTERS]
    assert share(own).roles == ["supplier"]
    text = read(page(share([*own, own[0] | {"supplier_id": "other"}]), in_workbook=False))
    assert "You pay Verkko Oy 121.72 €" in text
    assert "Corrections, without VAT 107.11 €" in text
    assert "do not fit on a sheet" in text


@pytest.mark.parametrize("language", LANGUAGES)
def test_names_stay_text_and_no_page_asks_for_anything(language):
    rows = [row | {"metering_point_id": NASTY, "grid_area_id": NASTY} for row in QUARTERS]
    parties = DSO._replace(name=NASTY, iban=NASTY), SUPPLIER._replace(name=NASTY, street=NASTY)
    own = share(rows, stamp=STAMP._replace(name=NASTY), parties=parties, language=language)
    for content in (page(own), letters_page(STAMP, [bill(NASTY, language), *correction(NASTY, language)])):
        tree = html.fromstring(content)
        assert NASTY in tree.text_content()
        assert not tree.xpath("//script | //link | //*[@src]")
        assert set(tree.xpath("//@href")) <= set(FILES)
        assert b"url(" not in content
