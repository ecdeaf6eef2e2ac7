import shlex
import shutil
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from tests.durability.commits import ON_PURPOSE, failing_at
from tests.export.samples import csv_rows
from tests.shared import SHARED, needs_shared
from vartti import Lake, Refusal, WrongCall
from vartti.cli.flags import COMMANDS
from vartti.demo.smoke import refuse_unless_repeats_are_skipped
from vartti.demo.synthetic.companies import AREAS, SUPPLIERS
from vartti.demo.synthetic.files import make_market
from vartti.market.quality import ESTIMATED
from vartti.spark.frames import rows_of


def test_the_demo_ends_with_invoices_and_a_statement(demo_run):
    lake, summary = demo_run
    invoices = rows_of(lake.view("invoices"))
    assert {"invoice", "credit_note"} <= {invoice["status"] for invoice in invoices}
    assert all(str(invoice["gross_eur"]) in str(summary) for invoice in invoices)
    assert "synthetic prices" in summary.headline
    assert "Esimerkkiverkko Oy" in Path(summary.facts["statement"]).read_text(encoding="utf-8")
    assert summary.facts["commands"]
    for command in map(shlex.split, summary.facts["commands"]):
        assert command[1] in COMMANDS and command[-1] == str(lake.location)


def test_each_trouble_ends_as_the_rules_say(demo_run):
    lake, summary = demo_run
    query = """SELECT metering_point_id, CAST(day AS STRING) AS day, reason AS outcome FROM postings
               UNION SELECT metering_point_id, CAST(day AS STRING), rule FROM unsettled_changes"""
    rows = rows_of(lake.sql(query))
    outcomes = {
        name: {row["outcome"] for row in rows if (row["metering_point_id"], row["day"]) == (at["point"], at["day"])}
        for name, at in summary.facts["examples"].items()
    }
    assert {name: found for name, found in outcomes.items() if found} == {
        **{name: {"metering"} for name in ("wrong_multiplier", "community", "estimate_replaced", "move")},
        "wrongful_switch": {"metering"},
        "move_reported_late": {"supplier"},
        "past_six_weeks": {"six_week_limit"},
        "past_three_years": {"three_year_limit"},
        "high_voltage": {"high_voltage"},
    }


def test_the_known_troubles_get_their_causes(demo_run):
    lake, summary = demo_run
    market = make_market(summary.facts["points"], seed=1)
    # What was wrong with each meter, from how the market was made.
    truth = {
        meter.id: "estimates_replaced" if (meter.quality == ESTIMATED).any() else "constant_factor"
        for meter, *_ in market.corrections
    }
    members = {row["metering_point_id"] for row in market.rows["community_members"]}
    members |= {
        row["paired_point_id"]
        for row in market.rows["metering_points"]
        if row["metering_point_id"] in members and "paired_point_id" in row
    }
    euros = Counter()
    for error in rows_of(lake.view("errors")):
        point = error["metering_point_id"]
        right = truth.get(point) or ("community_plant" if point in members else "wrong_supplier")
        euros[error["cause_kind"] == right] += abs(error["amount_eur"])
    assert euros[True] >= Decimal("0.95") * euros.total() > 0, euros


def test_the_demo_holds_merges_and_catches_a_fault_in_time(demo_run):
    lake, summary = demo_run
    examples = summary.facts["examples"]
    query = """SELECT (SELECT collect_set(metering_point_id) FROM held_postings) AS held,
                      (SELECT collect_set(successor_id) FROM totals) AS successors,
                      (SELECT max_by(struct(metering_point_id, check, days_left), eur_at_risk)
                       FROM suspects) AS worst"""
    [found] = rows_of(lake.sql(query))
    assert (found["held"], found["successors"]) == ([examples["held"]["point"]], [SUPPLIERS[1].id])
    assert found["worst"] == {"metering_point_id": examples["caught_in_time"]["point"], "check": "step", "days_left": 4}


