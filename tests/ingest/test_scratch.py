"""Loads that are staged beside the lake: large ones, and all where Spark has no cache."""

from unittest.mock import patch

import pytest
from pyspark.errors import PySparkException

from tests.ingest.loading import CONTRACTS, ON_TIME, VALUES, job_on, load, rows, write
from vartti.ingest.staging import stage
from vartti.lake.scratch import in_scratch, remove_left_scratch
from vartti.lake.store import Store
from vartti.market.calendar import now
from vartti.market.datasets import FORECASTS

COLUMNS = "metering_point_id", "day", "month", "late", "qualities", "micro_kwh"


def files(folder):
    days = "2024-04-30", "2024-05-01", "2024-05-02"
    lines = [
        f"{point},{day}T{hour:02}:00:00Z,PT1H,{hour},,{ON_TIME}" for day in days for point in "pq" for hour in range(9)
    ]
    clash, thousandfold = (
        f"p,{days[1]}T01:00:00Z,PT1H,9,,{ON_TIME}",
        f"q,{days[2]}T01:00:00Z,PT1H,1000,,2024-07-01T00:00Z",
    )
    write(folder / "forecasts.csv", "metering_point_id,month,kwh", "p,2024-06,1")
    write(folder / "contracts.csv", CONTRACTS, f"c,p,s,k,2020-01-01,{ON_TIME}")
    return write(folder / "values.csv", VALUES, *lines, clash, thousandfold).parent


@pytest.mark.slow
def test_a_load_in_waves_is_the_same_as_one_at_once(spark, tmp_path, caplog):
    caplog.set_level("INFO", "vartti")
    source, results = files(tmp_path / "in"), []
    for name, conf in ("whole", {}), ("waves", {"wave_values": 20}):
        store = Store(spark, tmp_path / name)
        summary = load(store, source, conf={"max_bad_rows_pct": 10, **conf})
        results.append((str(summary), rows(job_on(store).viewpoint.versions(), *COLUMNS)))
        assert rows(job_on(store).viewpoint.current(FORECASTS), "month") == [("2024-06",)]
        assert not (store.folder / "scratch").exists()
    assert results[0] == results[1]
    assert "2 bad rows" in results[0][0] and "1,000 times" in results[0][0] and len(results[0][1]) == 7
    assert "Sorting the values, part 3 of 3" in caplog.messages


def test_without_a_cache_a_file_that_changes_after_its_reading_is_stored_as_it_was_checked(store, spark, tmp_path):
    file = write(tmp_path / "values.csv", VALUES, f"p,2024-05-10T09:00:00Z,PT15M,1,,{ON_TIME}")

    def read_and_change(staged, collect_stats=stage.collect_stats):
        chunks = collect_stats(staged)
        file.write_text(file.read_text().replace("M,1,", "M,7,"))
        return chunks

    with (
        patch.object(type(spark.range(0)), "persist", side_effect=PySparkException("as on serverless")),
        patch.object(stage, "collect_stats", read_and_change),
    ):
        load(store, file)
    assert rows(job_on(store).viewpoint.versions(), "micro_kwh") == [([10**6],)]


@pytest.mark.slow
@pytest.mark.parametrize("can_delete", [True, False])
def test_what_a_killed_job_left_is_removed_once_it_is_old(store, spark, can_delete):
    folder, before = store.folder, now()
    store.folder = folder if can_delete else None  # as at a URI
    with patch("vartti.lake.scratch._remove", side_effect=lambda *_: None), in_scratch(store, [spark.range(3)]) as kept:
        assert kept.count() == 3
    assert remove_left_scratch(store, before) == 0 and list(folder.rglob("*.parquet"))
    assert remove_left_scratch(store, now()) == 1 and not list(folder.rglob("*.parquet"))
    assert remove_left_scratch(store, now()) == 0
