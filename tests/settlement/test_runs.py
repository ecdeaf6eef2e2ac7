"""What a run reads, what it stores, and what guards its publication."""

from datetime import date, timedelta
from decimal import Decimal

import duckdb
import pytest

from tests.changes.edits import with_an_edit_of
from tests.due_days import due_day
from tests.rules.billing.kernels import write_files
from tests.worked_cases import CASES
from vartti import Lake, Refusal
from vartti.settlement import registrations
from vartti.views.declared.settlement import _worth_sql


def rows(lake, query):
    return [tuple(row.values()) for row in lake.sql(query).toArrow().to_pylist()]


def load(lake, folder, **files):
    folder.mkdir()
    for dataset, text in files.items():
        (folder / f"{dataset}.csv").write_text(text)
    return lake.ingest(folder)


def test_numbers_run_without_gaps_and_skip_what_is_below_the_minimum(case_lake):
    invoices = rows(case_lake("edges"), "select dso_id, status, number, due_day, invoice_day from invoices")
    for dso in {row[0] for row in invoices}:
        numbers = sorted(int(row[2]) for row in invoices if row[0] == dso and row[1] != "below_minimum")
        assert numbers == list(range(1, len(numbers) + 1))
    assert {row[2:4] for row in invoices if row[1] == "below_minimum"} == {(None, None)}
    assert {row[3] == due_day(row[4], 14) for row in invoices if row[1] != "below_minimum"} == {True}


def test_a_posting_s_quarters_keep_the_eleventh_decimal(case_lake):
    lake = case_lake("communities")
    sums = "select metering_point_id, sum(amount_eur) from {} group by 1 order by 1"
    assert rows(lake, sums.format("posting_quarters")) == rows(lake, sums.format("postings")) != []
    difference = f"select {_worth_sql('1', '1234')} - {_worth_sql('0', '0')} from values ('consumption') as t(kind)"
    assert rows(lake, difference) == [(Decimal("0.00000001234"),)]


def test_duckdb_reads_the_ledger_from_the_files(case_lake):
    lake = case_lake("guideline")
    files = f"{lake.location}/postings/*/*.parquet"
    read = duckdb.execute("SELECT count(delta_kwh), sum(amount_eur) FROM read_parquet(?)", [files]).fetchall()
    assert read == rows(lake, "select count(*), sum(amount_eur) from postings") == [(57, -180)]


@pytest.mark.slow
def test_verify_holds_after_voids_and_in_small_buckets(case_lake, spark):
    lake = Lake(case_lake("operations").location, spark, conf={"bucket_point_days": 2, "invoice_minimum_eur": 10**6})
    assert lake.verify("2024-09-30").facts["postings"] == 2  # one of them from a load that is now void


def test_a_run_looks_only_at_what_was_touched_and_is_checked_before_publication(case_lake, spark, tmp_path):
    folder = case_lake("refusals", tmp_path).location
    lake = Lake(folder, spark, conf={"wave_point_days": 1})
    load(
        lake,
        tmp_path / "harmless",
        metering_points="metering_point_id,first_day,grid_area_id,kind,annual_kwh,registered_at\n"
        "point,2010-01-01,area-1,consumption,5000,2024-11-01T00:00:00Z\n",
        parties="party_id,name,payment_days,number_prefix\ndso-1,Verkko,30,V-\n",
    )
    assert lake.settle("2025-03-31", draft=True).facts["point_days"] == 0
    with with_an_edit_of("rules.settlement.owed"):
        assert lake.settle("2025-03-31", draft=True).facts["point_days"] == 1

    load(
        lake,
        tmp_path / "late",
        measurements="metering_point_id,start,resolution,kwh,registered_at\n"
        "point,2024-05-10T09:00:00Z,PT1H,1600,2024-07-01T00:00:00Z\n",
    )
    drafted = lake.settle("2025-03-31", draft=True)
    assert (drafted.facts["point_days"], drafted.facts["amount_eur"]) == (1, 100)
    assert "loaded late" in str(drafted)

    def add_to_postings(eur):
        spark.sql(f"UPDATE delta.`{folder}/postings` SET amount_eur = amount_eur + {eur}").collect()

    add_to_postings(1)
    with pytest.raises(Refusal, match=r"not what is owed.*not its postings' sum"):
        lake.publish("2025-03-31")
    with pytest.raises(Refusal, match=r"Stored, but not due in postings: .*point, day 2024-05-10.* 51\.0"):
        lake.verify("2024-09-30")
    add_to_postings(-1)
    lake.publish("2025-03-31")
    first, second = rows(lake, "select invoice_day, number, gross_eur, due_day from invoices order by run")
    assert (first[1:], second[1:]) == (("1", 62, due_day(first[0], 14)), ("V-2", 124, due_day(second[0], 30)))


