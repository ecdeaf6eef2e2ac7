"""The six-week limit, what is owed, postings and invoices."""

from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.rules.buckets import LOADS, PARAMETERS, Bucket
from tests.rules.records import fetched
from vartti.config.load import load_conf
from vartti.market.calendar import midnight
from vartti.market.money import rounded
from vartti.rules.history.prices import row_products
from vartti.rules.history.six_week_limit import six_week_limit
from vartti.rules.settlement.changes import meter_changes
from vartti.rules.settlement.invoices import Sum, invoices, totals
from vartti.rules.settlement.ledger import SettlementKernel

KWH = 1_000_000


@pytest.fixture
def bucket():
    made = Bucket()
    made.point("p")
    made.contract("p")
    return made


def limit_in_days(bucket, until_days=400):
    limit = six_week_limit(bucket.history().master, PARAMETERS, "p", bucket.day, midnight(bucket.day + until_days))
    return next(days for days in range(until_days + 1) if midnight(bucket.day + days) == limit)


def settle(bucket, cents_mwh, earlier=None, parameters=PARAMETERS, **rules):
    versions, records = bucket.tables()
    if earlier is not None:
        marked = earlier.append_column("dataset", pa.repeat("postings", len(earlier)))
        marked = marked.append_column("attempt", pa.repeat(5, len(earlier)))
        records = pa.concat_tables([records, marked], promote_options="default")
    cutoff = midnight(bucket.day + 400)
    return SettlementKernel(cutoff, frozenset({"area"}), parameters, LOADS, bucket.prices(cents_mwh), {}, **rules)(
        versions, fetched(records)
    )


def figures(rows, *columns):
    return sorted(zip(*(rows[column].to_pylist() for column in columns), strict=True))


@pytest.mark.parametrize(
    ("next_contract", "days"),
    [({"supplier": "other"}, 43), ({"customer": "other"}, 43), ({}, 400)],
)
def test_a_relationship_ends_with_its_supplier_or_customer(bucket, next_contract, days):
    bucket.contract("p", "next", first_day=bucket.day + 1, **next_contract)
    assert limit_in_days(bucket) == days


def test_an_end_that_is_registered_late_takes_nothing_back(bucket):
    bucket.contract("p", last_day=bucket.day, at=midnight(bucket.day + 100))
    assert limit_in_days(bucket) == 100
    bucket.contract("p", at=midnight(bucket.day + 200))  # and when the end is withdrawn, nothing is over
    assert limit_in_days(bucket) == 400


def test_a_change_past_the_limit_is_noted_and_not_paid(bucket):
    bucket.contract("p", "next", supplier="other", first_day=bucket.day + 1)
    bucket.reading("p", [KWH])
    bucket.reading("p", [3 * KWH], at=bucket.close)
    bucket.reading("p", [7 * KWH], at=midnight(bucket.day + 43))
    posting, note = settle(bucket, [5000]).to_pylist()
    assert (posting["delta_kwh"], posting["amount_eur"]) == (2, Decimal("0.1"))
    assert (note["unsettled_rule"], note["unsettled_kwh"], note["delta_kwh"]) == ("six_week_limit", 4, None)
    changes = meter_changes(bucket.history(), {("p", bucket.day)})
    assert figures(changes, "old_kwh", "new_kwh", "supplier_id") == [(1, 3, "supplier"), (3, 7, None)]


def test_a_change_of_quality_alone_is_listed_and_not_posted(bucket):
    bucket.reading("p", [KWH, KWH], qualities="23")
    bucket.reading("p", [KWH, KWH], at=bucket.close, qualities="24")
    bucket.reading("p", [KWH], at=bucket.close + 1, qualities="2")  # changes nothing
    changes = meter_changes(bucket.history(), {("p", bucket.day)})
    assert figures(changes, "old_quality", "new_quality") == [("estimated", "ok")]
    assert len(settle(bucket, [])) == 0


def test_a_later_run_posts_only_the_difference(bucket):
    bucket.reading("p", [2 * KWH], at=bucket.close)
    first = settle(bucket, [5000])
    assert len(settle(bucket, [5000], first)) == 0
    assert figures(settle(bucket, [6000], first), "delta_kwh", "amount_eur") == [(0, Decimal("0.02"))]
    bucket.reading("p", [0], at=bucket.close + 1)
    assert figures(settle(bucket, [], first), "delta_kwh", "amount_eur") == [(-2, Decimal("-0.1"))]