def test_losses_are_believable_on_every_day_of_every_area(demo_lake):
    query = """
        SELECT grid_area_id, count(lost) AS days, datediff(max(day), min(day)) + 1 AS span,
               min(lost / used) AS least, max(lost / used) AS most
        FROM (SELECT grid_area_id, day, sum(consumption_kwh) AS used FROM balance_totals GROUP BY ALL)
        LEFT JOIN (SELECT grid_area_id, day, sum(kwh) AS lost FROM grid_losses GROUP BY ALL)
        USING (grid_area_id, day) GROUP BY grid_area_id"""
    areas = rows_of(demo_lake.sql(query))
    assert {area["grid_area_id"] for area in areas} == {area.id for area in AREAS}
    for area in areas:
        assert area["days"] == area["span"] >= 28 and 0.01 < area["least"] < area["most"] < 0.08


def test_the_bills_show_every_purchase_and_some_power_charges(demo_run):
    lake, summary = demo_run
    inputs = Path(summary.facts["input"]) / "market"
    buyers = {
        row["contract_id"] for name in ("purchases", "portfolio_members") for row in csv_rows(inputs, f"{name}.csv")
    }
    query = """SELECT (SELECT collect_set(contract_id) FROM energy_bills WHERE purchases_eur <> 0) AS hedged,
                      (SELECT count_if(power_eur > 0) FROM network_bills) AS with_power"""
    (found,) = rows_of(lake.sql(query))
    assert found["hedged"] and set(found["hedged"]) == buyers - {""}
    assert found["with_power"] > 0


def test_the_demo_keeps_off_what_is_not_its_own(demo_lake, lake, tmp_path):
    with pytest.raises(Refusal, match=r"demo-60-points.*no part of this demo"):
        demo_lake.demo(points=61)
    for wrong in ({"points": 49}, {"points": 10_001}, {"seed": -1}):
        with pytest.raises(WrongCall):
            lake.demo(**wrong)
    own = tmp_path / "input" / "parties.csv"
    own.parent.mkdir()
    own.write_text("party_id,name\n1,Own Oy\n")
    with pytest.raises(Refusal, match="did not write"):
        lake.demo(points=60, out=tmp_path)
    lake.ingest(own)
    with pytest.raises(Refusal, match=r"load 1 .*no part of this demo"):
        lake.demo(points=60)
    assert not (tmp_path / "lake-files").exists() and list(own.parent.iterdir()) == [own]


@pytest.mark.slow
def test_a_demo_that_is_cut_short_goes_on_to_the_same_invoices(demo_run, lake):
    """Its commands are crashed at every commit in tests/durability/. Here it stops in a load, and in the night."""
    for table in ("versions", "balances"):
        with failing_at(table, 0, after=True), pytest.raises(OSError, match=ON_PURPOSE):
            lake.demo(points=60)
    assert lake.demo(points=60).facts["invoices"] == demo_run[1].facts["invoices"]
    assert (lake.view("loads").count(), lake.view("runs").count()) == (2, 2)


@pytest.mark.slow
def test_running_it_again_changes_nothing(demo_run, spark, tmp_path):
    first, summary = demo_run
    shutil.copytree(Path(first.location).parent, tmp_path / "copy")
    again = Lake(tmp_path / "copy" / "lake", spark)
    assert again.demo(points=60).facts["invoices"] == summary.facts["invoices"]
    assert (again.view("loads").count(), again.view("runs").count()) == (2, 2)


@pytest.mark.slow
@needs_shared
def test_real_prices_cover_the_demo(lake):
    summary = lake.demo(points=50, prices=SHARED / "data" / "prices" / "fi_day_ahead.csv")
    assert "fi_day_ahead.csv" in summary.headline and summary.facts["invoices"]
    assert not list(Path(summary.facts["input"]).rglob("prices*"))


@pytest.mark.slow
def test_the_smoke_test_passes_here_and_would_notice_a_repeated_commit(demo_run, spark, store, tmp_path):
    shutil.copytree(Path(demo_run[0].location).parent, tmp_path / "copy")
    assert Lake(tmp_path / "copy" / "lake", spark).demo(points=60, smoke=True).facts["smoke"]
    with pytest.raises(Refusal, match="ignores Delta's txnAppId"):
        refuse_unless_repeats_are_skipped(store, options={})
