"""A lake that an earlier release wrote must open whole, and be settled on. Never remake an archive: add one."""

import csv
import tarfile
from decimal import Decimal
from pathlib import Path

import pytest

from tests.billing.test_bill_and_correct import lines
from tests.durability.damage import remove_commit
from tests.durability.looking import STORED, look
from tests.worked_cases import CASES
from vartti import Lake, Refusal
from vartti.common.release import LAKE_FORMAT
from vartti.lake.tables import all_tables
from vartti.market import calendar

FOLDER = Path(__file__).parent / "stored"


def stored(archive, folder, spark, name="lake"):
    with tarfile.open(FOLDER / f"{archive}.tar.xz") as opened:
        opened.extractall(folder, filter="data")
    return Lake(folder / name, spark)


@pytest.mark.parametrize("lake_format", range(1, LAKE_FORMAT + 1))
def test_a_stored_lake_opens_settles_and_bills(lake_format, spark, tmp_path):
    lake = stored(f"format-{lake_format}", tmp_path, spark)
    assert look(lake.location, " ".join(STORED)) == (FOLDER / f"format-{lake_format}.csv").read_text().splitlines()
    assert lake.verify("2024-09-30").facts["postings"] == 4

    # Point a was booked at 100 kWh and settled at 400. The price is 100 €/MWh.
    (late := tmp_path / "measurements.csv").write_text(
        "metering_point_id,start,resolution,kwh,registered_at\na,2024-05-10T09:00:00Z,PT1H,1400,2024-12-01T00:00:00Z\n"
    )
    lake.ingest(late)
    facts = lake.settle("2025-03-31").facts
    assert (facts["postings"], facts["amount_eur"]) == (1, Decimal(100))

    lake.bill("2024-04", as_of="2024-05-02T21:00:00Z", points=["a"], name="again")
    bills = lake.sql("SELECT run, contract_id, gross_eur FROM energy_bills WHERE contract_id IN ('a', 'b')")
    newest = "april" if lake_format < 3 else "standing"  # that lake's second billing covers both bills
    assert sorted(map(tuple, bills.collect())) == [("again", "a", Decimal("137.84")), (newest, "b", Decimal("12.40"))]
    assert lake.verify().facts["verified"]


@pytest.mark.slow
@pytest.mark.parametrize("table", ["versions", "postings", "bills"])
def test_a_loss_in_a_lake_of_format_1_is_noticed(table, spark, tmp_path):
    lake = stored("format-1", tmp_path, spark)
    remove_commit(lake.location / table)
    with pytest.raises(Refusal, match=f"the table {table} (is gone|has 0 rows of .* at least)"):
        lake.status()


@pytest.mark.slow
def test_bills_that_format_1_replaced_without_cancelling_are_named_and_block_nothing(spark, tmp_path):
    """The lake has the case `billed-twice` up to its first correction, and drafts of June again and of May."""
    lake = stored("format-1-bills", tmp_path, spark, "billed-twice")
    assert [lake.view(name).count() for name in ("bill_history", "documents", "draft_documents")] == [12, 14, 15]
    assert lines(lake, "SELECT run, count(*) FROM energy_bills GROUP BY run") == ["bill-2026-06-2,5"]
    status = lake.status()
    assert status.facts["uncancelled_bills"] == 3
    assert "dso-1 no. 1 (net-leaves, 2026-06), supplier-1 no. 1 (leaves/2010-01-01, 2026-06)" in str(status)

    with pytest.raises(Refusal, match=r"neither stands nor is cancelled.*drafted under earlier rules"):
        lake.publish("again")
    assert lake.publish("may").facts["documents"] == 7
    facts = lake.bill("2026-06", as_of="2026-08-09T21:00:00Z", name="again").facts
    assert (facts["standing_bills"], facts["cancellations"], facts["documents"]) == (6, 3, 5)
    assert lake.correct("september", until="2026-08-31T21:00:00Z").facts["net_eur"] == Decimal("-32.65")
    assert lake.status().facts["uncancelled_bills"] == 3
    assert all(lake.verify(run).facts["verified"] for run in ("final", "bill-2026-06-2", "august", "again", None))


