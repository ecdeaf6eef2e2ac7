import shutil
from decimal import Decimal
from functools import partial

import pytest

from tests.ingest.loading import trusting, write
from tests.nightly.files import VALUES, folder_of, hours, values
from tests.rules.billing.kernels import Small
from vartti import Lake, Refusal, WrongCall
from vartti.config.load import load_conf
from vartti.lake.store import Store
from vartti.market.calendar import HOUR, day_at, day_text, now, span_text
from vartti.monitoring.alarms import Health
from vartti.rules.validation.lateness import late_areas


def test_a_sender_whose_files_are_refused_is_not_also_silent():
    health = Health(90 * HOUR, {"quiet": 10 * HOUR, "broken": 10 * HOUR, "fine": 90 * HOUR}, {"broken": 2}, 50 * HOUR)
    assert health.silent == ["quiet"]
    assert [problem.split()[:4] for problem in health.problems] == [
        ["The", "inbox", "refused", "2"],
        ["Nothing", "has", "come", "from"],
    ]
    assert Health(90 * HOUR, {}, {}, 50 * HOUR).problems == []
    assert "No night has ended well since" in Health(10 * HOUR, {}, {}, 50 * HOUR).problems[0]
    assert "No night could vacuum" in Health(90 * HOUR, {}, {}, 50 * HOUR, unvacuumed_since=HOUR).problems[0]


@pytest.mark.slow
def test_a_refused_file_fails_the_strict_status_until_it_is_taken_away(lake, spark, tmp_path):
    for sender, text in {"good": Small.START["metering_points"], 'b"ad': "nothing,known\n1,2"}.items():
        (tmp_path / "inbox" / sender).mkdir(parents=True)
        (tmp_path / "inbox" / sender / "file.csv").write_text(text)
    (tmp_path / "inbox" / "loose.csv").write_text(Small.START["grid_areas"])
    spark.range(1).write.format("delta").save(str(table := tmp_path / "inbox" / "tables" / "numbers"))
    lake.ingest(write(tmp_path / "senders.csv", trusting("good", '"b""ad"', "tables")))
    lake.nightly(tmp_path / "inbox")
    lake.nightly()  # which has not looked at the inbox
    assert {row.sender for row in lake.view("inbox_files").where("outcome = 'refused'").collect()} == {'b"ad', "tables"}
    with pytest.raises(Refusal, match='refused 2 files of b"ad'):
        lake.status(strict=True, prometheus=tmp_path / "vartti.prom")
    metrics = (tmp_path / "vartti.prom").read_text()
    assert "vartti_refused_files 2.0" in metrics and 'vartti_sender_heard_timestamp_seconds{sender="good"}' in metrics
    assert "loose" not in metrics and "vartti_last_good_night_timestamp_seconds 0.0" in metrics
    (tmp_path / "inbox" / 'b"ad' / "file.csv").unlink()
    shutil.rmtree(table)
    lake.nightly(tmp_path / "inbox")
    assert lake.status(strict=True).facts["last_good_night"]
    Lake(lake.location, spark, conf={"unwatched_senders": "other, good"}).status(prometheus=tmp_path / "vartti.prom")
    assert 'sender="good"' not in (tmp_path / "vartti.prom").read_text()
    assert {row.by for row in lake.view("journal").collect()} == {spark.sql("SELECT current_user()").first()[0]}


