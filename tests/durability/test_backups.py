"""Backups made as the manual says while a job runs, and lakes rolled back with RESTORE."""

import shutil
from unittest.mock import patch

import pytest

from tests.durability.looking import look
from tests.durability.script import run
from tests.ingest.loading import AREAS, VALUES, value, write
from vartti import Lake, Refusal
from vartti.lake.delta_log import DeltaLog
from vartti.lake.job import Job

pytestmark = pytest.mark.slow

SEEN = "loads measurement_history postings invoices"
SETTLE = "settle --period 2025-03-31"


def late_value(folder, kwh):
    late = value("point", "09:00", kwh, "PT1H", registered_at="2024-12-01T00:00:00Z")
    return write(folder / f"{kwh}" / "measurements.csv", VALUES, late)


def backed_up_during(commands, lake, backup, started):
    """Copies the journal before the commands or just after the first one's start, and the other tables after them."""
    start = Job.start

    def start_and_copy(job, *tables, **more):
        start(job, *tables, **more)
        if not backup.exists():
            shutil.copytree(lake / "journal", backup / "journal")

    if not started:
        shutil.copytree(lake / "journal", backup / "journal")
    with patch.object(Job, "start", start_and_copy):
        assert [run(command, lake)[0] for command in commands] == [0] * len(commands)
    return shutil.copytree(lake, backup, ignore=shutil.ignore_patterns("journal"), dirs_exist_ok=True)


@pytest.mark.parametrize("started", [False, True])
def test_no_job_adopts_the_rows_of_a_load_that_ran_during_the_backup(started, case_lake, spark, tmp_path):
    lake = case_lake("refusals", tmp_path).location
    before = look(lake, "measurement_history")
    loads = [f"ingest {late_value(tmp_path, kwh)}" for kwh in (1600, 2600)[: 2 - started]]
    backup = backed_up_during(loads, lake, tmp_path / "backup", started)
    restored = Lake(backup, spark)
    assert bool(restored.verify().facts["stray_rows"]) != started

    summary = restored.ingest(write(tmp_path / "grid_areas.csv", AREAS, "area-2,2010-01-01,dso-2"))
    assert ("of jobs that the journal does not know" in str(summary)) != started
    assert restored.settle("2025-03-31").facts["postings"] == 0
    assert look(backup, "measurement_history") == before
    assert restored.verify().facts["stray_rows"] == 0


@pytest.mark.parametrize("started", [False, True])
def test_a_run_that_ran_during_the_backup_is_made_again_once(started, case_lake, spark, tmp_path):
    lake = case_lake("refusals", tmp_path).location
    assert run(f"ingest {late_value(tmp_path, 1600)}", lake)[0] == 0
    backup = backed_up_during([SETTLE], lake, tmp_path / "backup", started)
    code, out, _ = run(SETTLE, backup)
    assert (code, "Removed" in out) == (0, not started)
    assert look(backup, SEEN) == look(lake, SEEN)
    assert run("verify", backup)[0] == 0


def test_a_restored_journal_is_refused_until_it_is_written_anew(case_lake, spark, tmp_path):
    folder = case_lake("refusals", tmp_path).location
    lake, before = Lake(folder, spark), look(folder, SEEN)
    addresses = [f"delta.`{table}`" for table in folder.iterdir() if (table / "_delta_log").exists()]
    versions = {address: spark.sql(f"DESCRIBE HISTORY {address} LIMIT 1").first().version for address in addresses}
    lake.ingest(late := late_value(tmp_path, 1600))

    def restore(table):
        (address,) = (address for address in addresses if address.endswith(f"/{table}`"))
        spark.sql(f"RESTORE TABLE {address} TO VERSION AS OF {versions[address]}").collect()

    restore("versions")
    with pytest.raises(Refusal, match="the table versions has 0 rows of load 3, which wrote 1"):
        lake.settle("2025-03-31")
    for table in ("records", "expectation_results", "journal"):
        restore(table)
    with pytest.raises(Refusal, match="rolled back with RESTORE"):
        lake.status()
    # Outside a local folder, only a write shows it.
    with patch.object(DeltaLog, "last_transaction", return_value=0), pytest.raises(Refusal, match="rolled back"):
        lake.ingest(late)

    # The manual's way to go back on purpose.
    back = shutil.copytree(folder, tmp_path / "back", ignore=shutil.ignore_patterns("journal"))
    spark.read.format("delta").load(f"{folder}/journal").write.format("delta").save(f"{back}/journal")
    assert look(back, SEEN) == before
    assert Lake(back, spark).ingest(late).facts["load"] == 3
    assert Lake(back, spark).verify().facts["verified"]
