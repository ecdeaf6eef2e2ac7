import json
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow.compute as pc
import pytest

from vartti import Refusal, WrongCall
from vartti.config.load import load_conf
from vartti.explain import explain
from vartti.explain.evidence import Evidence
from vartti.explain.point_days import tell
from vartti.explain.render import summary
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.settlement import POSTINGS
from vartti.market.calendar import parse_span
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.work.sites import master_rows


@pytest.fixture(scope="module")
def job(case_lake, spark):
    return Job(Store(spark, case_lake("edges").location), load_conf())


@pytest.fixture(scope="module")
def edges(job):
    """Evidence on any point of the case, from one reading of the lake."""
    versions = job.viewpoint.versions().select(*VERSION_COLUMNS).toArrow()
    records = master_rows(job.viewpoint).select(*MASTER_COLUMNS).toArrow()
    postings = job.viewpoint.results(POSTINGS, job.journal.runs).where("delta_kwh IS NOT NULL").toArrow()
    seen = {run.name: job.viewpoint.at(run.viewpoint) for run in job.journal.runs} | {None: job.viewpoint}
    prices = {name: view.prices() for name, view in seen.items()}

    def evidence(point, days, name=None):
        run, span = job.journal.published(name), parse_span(days)
        own = pc.field("metering_point_id") == point
        on_days = own & (pc.field("day").cast("int32") >= span[0]) & (pc.field("day").cast("int32") <= span[1])
        by_then = pc.field("attempt") <= (run.attempt if run else job.journal.number)
        return Evidence(
            *(point, span, run, run.cutoff if run else job.now, job.parameters, job.journal, seen[name]),
            *(versions.filter(on_days), records.filter(own), prices[name], postings.filter(on_days & by_then)),
            holds=[],
            names={},
            load_names={load.load: load.entry.name for load in job.journal.all_loads},
        )

    evidence.point_days = {(row["metering_point_id"], row["day"]) for row in versions.to_pylist()}
    return evidence


def told(evidence):
    return summary(tell(evidence))


def test_every_day_of_the_edges_is_told_as_each_run_posted_it(edges, job):
    assert len(edges.point_days) == 50
    steps = 0
    for point, day in edges.point_days:
        for run in job.journal.runs:
            story = tell(edges(point, day, run.name))
            assert story.matches_stored, (point, run.name)
            assert not summary(story).warnings
            for owed in story.days[0].owed:
                assert sum(step.amount_eur for step in owed.steps) == owed.amount_eur
                assert sum(step.corrected_kwh - step.booked_kwh for step in owed.steps) == owed.delta_kwh
                assert owed.corrected_kwh - owed.booked_kwh == owed.delta_kwh
                steps += len(owed.steps)
        facts = told(edges(point, day)).facts
        assert not facts["days"][0]["due"]
        assert facts["owed_eur"] == facts["posted_before_eur"]
    assert steps


def test_a_change_on_each_side_of_the_six_week_limit(case_lake):
    result = case_lake("edges").explain("half-in-time", "2024-05-10")
    (day,) = result.facts["days"]
    assert [(version["kwh"], version["fate"]) for version in day["versions"]] == [
        *((10, "on_time"), (15, "late"), (40, "too_late"))
    ]
    assert day["close"] == datetime(2024, 5, 21, 21, tzinfo=UTC)
    assert day["six_week_limit"] == datetime(2024, 7, 12, 21, tzinfo=UTC)
    assert day["three_year_limit"] == datetime(2027, 5, 9, 21, tzinfo=UTC)
    assert day["unpaid"] == {"rule": "six_week_limit", "delta_kwh": 25, "amount_eur": Decimal("2.5")}
    assert [sum(day["curves"][name]) for name in ("booked_kwh", "settled_kwh", "newest_kwh")] == [10, 15, 40]
    assert "+0.50 € is owed; all of it is posted; a late change of +25 kWh is not paid" in result.headline
    assert "Six-week limit:   2024-07-13 00:00" in str(result)
    assert "15 kWh corrected − 10 kWh booked = +5 kWh" in str(result)
    assert json.loads(result.to_json())["facts"]["days"][0]["close"] == "2024-05-21T21:00:00Z"


def test_what_a_run_could_not_see(edges):
    def fates(*asked):
        return [version.fate for version in tell(edges(*asked)).days[0].versions]

    assert fates("at-cutoff", "2024-05-10", "2024-09-30") == ["on_time", "after_cutoff"]
    assert fates("loaded-late", "2024-05-10", "2024-09-30") == ["loaded_later", "loaded_later"]
    assert fates("loaded-late", "2024-05-10", "2025-03-31") == ["on_time", "late"]
    assert fates("vacant", "2024-05-10") == ["on_time", "unpaid"]
    assert "still open" in told(edges("quarter-price", "2025-10-01", "2024-09-30")).headline


