import pytest

from tests.nightly.files import VALUES, folder_of, hours, values
from vartti.config.load import load_conf
from vartti.lake.job import Job
from vartti.market.calendar import now
from vartti.settlement.periods import latest_period, next_period

MASTER = {
    "metering_points": "metering_point_id,first_day,grid_area_id,kind a,2025-01-01,area,consumption",
    "contracts": "contract_id,metering_point_id,supplier_id,customer_id,first_day c,a,s,ann,2025-01-01",
    "grid_areas": "grid_area_id,first_day,dso_id area,2025-01-01,dso",
}


def prices(starts):
    return ["start,resolution,eur_per_mwh", *(f"{start},PT1H,50" for start in starts)]


def test_status_tells_what_is_there_and_that_a_due_run_could_be_made(lake, store, tmp_path):
    measured = [VALUES, *values("a", "2025-06-01..2025-06-02")]
    priced = prices(hours("2025-06-01..2025-06-04")[:-1])
    lake.ingest(folder_of(tmp_path, measurements=measured, prices=priced, **MASTER), as_settled=True)
    Job(store, load_conf()).start()

    summary = lake.status()
    facts = summary.facts
    assert (facts["measured_through"], facts["priced_through"], facts["price_gaps"]) == ("2025-06-02", "2025-06-03", [])
    assert (facts["rows"]["measurements"], facts["unfinished_jobs"], facts["drafts"]) == (48, 1, [])
    assert (facts["findings"], facts["last_nightly"]) == ({"invalid_id": 1}, None)
    assert facts["next_run"]["period"] == latest_period(load_conf().parameters, now()).name
    assert facts["next_run"]["could_run_today"]


@pytest.mark.slow
def test_a_price_gap_stops_the_run_only_where_there_is_something_to_price(lake, tmp_path):
    lake.ingest(folder_of(tmp_path, measurements=[VALUES, *values("a", "2025-06-01")], **MASTER), as_settled=True)
    facts = lake.status().facts
    assert (facts["price_gaps"], facts["next_run"]["could_run_today"]) == (["2025-06-01"], True)

    late = folder_of(tmp_path, measurements=[VALUES, *values("a", "2025-06-01", "2")])
    lake.ingest(late, registered_at="2025-08-01T00:00:00Z")
    next_run = lake.status().facts["next_run"]
    assert not next_run["could_run_today"]
    assert "no spot price on 1 day: 2025-06-01" in next_run["obstacle"]

    lake.ingest(folder_of(tmp_path, prices=prices(hours("2025-06-01"))))
    lake.settle("latest")
    next_run = lake.status().facts["next_run"]
    assert next_run["period"] == next_period(load_conf().parameters, now()).name
    assert (next_run["could_run_today"], next_run["obstacle"]) == (False, None)
