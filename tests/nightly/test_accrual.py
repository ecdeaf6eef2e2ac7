"""What the nights work out, and what runs take of it."""

from decimal import Decimal

import pytest

from tests.durability.damage import remove_data_file
from tests.ingest.loading import VALUES, rows, value, write

POSTING = "metering_point_id", "day", "supplier_id", "kind", "reason", "delta_kwh", "amount_eur", "registered_at"


def test_a_plant_s_correction_reaches_the_members_quarters(case_lake):
    lake = case_lake("communities")
    moved = "SELECT metering_point_id, sum(coalesce(new_kwh, 0) - coalesce(old_kwh, 0)) AS kwh FROM change_quarters"
    posted = "SELECT metering_point_id, sum(delta_kwh) AS kwh FROM postings"
    moved, posted = (rows(lake.sql(f"{query} GROUP BY 1 HAVING kwh <> 0"), "*") for query in (moved, posted))
    assert set(moved) < set(posted)  # the others were moved by late master data
    assert {point for point, _ in moved} - {point for (point,) in rows(lake.view("changes"), "metering_point_id")}
    assert rows(lake.view("accrued"), "*") == []


@pytest.mark.slow
def test_a_run_gives_the_same_rows_with_a_fresh_a_stale_and_a_lost_accrual(case_lake, tmp_path):
    lake = case_lake("communities", tmp_path)
    lake.withdraw("2024-09-30", "to run it again")

    def draft():
        facts = lake.settle(period="2024-09-30", draft=True).facts
        return facts["accrued_point_days"], facts["point_days"], rows(lake.view("draft_postings"), *POSTING)

    accrued, touched, fresh = draft()
    assert accrued == touched > 0
    amount_eur = sum(row[6] for row in fresh)
    assert rows(lake.sql("SELECT sum(amount_eur) FROM accrued"), "*") == [(amount_eur,)]
    assert lake.status().facts["accrued"]["amount_eur"] == amount_eur.quantize(Decimal("0.01"))

    lake.ingest(
        write(tmp_path / "late.csv", VALUES, value(fresh[0][0], "09:00", 77, registered_at="2024-08-01T00:00Z"))
    )
    accrued, touched, stale = draft()
    assert 0 < accrued < touched and stale != fresh
    assert rows(lake.sql("SELECT sum(amount_eur) FROM accrued"), "*") == [(amount_eur,)]

    remove_data_file(tmp_path / "lake" / "owed")
    assert draft() == (0, touched, stale)
    assert "cache" in lake.verify().warnings[0]
    lake.nightly()
    assert draft() == (touched, touched, stale)
    assert lake.verify().warnings == []
