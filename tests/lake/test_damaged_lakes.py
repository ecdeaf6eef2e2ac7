"""A lake that has lost something, or cannot be written, is refused with the cause and a remedy."""

import shutil
import subprocess
from unittest.mock import patch

import pytest

from tests.durability.damage import remove_commit, remove_data_file
from tests.ingest.loading import VALUES, value, write
from tests.worked_cases import CASES
from vartti import Lake, Refusal
from vartti.config.load import load_conf
from vartti.lake import tidying
from vartti.lake.entries import Entry
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.promises import Promises
from vartti.lake.store import Store

NIGHT = {"viewpoint": 0, "last_closed_day": 0, "balanced": [], "removed": [], "compacted": []}
NIGHT |= {"tables": ["findings"], "stored_rows": {"findings": 5}}


def test_the_journal_promises_the_rows_of_what_is_closed_and_still_wanted():
    story = [
        *(("start", 1, {}), ("load", 1, {"load": 1, "tables": ["findings"], "stored_rows": {"findings": 2}})),
        ("void", 1, {}),  # earlier runs still need its rows
        *(("start", 4, {}), ("nightly", 4, NIGHT), ("start", 6, {}), ("nightly", 6, NIGHT)),
        ("start", 8, {}),
    ]
    journal = Journal(Entry(number, kind, 0, "", 2, at, None, own) for number, (kind, at, own) in enumerate(story, 1))
    promises = Promises(journal, "findings")
    assert (promises.rows, promises.undecided) == (7, {4, 8})
    assert promises.broken({1: 2, 6: 5, 8: 99}) == []
    assert promises.broken({1: 3, 6: 5}) == ["3 rows of load 1, which wrote 2"]
    assert promises.strays({1: 2, 2: 1, 4: 5, 8: 1, 9: 3}) == {2: 1, 9: 3}


@pytest.mark.parametrize(("table", "lost"), [("versions", "is gone"), ("postings", "has 0 rows of run 2024-09-30")])
def test_a_lost_commit_stops_a_run_and_is_named(table, lost, case_lake, tmp_path):
    lake = case_lake("refusals", tmp_path)
    remove_commit(lake.location / table)
    for refused in (lambda: lake.settle("2025-03-31"), lambda: lake.verify("2024-09-30"), lake.verify):
        with pytest.raises(Refusal, match=rf"(?s)damaged:.*the table {table} {lost}.*backup"):
            refused()


def test_deleted_rows_of_an_older_load_and_a_missing_file_are_named(case_lake, spark, tmp_path):
    lake = case_lake("refusals", tmp_path)
    spark.sql(f"DELETE FROM delta.`{lake.location}/records` WHERE dataset = 'contracts'").collect()
    remove_data_file(lake.location / "versions")
    with pytest.raises(Refusal, match="the table records has 6 rows of load 1, which wrote 7"):
        lake.view("contracts")
    with pytest.raises(Refusal, match=r"(?s)versions cannot be read\. A file is missing: \S+/versions/\S+\.parquet"):
        lake.verify()


def test_a_lake_without_its_journal_or_its_newest_entry_is_not_taken_for_a_younger_one(case_lake, spark, tmp_path):
    lake = case_lake("refusals", tmp_path)
    remove_commit(lake.location / "journal")
    with pytest.raises(Refusal, match="ends at entry 6, though it has had entry 7"):
        lake.settle("2024-09-30")
    gone = shutil.copytree(lake.location, tmp_path / "gone", ignore=shutil.ignore_patterns("journal"))
    with pytest.raises(Refusal, match=r"its journal is gone or empty, though it has .*versions"):
        Lake(gone, spark).ingest(CASES / "refusals" / "load-2")
    assert not (gone / "journal").exists()


@pytest.mark.parametrize("inside", ["versions", "versions/late=true", "journal/_delta_log"])
def test_a_table_is_no_lake(inside, case_lake, spark):
    folder = case_lake("refusals").location
    with pytest.raises(Refusal, match=f"is a Delta table.*Try --lake {folder}\\."):
        Lake(folder / inside, spark).status()


def test_a_session_that_skips_missing_files_is_refused(lake, spark):
    spark.conf.set("spark.sql.files.ignoreMissingFiles", "true")
    try:
        with pytest.raises(Refusal, match="ignoreMissingFiles on"):
            lake.view("runs")
    finally:
        spark.conf.unset("spark.sql.files.ignoreMissingFiles")


@pytest.mark.slow
def test_a_read_only_lake_can_be_read_and_refuses_writing(case_lake, spark, tmp_path):
    folder = case_lake("refusals", tmp_path).location
    if subprocess.run(["mount", "--bind", "-o", "ro", folder, folder], capture_output=True).returncode:
        pytest.skip("needs the right to mount")
    try:
        assert Lake(folder, spark).verify().facts["verified"]
        for place in (folder, folder / "new"):
            with pytest.raises(Refusal, match=r"Read-only file system.*right to write"):
                Lake(place, spark).ingest(CASES / "refusals" / "undated", as_settled=True)
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.slow
def test_compaction_that_cannot_read_every_row_replaces_nothing_and_the_night_goes_on(case_lake, spark, tmp_path):
    lake = Lake(case_lake("refusals", tmp_path).location, spark, conf={"compact_after_appends": 0})
    lake.ingest(write(tmp_path / "measurements.csv", VALUES, value("point", "10:00", 5)))
    rewrite = Store.rewrite

    def through_a_row_filter(store, table, partitions_sql, arrange):
        rewrite(store, table, partitions_sql, lambda rows: arrange(rows.where("attempt > 1")))

    with patch.object(Store, "rewrite", through_a_row_filter):
        night = lake.nightly()
    assert (night.facts["tidying_failures"], night.facts["compacted_partitions"]) == (1, 0)
    assert "Compacting the values failed, and is tried again next night: This job cannot read all rows" in str(night)
    assert lake.view("changes").count() == 1
    assert len(tidying.compact_versions(Job(Store(spark, lake.location), load_conf({"compact_after_appends": 0})))) == 2
    assert lake.verify().facts["rows"]["versions"] == 3
