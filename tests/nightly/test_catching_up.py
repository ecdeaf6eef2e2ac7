"""Nights that each do a part end where one night that does it all would."""

import shutil

import pytest

from tests.changes.edits import with_an_edit_of
from tests.durability.looking import look
from tests.ingest.loading import job_on, rows
from tests.nightly.files import VALUES, folder_of, hours, values
from tests.rules.billing.kernels import Small
from vartti import Lake
from vartti.changes.findings import days_left_unchecked
from vartti.changes.fingerprints import days_without_rules, leaving_out

VIEWS = "changes balance_totals findings due_bills accrued"


def test_a_fingerprint_leaves_out_just_the_days_that_are_left():
    recorded = leaving_out([(0, "old"), (10, "new")], [(2, 3), (8, 12)])
    assert recorded == [(0, "old"), (2, ""), (4, "old"), (8, ""), (10, ""), (13, "new")]
    assert days_without_rules(recorded) == [(2, 3), (8, 12)]
    assert days_without_rules(leaving_out([(0, "old")], [])) == []


@pytest.mark.slow
def test_after_a_changed_rule_the_newest_days_come_first_and_the_rest_follows(lake, spark, tmp_path):
    days = ("2024-04-10..2024-04-10", "2024-05-10..2024-05-10")
    prices = ["start,resolution,eur_per_mwh", *(f"{hour},PT1H,50" for day in days for hour in hours(day))]
    lake.ingest(folder_of(tmp_path, **{name: text for name, text in Small.START.items() if name != "measurements"}))
    measured = [VALUES, *(row for day in days for row in values("home", day, "1", "uncertain"))]
    lake.ingest(folder_of(tmp_path, measurements=measured, prices=prices), as_settled=True)
    for month in ("2024-04", "2024-05"):
        lake.bill(month, as_of="2024-06-20T00:00:00Z")
    lake.nightly()
    late = [VALUES, *(values("home", day, "3")[0] for day in days)]
    dearer = ["product_id,first_day,kind,price_c_kwh", "ten,2013-01-01,fixed,12"]
    lake.ingest(folder_of(tmp_path, measurements=late, sales_products=dearer), registered_at="2024-07-01T00:00:00Z")
    at_once = Lake(shutil.copytree(lake.location, tmp_path / "at-once"), spark, {"watch_days": 5})
    by_parts = Lake(lake.location, spark, {"catch_up_point_days": 1, "watch_days": 5})

    with with_an_edit_of("rules.revisions"):
        assert at_once.nightly().facts["days_left"] == {}
        expected = look(at_once.location, VIEWS)
        assert days_left_unchecked(job_on(lake._store, catch_up_point_days=1, watch_days=45)) == []
        first = by_parts.nightly()
        assert first.facts["days_left"].keys() == {"accrual", "balances", "findings", "due_bills"}
        assert "the balances of 2024-04-10;" in first.warnings[0] and first.facts["changed_point_days"] == 2
        exported = lake.export(changes_since="0", out=tmp_path / "out")
        assert exported.facts["next_since"] == 0 and "yet to list the changes of 2024-04-10" in exported.warnings[0]
        status = by_parts.status()
        assert first.warnings[0] in status.warnings and status.facts["accrued"] is None
        assert look(lake.location, "accrued") == look(at_once.location, "accrued")
        assert [row.month for row in lake.view("due_bills").collect()] == ["2024-05"]

        nights = [by_parts.nightly().facts["days_left"] for _ in range(2)]
        assert nights[-1] == {} and by_parts.nightly().headline.startswith("Nothing is new")
        assert look(lake.location, VIEWS) == expected
        assert sorted(row.month for row in lake.view("due_bills").collect()) == ["2024-04", "2024-05"]


@pytest.mark.slow
def test_a_review_from_the_billings_knows_of_a_succession_that_took_effect_long_ago(lake, tmp_path):
    day = "2024-04-10..2024-04-10"
    files = {
        "metering_points": "metering_point_id,first_day,grid_area_id,kind "
        "home,2013-01-01,area,consumption roof,2013-01-01,area,production",
        "contracts": "contract_id,metering_point_id,supplier_id,customer_id,product_id,first_day "
        "sale,home,buyer,ann,ten,2013-01-01 sun,roof,buyer,ann,buyback,2013-01-01",
        "sales_products": "product_id,first_day,kind,price_c_kwh,supplier_id "
        "ten,2013-01-01,fixed,10, buyback,2013-01-01,buyback,,bought",
        "successions": "party_id,successor_id,first_day bought,buyer,2024-08-01",
        "grid_areas": Small.START["grid_areas"],
        "prices": ["start,resolution,eur_per_mwh", *(f"{hour},PT1H,50" for hour in hours(day))],
        "measurements": [VALUES, *values("home", day), *values("roof", day)],
    }
    lake.ingest(folder_of(tmp_path, **files), as_settled=True)
    lake.bill("2024-04", as_of="2024-06-20T00:00:00Z")
    lake.nightly()
    assert rows(lake.view("due_bills"), "contract_id", "reason") == [("sun", "missing")]