@pytest.mark.slow
def test_runs_under_the_old_rule_for_old_errors_verify_and_the_next_run_mends_them(spark, tmp_path):
    """The lake has the case `old-errors`, in which format 1 took January's credit back for February's error."""
    lake = stored("format-1-bills", tmp_path, spark, "old-errors")
    assert all(lake.verify(run).facts["verified"] for run in ("july", "august"))
    lake.correct("september", until="2024-08-31T21:00:00Z")
    mended = "SELECT metering_point_id, part, gross_eur FROM customer_corrections WHERE run = 'september'"
    assert lines(lake, mended) == ["apart,energy,-24.8", "apart,network,-7.75"]
    assert lines(lake, "SELECT run, revision FROM runs") == ["august,1", "july,1", "september,3"]


@pytest.mark.slow
def test_a_catalog_of_format_1_gains_its_columns_and_views_at_any_write(spark, tmp_path):
    folder, schema = stored("format-1-bills", tmp_path, spark, "billed-twice").location, "spark_catalog.format_1"
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{tmp_path}/schema'")
    for name in {table.name for table in folder.iterdir()} & set(all_tables()):
        spark.sql(f"CREATE TABLE {schema}.stored_{name} USING delta LOCATION '{folder / name}'")
    spark.sql(f"CREATE VIEW {schema}.energy_bills TBLPROPERTIES ('vartti.views' = 'older') AS SELECT 1 AS old")
    Lake(schema, spark).discard("again")
    assert spark.table(f"{schema}.energy_bills").where("NOT stands").count() == 5
    assert spark.table(f"{schema}.documents").count() == 14
    assert [row.run for row in spark.table(f"{schema}.draft_runs").collect()] == ["may"]


@pytest.mark.slow
def test_the_bills_that_revision_2_left_wrong_are_named_and_mended(spark, tmp_path, monkeypatch):
    """The lake has the case `bills-in-force`, and a waived month that was billed again."""
    monkeypatch.setattr(calendar, "now", lambda: calendar.parse_instant("2027-02-01T00:00:00Z"))
    lake = stored("format-3-faults", tmp_path, spark, "bills")
    assert all(lake.verify(run).facts["verified"] for run in ("coming", "again", "september"))
    status = lake.status()
    assert (status.facts["bills_sharing_days"], status.facts["due_bills"]) == (2, None)
    assert "(switcher/2010-01-01, 2026-06)" in str(status)

    lake.nightly()
    assert lines(lake, "SELECT contract_id, reason FROM due_bills") == [
        "c,changed",
        "late-contract/2026-06-01,missing",
        "mended/2010-01-01,missing",
        "net-late-contract,missing",
        "switcher/2010-01-01,changed",
    ]
    lake.bill("2026-06", points=["p", "switcher"])
    lake.correct("mending")
    sums = "SELECT metering_point_id, sum(net_eur) FROM documents WHERE subject = 'energy' GROUP BY 1"
    assert {"p,13", "mended,0", "late-contract,0"} <= set(lines(lake, sums))
    assert lake.status().facts["bills_sharing_days"] == 0


@pytest.mark.slow
def test_the_energy_that_revision_2_moved_after_a_wrongful_switch_is_moved_back(spark, tmp_path):
    lake = stored("format-3-faults", tmp_path, spark, "switch")
    assert lake.verify("2024-09-30").facts["postings"] == 9
    lake.settle(cutoff="2024-12-31T22:00:00Z", name="mended")
    posted = "SELECT metering_point_id, supplier_id, reason, sum(delta_kwh) FROM postings GROUP BY 1, 2, 3"
    with (CASES / "wrongful-switch" / "expected" / "postings.csv").open() as file:
        right = [
            ",".join(row[name] for name in ("metering_point_id", "supplier_id", "reason", "delta_kwh"))
            for row in csv.DictReader(file)
        ]
    assert lines(lake, f"{posted} HAVING sum(delta_kwh) <> 0") == sorted(right)
