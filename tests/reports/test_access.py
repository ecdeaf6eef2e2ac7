"""What each party sees, and the past on request."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest

from tests.simulation.both import Both
from tests.simulation.loads import DECIDED, stamp, write_market
from tests.simulation.seeds import seeds
from tests.simulation.times import END
from vartti import Refusal
from vartti.reports.views import all_views
from vartti.reports.views.audience import OPERATORS, Audience
from vartti.spark.frames import rows_of

NAMING = ("supplier_id", "successor_id", "dso_id", "brp_id", "sender_id", "recipient_id", "biller_id", "customer_id")


def test_every_view_declares_its_audience():
    assert all(isinstance(view.audience, Audience) for view in all_views().values())
    assert all(view.audience is OPERATORS for name, view in all_views().items() if name.startswith("draft_"))


def test_a_supplier_sees_its_own_and_its_predecessors_rows_and_only_views(case_lake):
    lake = case_lake("mergers-and-holds")
    query = """SELECT (SELECT sort_array(collect_set(supplier_id)) FROM postings) AS posted,
                      (SELECT sort_array(collect_set(metering_point_id)) FROM measurements) AS measured"""
    assert rows_of(lake.sql(query, party="giant")) == [
        {"posted": ["bought", "buyer"], "measured": ["merged", "renamed", "switched-before"]}
    ]
    for query in (f"SELECT * FROM delta.`{lake.location}/postings`", "SELECT * FROM loads"):
        with pytest.raises(Refusal, match=r"views alone|operators only"):
            lake.sql(query, party="rival")
    then = lake.view("measurements", points="merged", as_of="2024-08-01T00:00:00Z")
    assert rows_of(then.selectExpr("sum(kwh) AS kwh")) == [{"kwh": 100}]


def test_the_manual_s_sql_reads_published_postings_and_values_from_duckdb(case_lake, tmp_path, monkeypatch):
    case_lake("mergers-and-holds").export(views=["postings", "measurements"], out=tmp_path / "views")
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "access.md").read_text()
    postings, values = (duckdb.sql(query).fetchall() for query in re.findall(r"```sql\n(-- DuckDB.*?)```", page, re.S))
    assert postings[0] == ("2024-09-30", "bought", Decimal(100)) and len(postings) == 5
    assert ("renamed", Decimal(1100)) in [(point, kwh) for point, _, kwh in values]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(quick=(), slow="1-2"))
def test_on_a_random_market_a_supplier_sees_its_own_and_nothing_else(seed, spark, tmp_path):
    market, both = write_market(seed, tmp_path, size=2), Both(spark, tmp_path)
    both.take(f"ingest first prices many-1 {DECIDED[0]} {DECIDED[2]}")
    both.take(f"settle --cutoff {stamp(END)} --name run")
    both.take(f"bill --month {str(market.times.cutoffs[0])[:7]} --name bills")
    both.lake.nightly()
    known, lake = both.model.known, both.lake
    supplier = Counter(row["supplier_id"] for row in both.model.view("postings")).most_common(1)[0][0]
    own = known.with_predecessors([supplier], END.date())
    for name, view in all_views().items():
        naming = [column for column in NAMING if column in view.names]
        if view.audience is OPERATORS:
            continue
        seen = rows_of(lake.view(name, party=supplier))
        if "run" in view.names and naming:
            named = [row for row in rows_of(lake.view(name)) if own & {row[column] for column in naming}]
            assert sorted(map(str, seen)) == sorted(map(str, named)), name
        elif {"metering_point_id", "day"} <= set(view.names) and not naming:
            days = {(row["metering_point_id"], row["day"]) for row in seen}
            assert {known.contract(*day, END).supplier_id for day in days} <= own, name
    assert not lake.view("measurements", party=supplier).isEmpty()
    brp = Counter(row["brp_id"] for row in both.model.view("postings") if row["brp_id"]).most_common(1)[0][0]
    balances = {(row["supplier_id"], row["grid_area_id"]) for row in rows_of(lake.view("postings", party=brp))}
    for name in ("totals", "posting_quarters"):
        assert {(row["supplier_id"], row["grid_area_id"]) for row in rows_of(lake.view(name, party=brp))} <= balances
    assert lake.view("measurements", party="stranger").isEmpty()
