"""What goes to the books and to customers from the demo's lake."""

import zipfile
from collections import Counter
from decimal import Decimal

import pytest

from tests.export.samples import csv_rows, numbers, texts
from vartti.demo.synthetic.companies import SUPPLIERS
from vartti.spark.frames import rows_of


def balances(rows, *key):
    sums = Counter()
    for row in rows:
        sums[tuple(row[name] for name in key)] += Decimal(row["debit_eur"] or 0) - Decimal(row["credit_eur"] or 0)
    return sums


def test_a_billing_gives_every_document_and_balanced_vouchers(demo_run, tmp_path):
    lake, summary = demo_run
    sender, billing = SUPPLIERS[1].id, summary.facts["billing"]
    lake.export(billing, out=tmp_path, parties=sender, formats=["finvoice", "pdf", "vouchers"])
    documents = rows_of(lake.view("documents").where(f"run = '{billing}' AND sender_id = '{sender}'"))
    with zipfile.ZipFile(tmp_path / sender / "bill-finvoice-0001.zip") as archive:
        sent = list(map(archive.read, archive.namelist()))
    assert {texts(one, "InvoiceNumber")[0]: numbers(one, "InvoiceTotalVatIncludedAmount")[0] for one in sent} == {
        row["number"]: row["gross_eur"] for row in documents
    }
    with zipfile.ZipFile(tmp_path / sender / "bill-pdf-0001.zip") as archive:
        assert len(archive.namelist()) == len(documents) > 0
    vouchers = csv_rows(tmp_path / sender, "*vouchers*.csv")
    assert set(balances(vouchers, "voucher", "vat_pct").values()) == {0}
    receivables = lake._conf.accounts["receivables"]
    assert balances(vouchers, "account")[receivables,] == sum(row["gross_eur"] for row in documents)


@pytest.mark.slow
def test_an_accrual_is_booked_by_both_parties_and_reversed(demo_lake, tmp_path):
    demo_lake.export(accrual="2026-02", out=tmp_path)
    vouchers = csv_rows(tmp_path, "*/accrual-vouchers-2026-02*.csv")
    assert {row["day"] for row in vouchers} == {"2026-02-28", "2026-03-01"}
    assert set(balances(vouchers, "party_id", "voucher").values()) == {0}
    assert set(balances(vouchers, "party_id", "account").values()) == {0}
    # The run's invoices are dated today, so at the month's end its postings were still to be invoiced.
    query = "SELECT sum(amount_eur) FROM (SELECT amount_eur FROM accrued UNION ALL SELECT amount_eur FROM postings)"
    sales = balances(vouchers, "account", "day")[demo_lake._conf.accounts["settlement_sales"], "2026-02-28"]
    assert abs(sales + demo_lake.sql(query).first()[0]) < Decimal("0.10")  # each voucher is rounded


@pytest.mark.slow
def test_a_supplier_rebuilds_its_corrections_from_the_feed_and_the_prices(case_lake, tmp_path):
    lake = case_lake("communities", tmp_path)
    lake.nightly()
    lake.export(changes_since=0, out=tmp_path / "feed")
    prices = {row["start"].isoformat()[:16]: row["eur_per_mwh"] for row in rows_of(lake.view("prices"))}
    plants = {row["metering_point_id"] for row in rows_of(lake.view("metering_points").where("kind = 'production'"))}
    rebuilt = Counter()
    for row in csv_rows(tmp_path / "feed", "*/change-quarters*.csv"):
        worth = (Decimal(row["new_kwh"] or 0) - Decimal(row["old_kwh"] or 0)) * prices[row["start"][:16]] / 1000
        rebuilt[row["supplier_id"], row["metering_point_id"]] += -worth if row["metering_point_id"] in plants else worth
    # The feed has what late values did, and not late master data.
    query = """SELECT supplier_id, metering_point_id, sum(amount_eur) AS eur FROM errors
               WHERE cause_kind NOT IN ('rearranged', 'wrong_supplier') GROUP BY ALL HAVING eur <> 0"""
    posted = {(row["supplier_id"], row["metering_point_id"]): row["eur"] for row in rows_of(lake.sql(query))}
    assert {key: eur for key, eur in rebuilt.items() if eur} == posted != {}