def test_a_month_that_is_late_as_a_whole_is_refused(case_lake, spark, tmp_path, monkeypatch):
    lake = Lake(case_lake("refusals", tmp_path).location, spark, conf={"all_late_points": 1})
    monkeypatch.setattr(registrations, "VERSIONS_WORTH_SAMPLING", 0)
    values = (
        "metering_point_id,start,resolution,kwh,registered_at\npoint,2024-06-10T09:00:00Z,PT1H,0,2024-12-01T00:00Z\n"
    )
    load(lake, tmp_path / "exported", measurements=values)
    with pytest.raises(Refusal, match=r"2024-06 and none on time.*--as-settled.*--all-late"):
        lake.settle("2025-03-31")
    assert "all_late_points" in str(lake.settle("2025-03-31", draft=True, all_late=True))  # differs from the last run's


@pytest.mark.slow
def test_nights_redo_balances_compact_and_clean_up(case_lake, spark, tmp_path):
    folder = case_lake("refusals", tmp_path).location
    lake = Lake(folder, spark, conf={"abandon_after_hours": 0})
    balances = "select day(day), sum(consumption_kwh) from balance_totals group by 1 order by 1"
    lake.ingest(CASES / "refusals" / "undated", as_settled=True, name="more")

    facts = lake.nightly().facts
    assert (facts["removed_attempts"], facts["compacted_partitions"]) == (1, 1)  # the run that lacked prices
    assert rows(lake, balances) == [(9, 5), (10, 100)]
    assert rows(lake, "select supplier_id, old_kwh, new_kwh, new_quality from changes") == [
        ("supplier-1", 100, 600, "corrected")
    ]
    stored = f"SELECT count(DISTINCT attempt) FROM delta.`{folder}/postings`"
    assert spark.sql(stored).first()[0] == 1
    assert len(spark.read.format("delta").load(f"{folder}/versions").inputFiles()) == 2  # one on time, one late

    # The late value is sent again, and its day turns out to be another supplier's.
    load(
        lake,
        tmp_path / "again",
        measurements="metering_point_id,start,resolution,kwh,quality,registered_at\n"
        "point,2024-05-10T09:00:00Z,PT1H,700,corrected,2024-05-30T00:00:00Z\n",
        contracts="contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at\n"
        "found,point,supplier-2,customer,2024-05-10,2024-07-01T00:00:00Z\n",
    )
    lake.void("more", "wrong")
    assert lake.nightly().facts["balanced_days"] == 1
    listed = rows(lake, "select supplier_id, old_kwh, new_kwh from changes order by registered_at")
    assert listed == [("supplier-2", 100, 700), ("supplier-2", 700, 600)]
    assert rows(lake, balances) == [(10, Decimal(100))]


@pytest.mark.slow
def test_verify_holds_after_replaced_prices_compaction_and_vacuum(case_lake, spark, tmp_path):
    folder = case_lake("edges", tmp_path).location
    lake = Lake(folder, spark, conf={"compact_after_appends": 0})
    assert lake.nightly().facts["compacted_partitions"]
    guard = "spark.databricks.delta.retentionDurationCheck.enabled"
    spark.conf.set(guard, "false")
    files = len(list(folder.glob("versions/*/*/*.parquet")))
    spark.sql(f"VACUUM delta.`{folder}/versions` RETAIN 0 HOURS").collect()
    spark.conf.unset(guard)
    assert len(list(folder.glob("versions/*/*/*.parquet"))) < files
    assert all(lake.verify(run).facts["verified"] for run in ("2024-09-30", "2025-03-31", "2026-03-31"))


@pytest.mark.slow
def test_a_draft_s_errors_keep_their_ids_and_a_new_hold_stops_it(case_lake, tmp_path):
    lake = case_lake("mergers-and-holds", tmp_path)
    values = """metering_point_id,start,resolution,kwh,registered_at
                renamed,2024-03-10T10:00:00Z,PT1H,2100,2025-05-01T00:00:00Z"""
    lake.ingest(write_files(tmp_path, measurements=values))
    lake.settle("2025-09-30", draft=True)
    lake.ingest(
        write_files(tmp_path, holds="metering_point_id,first_day,reason\nrenamed,2024-03-10,Disputed"), name="hold"
    )
    with pytest.raises(Refusal, match="a hold that bears on point renamed"):
        lake.publish("2025-09-30")
    lake.void("hold", "settled")
    lake.settle("2025-09-30", draft=True)
    drafted = lake.view("draft_errors").select("error_id", "amount_eur").collect()
    lake.publish("2025-09-30", invoice_day=(invoice_day := date.today() + timedelta(days=3)))  # noqa: DTZ011
    assert lake.view("errors").where("run = '2025-09-30'").select("error_id", "amount_eur").collect() == drafted != []
    [invoice] = lake.view("invoices").where("run = '2025-09-30'").collect()
    assert (invoice.invoice_day, invoice.due_day) == (invoice_day, due_day(invoice_day, 14))


def test_a_run_lists_the_days_that_stay_with_who_erred_and_those_that_a_rewriting_moves(case_lake):
    lake = case_lake("wrongful-switch")
    listed = lake.view("undone_switches").select("metering_point_id", "supplier_id", "kwh", "outcome").collect()
    assert sorted(map(tuple, listed)) == [
        ("mended", "erring", 5000, "moves"),
        ("undone", "erring", 5000, "stays"),
        ("undone-and-corrected", "erring", 5000, "stays"),
    ]
    assert "stays with its supplier" in str(lake.explain(point="undone", day="2024-05-10", run="2024-09-30"))
