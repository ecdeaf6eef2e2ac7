"""Bills, corrections and notices as HTML and PDF."""

from datetime import date
from decimal import Decimal
from pathlib import Path

import matplotlib
import pytest

from tests.export.letters import (
    CONSUMER,
    FARM,
    SENDER,
    amounts,
    bill,
    correction,
    network_correction,
    pdf_text,
    read,
    sale,
)
from vartti import Refusal
from vartti.export.pages.fonts import misdrawn_parties, own_font
from vartti.export.pages.pdf import letter_pdf

on_both_pages = pytest.mark.parametrize("text_of", [read, pdf_text])
LAST_APRIL = [[date(2023, 1, 1), date(2023, 4, 9)], [date(2023, 4, 10), date(2030, 1, 1)]]
LAST_YEAR = {"last_year": [2_000_000] * 30, "last_year_pct": [100] * 30, "own_periods": LAST_APRIL}


@on_both_pages
def test_a_bill_shows_quantities_prices_and_how_to_pay_unless_it_is_replaced(text_of):
    text = text_of(bill())
    for said in (
        "100 kWh 12.40 c/kWh 10.00 c/kWh 10.00",
        "100 kWh 0.62 c/kWh 0.50 c/kWh 0.50",
        "Total 13.02",
        "13.02 c/kWh",
        "10000074",
    ):
        assert said in text
    assert "421123456000007850000130200000000000000010000074240517" in text.replace(" ", "")
    replaced = text_of(bill(replaced_by="again", in_force=False, complete=False))
    assert ("10000074" in replaced, "again" in replaced.split()) == (False, False)


def test_a_bill_tells_what_it_replaces_or_cancels_and_whether_it_is_only_a_copy():
    assert "Replaces bill 3" in read(bill(replaces="3"))
    cancellation = read(bill(sign=-1))
    for said in (
        "Cancellation of an energy bill",
        "Cancels bill 3",
        "You receive, with VAT 13.02",
        "Do not pay bill 3",
    ):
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


@on_both_pages
def test_a_bill_has_what_the_law_asks_for(text_of):
    about = {"product_name": "Steady", "point_address": "Ranta 2, 00200 Helsinki"}
    term = {"first_day": date(2023, 1, 1), "last_day": date(2024, 12, 31)}
    text = text_of(bill(sender=SENDER._replace(bill_note="Outages: 0800 1."), term=term, **about))
    for said in (
        *("Product Steady", "Ranta 2, 00200 Helsinki", "Contract term 1 Jan 2023 – 31 Dec 2024", "Outages: 0800 1."),
        *("complaints: Verkko Oy, 09 123, help@example.com", "Consumer Disputes Board", "sahkonhinta.fi"),
    ):
        assert said in text
    to_a_business = text_of(bill(customer_kind="business", product_id="p1", term=term | {"last_day": None}))
    for said in ("Product p1", "until further notice", "100 kWh 10.00 c/kWh 10.00", "Energy Market Disputes Board"):
        assert said in to_a_business


@on_both_pages
def test_a_network_bill_names_its_tax_class(text_of):
    assert "Electricity tax, class 2" in text_of(bill(kind="network", tax_class=2, tax_eur=Decimal("0.5")))


@pytest.mark.parametrize(
    ("values", "kwh"),
    [
        ({}, "60.00"),
        ({"first_day": date(2024, 4, 21), "last_day": date(2024, 4, 25)}, "10.00"),
        ({"own_periods": LAST_APRIL[1:]}, None),
        ({"own_periods": LAST_APRIL[1:], "first_day": date(2024, 4, 10)}, "42.00"),
        ({"last_year_pct": [0] * 30}, None),
        ({"sign": -1}, None),
    ],
)
def test_last_years_use_is_of_the_same_days_and_only_the_customers_own(values, kwh):
    letter = bill(**LAST_YEAR | values)
    assert dict(letter.figures).get("A year earlier") == (kwh and f"{kwh} kWh")
    assert ("The dash shows" in read(letter)) == ("The dash shows" in pdf_text(letter)) == bool(kwh)


def test_last_years_use_says_if_values_are_missing():
    assert "A year earlier, in part 60.00 kWh" in read(bill(**LAST_YEAR | {"last_year_pct": [100] * 29 + [98]}))


