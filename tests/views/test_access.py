"""What each party sees, and the past on request."""

import re
from decimal import Decimal
from functools import partial
from pathlib import Path
from unittest.mock import patch

import duckdb
import pytest

from tests.rules.billing.kernels import Small, write_files
from tests.views.prying import pry
from vartti import Refusal
from vartti.spark.frames import rows_of
from vartti.views import all_views
from vartti.views.audience import OPERATORS, Audience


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


def test_no_condition_of_a_party_s_sees_a_hidden_row_and_a_day_still_skips_files(case_lake):
    lake, contracts = case_lake("mergers-and-holds"), all_views()["contracts"]
    query = partial(lake.sql, party="rival")
    assert pry(query, "contracts", contracts.names) == []
    with patch.object(Audience, "columns_sql", lambda *_: ["*"]):
        assert "hidden: " in pry(query, "contracts", contracts.names)[0]

    values = lake.view("measurement_history", party="giant")
    files = [
        sum("/versions/" in file for file in one.inputFiles()) for one in (values, values.where("day = '2020-01-01'"))
    ]
    assert files[0] > files[1] == 0
    assert [lake.view("runs", party=party).where("run_by IS NULL").isEmpty() for party in (None, "rival")] == [
        True,
        False,
    ]


def test_the_manual_s_sql_reads_published_postings_and_values_from_duckdb(case_lake, tmp_path, monkeypatch):
    case_lake("mergers-and-holds").export(views=["postings", "measurements"], out=tmp_path / "views")
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "access.md").read_text()
    postings, values = (duckdb.sql(query).fetchall() for query in re.findall(r"```sql\n(-- DuckDB.*?)```", page, re.S))
    assert postings[0] == ("2024-09-30", "bought", Decimal(100)) and len(postings) == 5
    assert ("renamed", Decimal(1100)) in [(point, kwh) for point, _, kwh in values]


@pytest.mark.slow
def test_what_a_change_of_supplier_owner_or_grid_operator_leaves_to_each(lake, tmp_path):
    early, header = Small.EARLY, "metering_point_id,start,resolution,kwh,registered_at"
    files = {
        "metering_points": "metering_point_id,first_day,grid_area_id,kind,fuse_a,from_grid_area_id,registered_at\n"
        f"home,2013-01-01,area,consumption,25,,{early}\nhome,2024-06-01,area,consumption,35,,{early}\n"
        f"border,2013-01-01,area,exchange,,beyond,{early}",
        "contracts": f"{Small.START['contracts']}\nnext,home,rival,bob,ten,2025-01-02,{early}\n"
        f"back,home,rival,ann,ten,2026-01-01,{early}",
        "grid_areas": f"{Small.START['grid_areas']}\narea,2025-06-01,heir,ten\nbeyond,2013-01-01,neighbour,ten",
        "measurements": f"{Small.START['measurements']}\nborder,2024-04-10T09:00:00Z,PT1H,7,2024-04-11T00:00:00Z",
        "prices": "start,resolution,eur_per_mwh\n2024-04-10T09:00:00Z,PT1H,100",
        "forecasts": "metering_point_id,month,kwh\nhome,2024-12,1\nhome,2025-01,2",
        "portfolio_members": "portfolio_id,contract_id,first_day\nhomes,sale,2020-01-01\nhomes,next,2020-01-01",
        "purchases": "purchase_id,portfolio_id,first_day,last_day,kw,price_c_kwh,purchased_at\n"
        f"old,homes,2024-01-01,2024-12-31,1,5,{early}\nnew,homes,2025-02-01,2025-12-31,1,6,{early}",
        "waivers": "metering_point_id,customer_id,first_day,last_day,reason\nhome,ann,2024-01-01,2024-01-31,goodwill\n"
        "home,ann,2026-01-01,2026-01-31,illness",
    }
    lake.ingest(write_files(tmp_path, **Small.START | files))
    lake.ingest(
        write_files(tmp_path, measurements=f"{header}\nhome,2024-04-10T09:00:00Z,PT1H,900,2024-06-01T00:00:00Z")
    )
    lake.settle("2024-09-30")
    lake.nightly()
    lake.ingest(write_files(tmp_path, successions="party_id,successor_id,first_day\nseller,buyer,2025-03-01"))

    def seen(view, column, *parties):
        return [sorted({row[column] for row in lake.view(view, party=party).collect()}) for party in parties]

    assert seen("metering_points", "fuse_a", "buyer", "rival") == [[25, 35], [35]]
    assert seen("purchases", "purchase_id", "buyer", "rival") == [["old"], ["new"]]
    assert seen("forecasts", "month", "buyer", "rival") == [["2024-12"], ["2025-01"]]
    assert seen("waivers", "reason", "buyer", "rival") == [["goodwill"], ["illness"]]
    assert seen("measurements", "metering_point_id", "neighbour") == [["border"]]
    for view in ("postings", "totals"):
        assert seen(view, "supplier_id", "grid", "heir", "neighbour") == [["seller"], ["seller"], []]
    assert seen("invoices", "supplier_id", "grid", "heir") == [["seller"], []]
    assert [lake.view("changes", as_of=f"2024-{day}T00:00:00Z").count() for day in ("05-31", "06-02")] == [0, 1]
    assert list(lake.export("2024-09-30", out=tmp_path / "out", parties="buyer").facts["folders"]) == ["seller"]

    cancelled = "contract_id,metering_point_id,cancelled,registered_at\nback,home,true,2025-12-01T00:00:00Z"
    lake.ingest(write_files(tmp_path, contracts=cancelled))
    for as_of, contracts in ((None, {"sale", "next"}), ("2025-11-01T00:00:00Z", {"sale", "next", "back"})):
        assert {row.contract_id for row in lake.view("contracts", party="heir", as_of=as_of).collect()} == contracts
