import csv
from datetime import date
from decimal import Decimal

import pytest

from tests.worked_cases import CASES
from vartti import Refusal
from vartti.explain import invoice as invoice_module


def adds_up(invoice):
    parts = sum(error["amount_eur"] for error in invoice["errors"]) + invoice["other_errors_eur"]
    return parts + invoice["rounding_eur"] == invoice["net_eur"] and abs(invoice["rounding_eur"]) < Decimal("0.02")


def test_errors_add_up_to_each_invoice(case_lake):
    result = case_lake("edges").explain(run="2024-09-30", dso="dso-1")
    invoices = {invoice["supplier_id"]: invoice for invoice in result.facts["invoices"]}
    with (CASES / "edges/expected/invoices.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if (row["run"], row["dso_id"]) == ("2024-09-30", "dso-1")]
    assert {name: one["gross_eur"] for name, one in invoices.items()} == {
        row["supplier_id"]: Decimal(row["gross_eur"]) for row in expected
    }
    assert all(map(adds_up, invoices.values()))
    assert [(error["first_day"], error["last_day"]) for error in invoices["three-vat-rates"]["errors"]] == [
        (date(2023, 4, 30), date(2023, 5, 1)),
        (date(2024, 9, 1), date(2024, 9, 1)),
    ]
    # Its postings in area-2 are on another operator's invoice.
    assert [(e["cause_kind"], e["amount_eur"]) for e in invoices["wrong-area"]["errors"]] == [("wrong_area", -100)]
    # Its tripled value is worth 0.20 €, and its move between balances 0.10 €.
    [found] = invoices["contract-found"]["errors"]
    assert (found["cause_kind"], found["factor"], found["amount_eur"]) == ("constant_factor", 3, Decimal("0.3"))
    assert (invoices["thirty"]["number"], invoices["huge"]["number"]) == (None, "1")
    assert "--point huge --day 2024-01-05" in result.lines[-1]


def test_smaller_errors_are_summed(case_lake, monkeypatch):
    monkeypatch.setattr(invoice_module, "MOST_ERRORS", 2)
    result = case_lake("communities").explain(run="2024-09-30", supplier="supplier-1")
    (invoice,) = result.facts["invoices"]
    assert [error["metering_point_id"] for error in invoice["errors"]] == ["late-a", "sma-a"]
    assert (invoice["other_errors"], invoice["other_errors_eur"]) == (3, Decimal("-0.5"))
    assert adds_up(invoice)
    assert "3 smaller errors" in str(result)


@pytest.mark.slow
def test_an_invoice_that_is_not_there(case_lake):
    with pytest.raises(Refusal, match=r"no invoice to nobody\. It has dso-2 to supplier-south"):
        case_lake("operations").explain(run="south-only", supplier="nobody")
    with pytest.raises(Refusal, match="opening run"):
        case_lake("operations").explain(run="opening", dso="dso-1")
