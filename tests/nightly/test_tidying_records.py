"""A large dataset of master data stays in several files, so that many tasks can read it."""

from unittest.mock import patch

import pytest

from tests.ingest.loading import rows
from tests.nightly.files import folder_of
from vartti import Lake
from vartti.lake.store import Store
from vartti.lake.tables.inputs import RECORDS


@pytest.mark.slow
def test_it_is_rewritten_after_many_appends_and_never_merged_into_one(spark, tmp_path):
    lake = Lake(tmp_path / "lake", spark, {"bucket_point_days": 1, "compact_after_appends": 1})  # 32 rows a file
    for nth in range(3):
        points = [f"{number}-{nth},2020-01-01,area,consumption" for number in range(20)]
        areas = ["grid_area_id,first_day,dso_id", f"area-{nth},2020-01-01,dso"]
        header = "metering_point_id,first_day,grid_area_id,kind"
        lake.ingest(folder_of(tmp_path, metering_points=[header, *points], grid_areas=areas), as_settled=True)
    before = rows(lake.view("metering_points"), "*")

    def files(dataset):
        return sum(f"dataset={dataset}/" in path for path in lake._store.read(RECORDS).inputFiles())

    def missing_a_load(store, table, *more, counted=Store.count_by_attempt, **options):
        found = counted(store, table, *more, **options)
        return dict(list(found.items())[1:]) if table is RECORDS else found

    with patch.object(Store, "count_by_attempt", missing_a_load):
        assert "cannot read all rows of records" in lake.nightly().warnings[-1]
    assert (files("metering_points"), files("grid_areas")) == (3, 1)

    assert lake.nightly().facts["tidying_failures"] == 0
    assert (files("metering_points"), rows(lake.view("metering_points"), "*")) == (2, before)
    assert lake.nightly().headline.startswith("Nothing is new") and lake.verify().facts["verified"]
