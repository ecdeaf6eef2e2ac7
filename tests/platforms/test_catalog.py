"""A lake in `catalog.schema`, with Spark's time zone in Los Angeles."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from tests.conftest import TEST_SPARK
from tests.platforms.rigs import TWO_CASES, check_call, environment_with, own_environment, run_case
from tests.processes import Process
from tests.worked_cases import CASES, in_this_process
from vartti import Lake
from vartti.config.load import load_conf
from vartti.views.catalog import views_for_analysts, views_for_parties


@pytest.mark.slow
@pytest.mark.parametrize("name", ["guideline", "communities"])
def test_case_in_a_catalog(name, spark, tmp_path):
    assert spark.conf.get("spark.sql.session.timeZone") == "America/Los_Angeles"
    schema = f"spark_catalog.{name}_{tmp_path.parent.name.replace('-', '_')}"
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{tmp_path}'")
    settings = dict(spark.conf.getAll)
    run_case(name, schema, in_this_process)
    changed = {key for key, _ in set(spark.conf.getAll.items()) ^ set(settings.items())}
    assert changed <= {"spark.databricks.delta.lastCommitVersionInSession"}  # which Delta itself keeps

    # The catalog's own views need no Vartti.
    with (CASES / name / "expected" / "invoices.csv").open() as file:
        expected = sorted(Decimal(row["gross_eur"]) for row in csv.DictReader(file))
    assert sorted(row.gross_eur for row in spark.table(f"{schema}.invoices").collect()) == expected
    described = {row.col_name: row.comment for row in spark.sql(f"DESCRIBE {schema}.invoices").collect()}
    assert described["gross_eur"] == "With VAT."
    listed = {row.viewName for row in spark.sql(f"SHOW VIEWS IN {schema}").collect() if not row.isTemporary}
    assert listed == {view.name for view in (*views_for_analysts(), *views_for_parties())}

    assert spark.table(f"{schema}.my_invoices").isEmpty()
    party, user = spark.sql(f"SELECT min(supplier_id), current_user() FROM {schema}.invoices").first()
    (users := tmp_path / "party_users.csv").write_text(f"user,party_id\n{user},{party}\n")
    (lake := Lake(schema, spark)).ingest(users)
    for view in ("invoices", "posting_quarters", "measurements"):
        own = spark.table(f"{schema}.my_{view}").collect()
        assert sorted(map(str, own)) == sorted(map(str, lake.view(view, party=party).collect())) != []
    granted = [line for line in lake.grants().facts["statements"] if line.endswith("`parties`;") and "SELECT" in line]
    written = [line for line in lake.grants().facts["statements"] if "MODIFY" in line]
    assert [line.rpartition(".")[2] for line in written] == ["`stored_journal` TO `publishers`;"]
    assert len(granted) == sum(name.startswith("my_") for name in listed)


@pytest.mark.slow
def test_an_upgrade_on_databricks_alters_the_views_and_replaces_none(spark, tmp_path, monkeypatch):
    schema = f"spark_catalog.upgraded_{tmp_path.parent.name.replace('-', '_')}"
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{tmp_path}'")
    (lake := Lake(schema, spark)).ingest(CASES / "refusals" / "load-1")
    # A property goes when its view is replaced, as a grant would.
    for view in ("loads", views_for_parties()[-1].name):
        spark.sql(f"ALTER VIEW {schema}.{view} AS SELECT 1 AS outdated")
        spark.sql(f"ALTER VIEW {schema}.{view} SET TBLPROPERTIES ('vartti.views' = 'older', 'granted' = 'yes')")
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "18.0")
    lake.ingest(CASES / "refusals" / "load-2")
    properties = dict(spark.sql(f"SHOW TBLPROPERTIES {schema}.loads").collect())
    assert properties["granted"] == "yes" and properties["vartti.views"] != "older"
    assert sorted(row.load for row in spark.table(f"{schema}.loads").collect()) == [1, 2]


@pytest.mark.slow
def test_compaction_and_cleanup_in_a_catalog(spark, tmp_path):
    schema = f"spark_catalog.tidy_{tmp_path.parent.name.replace('-', '_')}"
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{tmp_path}'")
    lake = Lake(schema, spark, conf={"compact_after_appends": 0})
    lake.ingest(CASES / "refusals" / "load-1", CASES / "refusals" / "load-2")
    lake.ingest(CASES / "refusals" / "undated", as_settled=True)
    lake.settle("2024-09-30", draft=True, all_late=True)
    lake.settle("2024-09-30", all_late=True)
    facts = lake.nightly().facts
    assert (facts["compacted_partitions"], facts["removed_attempts"]) == (2, 1)
    days = spark.sql(f"SELECT day, sum(kwh) AS kwh FROM {schema}.measurement_history GROUP BY day").collect()
    assert {row.day: row.kwh for row in days} == {date(2024, 5, 9): 5, date(2024, 5, 10): 700}


@pytest.mark.slow
def test_cases_in_a_catalog_on_spark_4_0(wheel, tmp_path):
    python = environment_with(tmp_path / "spark-4.0", wheel, "pyspark>=4.0.1,<4.1")
    assert check_call(python, "-c", "import pyspark; print(pyspark.__version__)").startswith("4.0.")
    settings = {**load_conf().spark, **TEST_SPARK, "spark.sql.warehouse.dir": str(tmp_path / "warehouse")}
    with Process(settings, own_environment(), python, cwd=tmp_path) as vartti:
        for name in TWO_CASES:
            run_case(name, f"spark_catalog.{name}", vartti)