def test_contracts_then_and_now(edges):
    (day,) = tell(edges("wrong-supplier", "2024-05-10", "2025-03-31")).days
    assert (day.at_close.balance_supplier_id, day.now.balance_supplier_id) == ("wrong-supplier", "right-supplier")
    assert day.now.contract.first_day == date(2024, 5, 1)
    assert [(entry.run, entry.amount_eur) for entry in day.posted_before] == [("2024-09-30", 3)]
    (day,) = tell(edges("backdated-end", "2024-05-10")).days
    assert (day.six_week_limit, day.end_registered_late) == (datetime(2024, 11, 1, 8, tzinfo=UTC), True)
    assert tell(edges("renewed", "2024-05-10")).days[0].six_week_limit is None


def test_days_with_one_story_are_folded(edges):
    result = told(edges("three-vat-rates", "2023-01-01..2024-12-31"))
    assert "2023-04-30..2023-05-01 (2 days): three-vat-rates owes +2,000.1 kWh, +200.01 € (metering)" in str(result)
    assert len(result.lines) < 60
    assert len(result.facts["days"]) == 731
    assert result.facts["owed_eur"] == Decimal("300.015")


def test_missing_prices_and_wrong_postings_are_warned_of(edges, job):
    evidence = edges("at-close", "2024-05-10", "2024-09-30")
    (warning,) = told(replace(evidence, postings=evidence.postings.slice(0, 0))).warnings
    assert "verify" in warning
    unpriced = told(replace(edges("at-close", "2024-05-10"), prices=job.viewpoint.at(0).prices()))
    assert unpriced.facts["owed_eur"] is None
    assert "prices are missing on 1 day: 2024-05-10" in unpriced.warnings[0]


def test_a_community_passes_a_plants_correction_on(case_lake):
    result = case_lake("communities").explain("sma-a", run="2024-09-30")
    (day,) = result.facts["days"]
    shares = [day[when]["shares"][0] for when in ("at_close", "now")]
    assert [(share["pool_kwh"], share["used_kwh"]) for share in shares] == [(10, 5), (Decimal("20.000001"), 8)]
    assert [(version["metering_point_id"], version["fate"]) for version in day["versions"]] == [
        *(("sma-a", "on_time"), ("sma-house-out", "late"))
    ]
    assert result.facts["matches_stored"]
    assert "it posts -0.30 €" in result.headline
    assert "its shares add up to 101.00 %" in str(case_lake("communities").explain("faulty-a", "2024-05-10"))


@pytest.mark.slow
def test_a_voided_load_is_shown_and_reversed(case_lake):
    result = case_lake("operations").explain("north", "2024-05-10", run="2025-03-31")
    (day,) = result.facts["days"]
    assert [(v["load_name"], v["kwh"]) for v in day["versions"] if v["fate"] == "voided"] == [("oops", 99000)]
    assert (result.facts["posted_before_eur"], result.facts["due_eur"]) == (9800, -9660)
    assert result.facts["matches_stored"]


def test_what_cannot_be_explained(job):
    def ask(**given):
        flags = ("point", "days", "run", "dso", "supplier", "contract", "month", "document", "sender")
        return explain(job, **dict.fromkeys(flags) | given)

    day = parse_span("2024-05-10")
    for wrong in ({}, {"point": "a"}, {"days": day}, {"run": "a"}, {"dso": "a"}, {"point": "a", "supplier": "a"}):
        with pytest.raises(WrongCall, match="--point and --day"):
            ask(**wrong)
    for wrong in ({"sender": "a"}, {"document": "1", "run": "a"}):
        with pytest.raises(WrongCall, match="--document takes only"):
            ask(**wrong)
    for given, said in (
        ({"document": "999"}, "There is no document 999"),
        ({"point": "autum", "days": day}, "Did you mean autumn"),
        ({"point": "customer-spring", "days": day}, "give its point, spring"),
        ({"point": "autumn", "run": "2026-03-31"}, "give --day"),
        ({"point": "autumn", "days": day, "run": "nameless"}, "There are 2026-03-31, 2025-03-31"),
        ({"point": "autumn", "days": parse_span("2001-01-01..2030-01-01")}, "at most 4,000"),
        ({"point": "autumn", "days": parse_span("9999-12-31")}, "Check the year"),
    ):
        with pytest.raises(Refusal, match=said):
            ask(**given)
