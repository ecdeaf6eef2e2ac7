"""A large lake goes by what the last night found of each area, and must refuse just what reading every key would."""

from unittest.mock import patch

import pytest

from tests.ingest.loading import job_on
from tests.nightly.files import folder_of
from vartti import Refusal
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import now
from vartti.settlement import registrations
from vartti.settlement.export_stamps import refuse_export_stamps

EARLY, LATE = "2020-01-01T00:00Z", "2024-12-01T00:00Z"


def master(point, area, first_day="2020-01-01", registered_at=EARLY):
    return {
        "metering_points": "metering_point_id,first_day,grid_area_id,kind,registered_at "
        f"{point},{first_day},{area},consumption,{registered_at}",
        "contracts": "contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at "
        f"{point},{point},seller,ann,{first_day},{registered_at}",
    }


def measured(*point_days, late=False):
    rows = (f"{point},{day}T09:00Z,PT1H,1,{LATE if late else f'{day}T20:00Z'}" for point, day in point_days)
    return {"measurements": ["metering_point_id,start,resolution,kwh,registered_at", *rows]}


@pytest.mark.slow
def test_the_shortcut_refuses_what_the_full_check_does_and_reads_little_otherwise(lake, tmp_path, monkeypatch):
    def load(name=None, **datasets):
        lake.ingest(folder_of(tmp_path, **datasets), name=name)

    def verdict(least_versions):
        """The refusal, and whether every key was read for it."""
        monkeypatch.setattr(registrations, "VERSIONS_WORTH_SAMPLING", least_versions)
        job, said = job_on(lake._store, all_late_points=1), None
        with patch.object(Viewpoint, "versions", side_effect=Viewpoint.versions, autospec=True) as reads:
            try:
                refuse_export_stamps(job.viewpoint, job.parameters, now(), job.journal.grid_areas)
            except Refusal as refusal:
                said = str(refusal)
        return said, any(len(call.args) == 1 for call in reads.call_args_list)

    def agreed():
        (full, _), (said, read_all) = verdict(10**9), verdict(0)
        assert said == full
        return said, read_all

    load(**master("old", "old"), **measured(("old", "2024-03-10"), ("old", "2024-04-10"), ("stray", "2024-03-10")))
    load(**master("new", "new", registered_at="2024-04-01T00:00Z"), **measured(("new", "2024-04-20")))
    load(grid_areas="grid_area_id,first_day,dso_id without-points,2020-01-01,dso")
    assert agreed() == (None, True)
    lake.nightly()
    assert agreed() == (None, False)

    load(**measured(("old", "2024-05-01"), ("new", "2024-05-01")))
    load(**measured(("old", "2024-03-11"), ("new", "2024-05-02"), late=True))
    assert agreed() == (None, False)

    for wrong, refusal in (
        (measured(("new", "2024-03-05"), late=True), "new had no point or contract or measurement"),
        (master("stray", "new", registered_at=LATE), "new had no point or contract registered"),
        (measured(("old", "2024-06-05"), late=True), "old has late values for 1 points in 2024-06"),
    ):
        load("wrong", **wrong)
        assert refusal in agreed()[0]
        lake.void("wrong", "stamped")
        lake.nightly()