@pytest.mark.slow
def test_late_values_and_prices_fail_the_strict_status_until_they_come(lake, spark, tmp_path):
    today = day_at(now())
    master = {
        "metering_points": ["metering_point_id,first_day,grid_area_id,kind"],
        "contracts": ["contract_id,metering_point_id,supplier_id,customer_id,first_day"],
    }
    for area in ("prompt", "slow", "never"):
        master["metering_points"].append(f"{area},2020-01-01,{area},consumption")
        master["contracts"].append(f"{area},{area},seller,ann,2020-01-01")

    def load(point, first, last, priced_through=None, **more):
        measured = [VALUES, *values(point, span_text((today - first, today - last)))]
        if priced_through:
            priced = hours(span_text((today - 6, today - priced_through)))
            more["prices"] = ["start,resolution,eur_per_mwh", *(f"{hour},PT1H,50" for hour in priced)]
        lake.ingest(folder_of(tmp_path, measurements=measured, **more), as_settled=True)

    load("prompt", 6, 1, priced_through=3, **master)
    load("slow", 6, 4)
    lake.nightly()
    with pytest.raises(Refusal, match=f"late in slow from {day_text(today - 3)}\\.(.|\\n)*prices of .* are late"):
        lake.status(strict=True, prometheus=tmp_path / "vartti.prom")
    assert {"vartti_late_areas 1.0", "vartti_problems 2.0"} < {*(tmp_path / "vartti.prom").read_text().splitlines()}
    facts = Lake(lake.location, spark, conf={"unwatched_senders": "slow", "due_after_hours": 60}).status().facts
    assert facts["problems"] == []

    load("slow", 3, 2, priced_through=2)  # yesterday's are not yet due
    lake.nightly()
    assert lake.status(strict=True).facts["late_areas"] == {}


def test_an_area_is_late_from_its_first_due_day_that_lacks_too_many_points():
    def late(absent, due=(1, 3)):
        rows = [
            {"grid_area_id": "area", "day": day, "expected_points": 10, "absent_points": count}
            for day, count in enumerate(absent)
        ]
        return late_areas(rows, len(absent) - 1, due, Decimal(10)).get("area")

    assert [late([0, 1, 2, 10]), late([10, 0, 1, 0, 10]), late([0, 0]), late([10, 10, 10, 10])] == [2, None, 2, None]


@pytest.mark.parametrize("uri", ["s3a://bucket/out", "dbfs:/out"])
def test_a_uri_is_not_taken_for_a_local_folder(uri, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lake = Lake("lake")
    for call in (lambda: lake.report(uri), lambda: lake.status(prometheus=uri), lambda: lake.cost("a", prices=uri)):
        with pytest.raises(WrongCall, match="is a URI"):
            call()
    assert list(tmp_path.iterdir()) == []


def test_a_lake_that_cannot_be_read_leaves_no_good_figures_standing(lake, tmp_path):
    (metrics := tmp_path / "vartti.prom").write_text("vartti_problems 0.0\n")
    with pytest.raises(Refusal, match="no lake"):
        lake.status(prometheus=metrics)
    assert metrics.read_text().endswith("vartti_problems 1.0\n")


@pytest.mark.parametrize(
    ("location", "said"), [("s3a://bucket/lake", "one_writer = true"), ("/Volumes/a/b/c", "catalog.schema")]
)
def test_no_job_writes_where_commits_are_not_atomic(spark, location, said):
    """The refusal comes before the file is looked for, and a setting that Delta would not see changes nothing."""
    spark.conf.set(key := "spark.delta.logStore.s3a.impl", "io.delta.storage.S3DynamoDBLogStore")
    try:
        with pytest.raises(Refusal, match=said):
            Lake(location, spark, conf={"safe_log_store": True}).ingest("absent.csv")
    finally:
        spark.conf.unset(key)


def test_only_a_log_store_that_is_known_to_be_safe_passes(spark):
    started_with = spark._jvm.org.apache.spark.SparkEnv.get().conf()
    guard = partial(Store(spark, "s3a://bucket/lake").refuse_unless_commits_are_atomic, load_conf().settings)
    try:
        started_with.set(key := "spark.delta.logStore.s3a.impl", "io.delta.storage.S3DynamoDBLogStore")
        guard()
        started_with.set(key, "io.delta.storage.HDFSLogStore")
        with pytest.raises(Refusal, match="Start Spark with"):
            guard()
    finally:
        started_with.remove(key)
