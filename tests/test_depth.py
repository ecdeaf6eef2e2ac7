"""Work that must not grow with the lake's age, counted from Spark's event log."""

import pytest

from benchmarks.depth import LONG_DAYS, growth
from vartti.settlement import registrations

POINTS = 400


@pytest.mark.slow
def test_a_day_s_commands_read_the_history_once_and_no_ordinary_event_makes_them_do_more(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(registrations, "VERSIONS_WORTH_SAMPLING", 0)
    found = growth(spark, tmp_path, POINTS)
    print(found)
    assert 0.9 < found.histories_read <= 1.25
    assert found.other_payment_days <= 1.5
    assert found.newer_area <= 1.5
    assert found.histories_read_by_status < 1
    month_and_journal = POINTS * 31 + 2 * LONG_DAYS
    assert found.months_for_an_hour <= 2 * month_and_journal / (POINTS * 31)  # once for each kind of version
