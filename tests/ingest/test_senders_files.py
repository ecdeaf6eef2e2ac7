"""The inputs of `faults/` whose right values show only in a lake."""

from decimal import Decimal

import pytest

from tests.billing.test_bill_and_correct import lines
from tests.ingest.loading import write
from tests.ingest.readers.test_faults import FAULTS
from vartti import Refusal

EXCHANGE, A, B = "643000000000000313", "44Y-00000000001A", "44Y-00000000002B"


def test_a_load_whose_last_day_conflicts_and_a_market_day_of_zeros(lake):
    files = (FAULTS / name for name in ("conflict-on-last-day.csv", "prices-zero-day.csv"))
    summary = lake.ingest(*files, as_settled=True)
    assert (summary.facts["datasets"]["measurements"], summary.facts["quarantined"]) == (48, 2)
    assert "Every price is zero on 2024-04-17" in str(summary)
    assert lake.sql("SELECT sum(kwh) FROM measurements").first()[0] == Decimal(48)


@pytest.mark.slow
def test_both_directions_of_an_exchange_point_are_kept_and_count_in_the_losses(lake, tmp_path):
    by_direction = "SELECT to_area_id, from_area_id, sum(kwh) FROM measurements GROUP BY ALL"
    losses = "SELECT grid_area_id, sum(kwh) FROM grid_losses GROUP BY ALL"
    lake.ingest(FAULTS / "exchange-both-ways", as_settled=True)
    lake.nightly()
    assert lines(lake, by_direction) == [f"{A},{B},400", f"{B},{A},120"]
    assert lines(lake, losses) == [f"{A},280", f"{B},-280"]

    # A value that names no areas replaces one of the point's own direction.
    header = "metering_point_id,first_day,grid_area_id,kind,from_grid_area_id"
    point = write(tmp_path / "points.csv", header, f"{EXCHANGE},2026-01-01,{A},exchange,{B}")
    value = write(tmp_path / "values.csv", "start,kwh", "2026-03-02T10:00Z,1")
    lake.ingest(point, value, as_settled=True, point=EXCHANGE, resolution="PT15M")
    lake.nightly()
    assert lines(lake, by_direction) == [",,1", f"{A},{B},300", f"{B},{A},120"]
    assert lines(lake, losses) == [f"{A},181", f"{B},-181"]


@pytest.mark.slow
def test_a_member_gets_its_share_once(lake):
    lake.ingest(FAULTS / "after-sharing" / "master", as_settled=True)
    with pytest.raises(Refusal, match=r"after-sharing\.xml has values of the process DH-261"):
        lake.ingest(FAULTS / "after-sharing" / "messages", as_settled=True)
    lake.ingest(FAULTS / "after-sharing" / "messages" / "metered.xml", as_settled=True)
    member = "SELECT sum(kwh) FROM settlement_series WHERE metering_point_id = '643000000000000412'"
    assert lines(lake, member) == ["6"]


def test_an_hour_that_a_quarter_in_another_file_contradicts_is_refused(lake, tmp_path):
    header, folder = "start,resolution,eur_per_mwh", write(tmp_path / "in" / "terms.pdf").parent
    write(folder / "hours.csv", header, "2024-10-10T09:00Z,PT1H,200")
    assert "Passed over documents" in str(lake.ingest(folder, dry_run=True))
    write(folder / "quarters.csv", header, "2024-10-10T09:15Z,PT15M,2")
    with pytest.raises(Refusal, match="two prices for 2024-10-10T09:00:00Z"):
        lake.ingest(folder, dry_run=True)
