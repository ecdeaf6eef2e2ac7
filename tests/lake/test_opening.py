"""What comes with the journal's first query is never trusted beyond what it shows."""

import pytest

from tests.durability.damage import cut_commit, remove_commit
from tests.rules.billing.kernels import write_files
from vartti import Refusal
from vartti.config.load import load_conf
from vartti.lake.job import Job
from vartti.lake.opening import NEEDS_OF_COMMANDS
from vartti.lake.store import Store
from vartti.lake.tables.inputs import QUARANTINE, RECORDS
from vartti.market.datasets import GRID_AREAS


def test_reference_data_is_read_again_for_a_load_that_closed_after_it_was_read(lake, store, tmp_path):
    def load(dso_id):
        lake.ingest(write_files(tmp_path, grid_areas=f"grid_area_id,first_day,dso_id\narea,2020-01-01,{dso_id}"))

    def holders(viewpoint):
        return [row["dso_id"] for row in viewpoint.collect_current(GRID_AREAS)[GRID_AREAS.name]]

    load("old")
    job = Job(store, load_conf(), needs=NEEDS_OF_COMMANDS["settle"])
    load("new")
    assert holders(job.viewpoint.of(job.next().journal)) == ["new"]
    assert holders(job.viewpoint) == ["old"]


def test_a_damaged_table_that_a_command_does_not_read_stops_nothing(case_lake, spark, tmp_path):
    folder = case_lake("refusals", tmp_path).location
    cut_commit(folder / "postings")
    job = Job(Store(spark, folder), load_conf(), needs=NEEDS_OF_COMMANDS["status"])
    assert job.viewpoint.prices().known.any()


def test_a_commit_tells_its_rows_and_a_skipped_one_does_not_pass_for_it(store):
    def append(rows):
        return store.append(QUARANTINE, store.spark.range(rows).toDF("attempt"), {"txnAppId": "a", "txnVersion": "1"})

    assert [append(3), append(3)] == [3, None]


@pytest.mark.parametrize("loss", ["commit", "rows"])
def test_a_table_that_has_been_counted_is_counted_again_when_its_log_changes(loss, lake, store, tmp_path):
    for dso_id in ("old", "new"):
        lake.ingest(write_files(tmp_path, grid_areas=f"grid_area_id,first_day,dso_id\narea,2020-01-01,{dso_id}"))
    log = store.log(RECORDS)
    assert log.known_count(log.state()) == store.read(RECORDS).count() == 4
    if loss == "commit":
        remove_commit(lake.location / "records")
    else:
        store.execute(RECORDS, "DELETE FROM {table} WHERE dso_id = 'new'")
        store.append(RECORDS, store.read(RECORDS).where("false"))
    with pytest.raises(Refusal, match=r"the table records has . rows? of load 2"):
        lake.view("grid_areas")
