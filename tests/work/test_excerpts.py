"""Excerpts must give the very versions that the history has, whatever has been loaded, voided or lost."""

from decimal import Decimal
from itertools import count

import pytest

from benchmarks.events import Work, logged_events, with_settings
from tests.ingest.loading import LATE, VALUES, job_on, rows, value, write
from tests.rules.billing.kernels import Small, write_files
from vartti import Lake
from vartti.lake.tables.inputs import EXCERPTS
from vartti.market.calendar import parse_day
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.work.buckets import ChosenDays
from vartti.work.excerpts import chosen_versions

OTHERS = 500
DAY = parse_day("2024-05-10")


@pytest.mark.slow
def test_excerpts_stand_in_for_the_history_only_while_they_are_whole(spark, tmp_path):
    lake, logs = Lake(tmp_path / "lake", spark, {"excerpts_from_versions": 0}), count()

    def load(name, *lines):
        return lake.ingest(write(tmp_path / f"{name}.csv", VALUES, *lines), name=name)

    def read(*points):
        job = job_on(lake._store, excerpts_from_versions=0)
        listed = [(point, point, DAY) for point in points]
        keys = spark.createDataFrame(listed, "metering_point_id string, site string, n int")
        keys = keys.selectExpr("*", "date_from_unix_date(n) AS day", "1 AS site_size")
        wave = ChosenDays(job.viewpoint, job.settings, keys, [(DAY, DAY)], len(points))
        return wave.place_days(chosen_versions(job, wave)), wave.place_days(job.viewpoint.versions())

    def spares_the_history(*points):
        quick, full = read(*points)
        expected, adaptive = rows(full, *VERSION_COLUMNS), {"spark.sql.adaptive.enabled": "true"}
        with with_settings(spark, adaptive), logged_events(spark, tmp_path / f"events-{next(logs)}") as events:
            assert rows(quick, *VERSION_COLUMNS) == expected != []
        return Work.of(events).rows_read < OTHERS

    lake.ingest(write_files(tmp_path, **Small.START))
    load("booked", value("home", "09:00", "0.001"), *(value(f"other-{nth}", "09:00", 2) for nth in range(OTHERS)))
    load("wrong", value("home", "10:00", 3))
    late = load("late", value("home", "09:00", 4, registered_at=LATE), value("new", "09:00", 5, registered_at=LATE))
    assert any("1,000 times" in warning for warning in late.warnings)
    assert spares_the_history("home", "new") and not spares_the_history("home", "other-1")

    lake.void("wrong", "a mistake")
    load("later", value("home", "11:00", 6, registered_at=LATE))
    assert spares_the_history("home")
    load("backdated", value("home", "12:00", 7))
    assert not spares_the_history("home")
    lake.nightly()
    assert spares_the_history("home", "new")

    planned, full = read("home")
    lake._store.clear(EXCERPTS)
    assert rows(planned, *VERSION_COLUMNS) == rows(full, *VERSION_COLUMNS)
    assert not spares_the_history("home") and "cache" in lake.verify().warnings[0]
    lake.nightly()
    assert lake.verify().warnings == []
    load("last", value("home", "13:00", 8, registered_at=LATE))
    lake.nightly()
    assert spares_the_history("home")
    assert rows(lake.sql("SELECT sum(delta_kwh) FROM accrued"), "*") == [(Decimal("17.999"),)]
