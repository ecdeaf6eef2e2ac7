"""Ceilings on the queries that each command plans, counted from Spark's event log as on any machine."""

from decimal import Decimal

import pytest

from benchmarks.events import Work, logged_events
from tests.durability.commits import noting_commits
from tests.rules.billing.kernels import Small, write_files
from vartti import Lake
from vartti.market.calendar import HOUR, day_at, day_text, instant_text, midnight, now
from vartti.spark.frames import is_classic

MOST_QUERIES = {
    "ingest": 12,
    "nightly": 20,
    "status": 8,
    "accrued": 4,
    "accrued again": 2,
    "another view": 2,
    "settle": 15,
    "correct": 18,
    "explain": 4,
    "idle nightly": 4,
}


def job_names_in(events):
    jobs = (event for event in events if event["Event"] == "SparkListenerJobStart")
    return {job["Properties"].get("spark.job.description") for job in jobs}


def values(days, kwh, registered_day=None):
    rows = (
        f"home,{instant_text(midnight(day) + 12 * HOUR)},PT1H,{kwh},{instant_text(midnight(registered_day or day + 1))}"
        for day in days
    )
    return "\n".join(["metering_point_id,start,resolution,kwh,registered_at", *rows])


def test_a_day_s_commands_plan_few_queries_and_name_their_jobs(spark, tmp_path):
    if not is_classic(spark):
        pytest.skip("needs the session's own JVM")
    today, folder = day_at(now()), tmp_path / "lake"
    days = range(today - 80, today - 1)
    prices = (f"{instant_text(at)},PT1H,100" for at in range(midnight(days[0]), midnight(today + 1), HOUR))
    history = {
        "measurements": values(days, 1),
        "prices": "\n".join(["start,resolution,eur_per_mwh", *prices]),
        "metering_points": "metering_point_id,first_day,grid_area_id,kind,fuse_a,registered_at\n"
        f"home,2013-01-01,area,consumption,25,{Small.EARLY}",
    }
    earlier, same = Lake(folder, spark), Lake(folder, spark)
    earlier.ingest(write_files(tmp_path, **Small.START | history, measurements_late=values(days[:1], 9, today - 1)))
    earlier.nightly()
    earlier.settle(cutoff="now", name="earlier")
    earlier.correct("earlier-customers")
    new = write_files(tmp_path, measurements=values([today - 1], 1), measurements_late=values(days[1:3], 9, today))
    calls = {
        "ingest": lambda lake: lake.ingest(new),
        "nightly": Lake.nightly,
        "status": Lake.status,
        "accrued": lambda _: same.view("accrued").collect(),
        "accrued again": lambda _: same.view("accrued").collect(),
        "another view": lambda _: same.view("findings").collect(),
        "settle": lambda lake: lake.settle(cutoff="now", name="now"),
        "correct": lambda lake: lake.correct("customers"),
        "explain": lambda lake: lake.explain("home", day_text(days[1])),
        "idle nightly": Lake.nightly,
    }
    results, queries, names, commits = {}, {}, {}, {}
    for name, call in calls.items():
        with logged_events(spark, tmp_path / name) as events, noting_commits() as commits[name]:
            results[name] = call(Lake(folder, spark))
        queries[name], names[name] = Work.of(events).queries, job_names_in(events)

    assert {name: count for name, count in queries.items() if not 0 < count <= MOST_QUERIES[name]} == {}
    assert commits["idle nightly"] == ["journal"]
    assert sum(row["delta_kwh"] for row in results["accrued again"]) == 16
    assert results["settle"].facts["postings"] == 2 and results["correct"].facts["net_eur"] == Decimal("1.60")
    assert same.view("accrued").isEmpty(), "what a Lake remembers must not outlast a run"

    for command in ("ingest", "nightly", "status", "settle", "correct", "explain"):
        assert len(names[command]) > 1 and all(name.startswith(f"vartti {command}: ") for name in names[command])
    assert "vartti settle: Summing totals and invoices" in names["settle"]
    assert spark.conf.get("spark.job.description", None) is None