def test_energy_without_a_price_has_no_amount(bucket):
    bucket.reading("p", [KWH, KWH], at=bucket.close)
    assert figures(settle(bucket, [5000]), "delta_kwh", "amount_eur") == [(2, None)]


def test_the_hourly_mean_is_rounded_away_from_zero(bucket):
    bucket.reading("p", [1000 * KWH], at=bucket.close)
    hourly = replace(PARAMETERS, price_basis=load_conf({"price_basis": "hourly_mean"}).parameters.price_basis)
    assert figures(settle(bucket, [-100, -101, -101, -100], parameters=hourly), "amount_eur") == [(Decimal("-1.01"),)]


def switched_and_undone(bucket, **mend):
    bucket.reading("p", [KWH])
    bucket.contract("p", "wrongful", supplier="erring", first_day=bucket.day)
    bucket.contract("p", "wrongful", **{"supplier": "erring"} | mend, first_day=bucket.day, at=bucket.close)


def test_after_a_wrongful_switch_the_booked_energy_stays_with_the_supplier_that_erred(bucket):
    switched_and_undone(bucket, cancelled=True)
    bucket.reading("p", [3 * KWH], at=bucket.close)
    rows = figures(settle(bucket, [5000]), "supplier_id", "reason", "delta_kwh", "unsettled_rule", "unsettled_kwh")
    assert set(rows) == {("erring", None, None, "wrongful_switch", 1), ("supplier", "metering", 2, None, None)}


def test_a_row_of_balance_suppliers_moves_it(bucket):
    switched_and_undone(bucket, cancelled=True)
    bucket.record("balance_suppliers", at=bucket.close, metering_point_id="p", supplier_id="supplier")
    moved = figures(settle(bucket, [5000]), "supplier_id", "delta_kwh", "rewritten")
    assert moved == [("erring", -1, False), ("supplier", 1, False)]


def test_so_does_rewriting_the_contracts_own_supplier(bucket):
    switched_and_undone(bucket, supplier="supplier")
    moved = figures(settle(bucket, [5000]), "supplier_id", "delta_kwh", "rewritten")
    assert moved == [("erring", -1, True), ("supplier", 1, False)]


def test_revision_2_moved_it_and_the_next_run_takes_that_back(bucket):
    switched_and_undone(bucket, cancelled=True)
    old = settle(bucket, [5000], revision=2)
    assert figures(old, "supplier_id", "delta_kwh") == [("erring", -1), ("supplier", 1)]
    mended = settle(bucket, [5000], old).filter(pc.field("delta_kwh").is_valid())
    assert figures(mended, "supplier_id", "delta_kwh") == [("erring", 1), ("supplier", -1)]


def test_products_past_64_bits_are_exact():
    energy, prices = np.full((2, 100), 10**15 - 1), np.full((2, 100), -(10**8) + 1)
    energy[1] = 3
    assert row_products(energy, prices) == [100 * (10**15 - 1) * (1 - 10**8), 300 * (1 - 10**8)]


@pytest.mark.parametrize(("exact", "cents"), [("0.005", "0.01"), ("-0.005", "-0.01"), ("0.00499999999", "0.00")])
def test_halves_round_away_from_zero(exact, cents):
    assert str(rounded(Decimal(exact))) == cents


def test_an_invoice_rounds_once_for_each_rate_whatever_the_decimal_context():
    def part(area, pct, eur):
        return Sum("dso", area, "supplier", "consumption", Decimal(pct), Decimal(1), Decimal(eur))

    parts = [part("north", 24, "1000.004"), part("south", 24, "1000.004"), part("south", "25.5", "0.104")]
    with localcontext(prec=3):
        (invoice,), by_area = invoices(parts, Decimal(30)), totals(parts)
    assert [tuple(map(str, line)) for line in invoice.lines] == [("24", "2000.01", "480.00"), ("25.5", "0.10", "0.03")]
    assert (str(invoice.gross_eur), invoice.status) == ("2480.14", "invoice")
    assert [str(total.amount_eur) for total in by_area] == ["1000.00", "1000.11"]
