import re
from decimal import ROUND_HALF_UP, Decimal
from io import BytesIO

import pytest
from openpyxl import load_workbook

from tests.export.samples import QUARTERS, STAMP, SUPPLIER, batches, share
from vartti.export.files.workbook import monthly_book, write_quarter_book


def quarter_book(rows=QUARTERS, **options):
    file = BytesIO()
    write_quarter_book(file, share(rows, **options), len(rows), batches(rows))
    return file.getvalue()


def calculated(book, sheet, address):
    """Evaluates the few functions that the workbook uses, in floats as a spreadsheet does."""
    cell = book[sheet][address]
    if cell.data_type != "f":
        return cell.value

    def cells(sheet, span):
        first, last = span.split(":")
        found = book[sheet][first][1:] if first.isalpha() else [row[0] for row in book[sheet][first:last]]
        return [calculated(book, sheet, each.coordinate) for each in found]

    def in_python(found):
        return f"cells('{found[1]}', '{found[2]}')" if found[1] else f"cell('{found[0]}')"

    code = re.sub(r"'(\w+)'!(\w+:\w+)|\b[A-Z]\d+", in_python, cell.value[1:]).replace("=", "==")
    functions = {
        "cells": cells,
        "cell": lambda address: calculated(book, sheet, address),
        "SUM": sum,
        "SUMIF": lambda keys, key, values: sum(value for own, value in zip(keys, values, strict=True) if own == key),
        "IF": lambda test, yes, no: yes if test else no,
        "ROUND": lambda value, places: float(Decimal(repr(value)).quantize(Decimal(10) ** -places, ROUND_HALF_UP)),
    }
    return eval(code, functions)


@pytest.mark.parametrize("make", [quarter_book, lambda: monthly_book(share())])
def test_formulas_reach_the_invoice_and_their_stored_results_agree(make):
    live, stored = load_workbook(BytesIO(make())), load_workbook(BytesIO(make()), data_only=True)
    # 10.01 + 2.40 at 24 %, and 87.10 + 22.21 at 25.5 %.
    assert [calculated(live, "Invoices", f"{column}5") for column in "EFGI"] == pytest.approx([97.11, 24.61, 121.72, 0])
    formulas = [cell for sheet in live for row in sheet for cell in row if cell.data_type == "f"]
    assert len(formulas) >= 10
    for cell in formulas:
        sheet, address = cell.parent.title, cell.coordinate
        assert calculated(live, sheet, address) == pytest.approx(stored[sheet][address].value, abs=1e-12)


def test_a_changed_price_changes_the_invoice():
    book = load_workbook(BytesIO(quarter_book()))
    book["Basis"]["H2"] = 20
    assert calculated(book, "Invoices", "I5") == pytest.approx(12.40)


def test_every_quarter_is_a_row_and_long_ids_stay_text():
    sheet = load_workbook(BytesIO(quarter_book()), read_only=True)["Basis"]
    header, *rows = sheet.values
    assert sheet.max_row == 5
    assert [row[header.index("metering_point_id")] for row in rows] == [row["metering_point_id"] for row in QUARTERS]
    assert rows[0][header.index("start")] == "2024-08-31T09:00:00Z"


def test_the_fallback_says_what_it_is():
    book = load_workbook(BytesIO(monthly_book(share())))
    assert "monthly sums" in book["Invoices"]["A2"].value
    assert [row[-1] for row in book["Basis"].values] == ["month", "2024-08", "2024-09"]


@pytest.mark.parametrize("name", ["=1+1", "{=1+1}", "<script>&", " padded ", "http://x"])
def test_names_stay_text(name):
    rows = [row | {"supplier_id": name, "metering_point_id": name} for row in QUARTERS]
    parties = [SUPPLIER._replace(party_id=name, name=name)]
    book = load_workbook(BytesIO(quarter_book(rows, party=name, parties=parties)))
    for cell in (book["Invoices"]["B5"], book["Lines"]["C5"], book["Basis"]["K2"], book["Basis"]["L5"]):
        assert (cell.value, cell.data_type) == (name, "s")
    assert book["Invoices"]["A1"].data_type == "s"


def test_a_control_character_or_an_empty_price_does_not_break_the_file():
    rows = [QUARTERS[0] | {"metering_point_id": "a\x01", "eur_per_mwh": None}]
    sheet = load_workbook(BytesIO(quarter_book(rows)))["Basis"]
    assert (sheet["H2"].value, sheet["L2"].value) == (None, "a_x0001_")


def test_a_draft_is_marked_and_a_brp_has_no_invoices():
    book = load_workbook(BytesIO(quarter_book(party="brp", stamp=STAMP._replace(draft=True), language="fi")))
    assert book.sheetnames == ["Rivit", "Virheet", "Perusteet"]
    assert book["Rivit"]["A1"].value.startswith("LUONNOS")
