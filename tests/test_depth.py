"""Work that must not grow with the lake's age, counted from Spark's event log."""

import pytest

from benchmarks.depth import growth
from vartti.settlement import registrations


@pytest.mark.slow
def test_a_day_s_commands_read_the_history_once_and_no_ordinary_event_makes_them_do_more(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(registrations, "VERSIONS_WORTH_SAMPLING", 0)
    found = growth(spark, tmp_path, points=400)
    print(found)
    assert 0.9 < found.histories_read <= 1.25
    assert found.other_payment_days <= 1.5
    assert found.newer_area <= 1.5
    assert found.months_for_an_hour <= 2.25  # its month twice, with its late versions and the journal