def test_a_correction_with_two_rates_of_vat_tells_each_lines_own():
    lines = [amounts(vat_pct=rate, net_eur="1", vat_eur="0.1") for rate in ("10", "24")]
    of_energy = {"charge": "energy", "delta_kwh": Decimal(10), "billed_eur": None, "change_price": None}
    credit = correction(lines=lines, charges=[line | of_energy for line in lines])[1]
    assert [item.name for item in credit.items] == ["Electricity, VAT 10\xa0%", "Electricity, VAT 24\xa0%"]
    assert not credit.comparison


def test_a_notice_names_no_correction_that_only_spans_its_days():
    around = [date(2024, 4, 1), date(2024, 4, 20)]
    assert "documents: 7" in read(correction()[0]) and "documents: 7" not in read(correction(changed_days=around)[0])


@pytest.mark.parametrize(("year", "days", "days_before"), [(2025, 28, 29), (2024, 29, 28)])
def test_a_whole_february_is_compared_with_a_whole_february(year, days, days_before):
    february = {"month": f"{year}-02", "first_day": date(year, 2, 1), "last_day": date(year, 2, days)}
    letter = bill(
        **february,
        daily=[1] * days,
        last_year=[10**6] * days_before,
        last_year_pct=[100] * days_before,
        own_periods=[[date.min, date.max]],
    )
    assert f"A year earlier {days_before}.00 kWh" in read(letter) and "dash" in pdf_text(letter)


@on_both_pages
def test_a_correction_stands_on_its_own(text_of):
    notice, credit = map(text_of, network_correction())
    for said in (
        *("Corrects 2, 5", "Estimates have been replaced", "Consumption 1,000 kWh 800 kWh −200 kWh"),
        *("Transfer 27.47 € 21.98 € −5.49 €", "Power charge 12.00 € 12.00 € 0.00 €"),
        *("Electricity tax 22.53 € 18.02 € −4.51 €", "Total 62.00 € 52.00 € −10.00 €"),
        *("2.253 c/kWh −4.51", "Earlier corrections, set off 3.00", "Without VAT −7.00", "09 123"),
    ):
        assert said.replace("−", "–") in credit.replace("−", "–")
    for said in ("Dated 3 May 2024", "documents: 7", "Estimates have been replaced", "complaints: Verkko Oy, 09 123"):
        assert said in notice


@on_both_pages
def test_a_business_producer_is_the_seller_unless_it_has_to_pay(text_of):
    text = text_of(sale("business"))
    for said in ("Seller Tila Oy", "Buyer Verkko Oy", "You receive, with VAT 9.30", "Total 9.30", FARM.iban):
        assert said in text
    assert "barcode" not in text
    owing = text_of(sale("business", energy_eur="-1"))
    assert "You pay, with VAT 1.86" in owing and SENDER.iban in owing and "Seller" not in owing


def test_a_large_bills_price_has_the_decimals_that_give_its_amount():
    large = amounts(kwh="180000.123", energy_eur="8222.31", margin_eur="0")
    [item] = bill(customer_kind="business", energy_price=45_679, **large).items
    shown = Decimal(item.price_text(bill().words).split()[0]) / 100
    assert (
        abs(shown * item.quantity - item.net_eur)
        <= Decimal("0.01")
        < abs(Decimal("0.045679") * item.quantity - item.net_eur)
    )


def test_a_pdf_cuts_nothing():
    name, note = " ".join(f"Nimi{n}" for n in range(90)), " ".join(f"Sana{n}" for n in range(2000))
    letter = bill(to=CONSUMER._replace(name=name), sender=SENDER._replace(bill_note=f"{note} {'x' * 400}"))
    text = pdf_text(letter)
    assert name in text and note in text and text.count("x") >= 400


def test_a_text_that_no_font_has_is_told_of_and_the_setting_mends_it():
    bold_a, font = "\N{MATHEMATICAL BOLD CAPITAL A}", Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSerif-Bold.ttf")
    assert list(misdrawn_parties(bill("Čuovžža"), "")) == []
    assert list(misdrawn_parties(bill("王小明"), "")) == list(misdrawn_parties(bill("שלום"), "")) == ["c"]
    assert list(misdrawn_parties(bill(sender=SENDER._replace(bill_note="王")), "")) == ["dso"]
    assert list(misdrawn_parties(bill(product_name="王"), "")) == ["dso"]
    assert [list(misdrawn_parties(bill(bold_a), file)) for file in ("", str(font))] == [["c"], []]
    assert b"DejaVuSerif-Bold" in letter_pdf(bill(bold_a), own_font=str(font))
    with pytest.raises(Refusal, match="pdf_font"):
        own_font(__file__)
