"""Work that must not grow with the lake's age, counted from Spark's event log."""

from itertools import count

import pytest

from benchmarks.events import Work, logged_events
from benchmarks.history import make_lake
from benchmarks.inputs import make_night
from benchmarks.market import LAST_DAY, Spec
from tests.nightly.files import folder_of
from vartti import Lake
from vartti.market.calendar import HOUR, day_text, instant_text, midnight
from vartti.settlement import registrations

SPEC = Spec(points=500, days=400, long_days=20)


@pytest.mark.slow
def test_no_ordinary_event_makes_a_command_go_through_the_whole_history(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(registrations, "VERSIONS_WORTH_SAMPLING", 0)
    make_lake(tmp_path / "lake", SPEC)
    make_night(tmp_path / "night", SPEC)
    # A join that is broadcast only because this lake is small is not the plan that the nation gets.
    spark = spark.newSession()
    for setting, value in {"autoBroadcastJoinThreshold": "-1", "adaptive.enabled": "true"}.items():
        spark.conf.set(f"spark.sql.{setting}", value)
    logs = count()

    def lake(**conf):
        return Lake(tmp_path / "lake", spark, conf)

    def work(call):
        with logged_events(spark, tmp_path / f"log-{next(logs)}") as events:
            call()
        return Work.of(events)

    lake().nightly()
    lake().ingest(tmp_path / "night")
    night, status = work(lake().nightly), work(lake().status)
    assert work(lake(payment_days=21).nightly).rows_shuffled <= 1.5 * night.rows_shuffled

    day, early = LAST_DAY - 20, "2020-01-01T00:00Z"
    newcomer = folder_of(
        tmp_path,
        grid_areas="grid_area_id,first_day,dso_id new,2020-01-01,dso",
        metering_points="metering_point_id,first_day,grid_area_id,kind,registered_at "
        f"new,2020-01-01,new,consumption,{early}",
        contracts="contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at "
        f"new,new,seller,ann,2020-01-01,{early}",
        measurements="metering_point_id,start,resolution,kwh,registered_at "
        f"new,{day_text(day)}T09:00Z,PT1H,1,{day_text(day + 1)}T09:00Z",
    )
    lake().ingest(newcomer)
    lake().nightly()
    with_newcomer = work(lake().status)
    assert with_newcomer.rows_shuffled <= 1.5 * status.rows_shuffled
    assert with_newcomer.rows_read < SPEC.points * SPEC.days

    noon = midnight(LAST_DAY - 200) + 12 * HOUR
    begins, ends = (f"timestamp '{instant_text(at)}'" for at in (noon, noon + HOUR))
    hour = lake().sql(f"SELECT count(kwh) FROM measurements WHERE start >= {begins} AND start < {ends}")
    found = []
    month_and_journal = SPEC.points * 31 + 2 * SPEC.days
    assert work(lambda: found.extend(hour.first())).rows_read <= 2 * month_and_journal  # once for each kind of version
    assert found == [4 * SPEC.points]
