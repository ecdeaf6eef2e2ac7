"""The view `measurements` ranks only the versions that overlap, and is held here against ranking them all."""

from collections import Counter

import pytest

from tests.simulation.loads import write_market
from vartti.spark.frames import rows_of


@pytest.mark.slow
def test_each_quarter_has_its_newest_version_s_value_on_a_random_market(lake, tmp_path):
    market = write_market(4, tmp_path, size=8)
    for load in ("first", "many-1", "few-1", "few-2"):
        lake.ingest(tmp_path / load)
    metered = [point for point in market.kinds if point not in market.of_kind("exchange")]

    history = rows_of(lake.view("measurement_history", points=metered))
    history.sort(key=lambda row: (str(row["registered_at"] or ""), row["load"], row["resolution"] == "PT15M"))
    newest = {(row["metering_point_id"], row["start"]): row for row in history}
    expected = [
        (*key, row["day"], None if row["quality"] == "missing" else row["kwh"], row["quality"])
        for key, row in newest.items()
    ]
    view = lake.view("measurements", points=metered).select("metering_point_id", "start", "day", "kwh", "quality")
    assert Counter(tuple(row.values()) for row in rows_of(view)) == Counter(expected)
    versions = Counter((row["metering_point_id"], row["start"]) for row in history)
    assert {1, 2} <= set(versions.values())
