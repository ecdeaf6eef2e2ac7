"""On random markets, each party's rows of every view, against who the plain model says that they concern."""

import shutil
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path
from uuid import uuid4

import pytest

from tests.model.clock import DOOM
from tests.model.known import current
from tests.simulation.both import Both
from tests.simulation.loads import DECIDED, stamp, write_market
from tests.simulation.seeds import seeds
from tests.simulation.times import END
from tests.views.prying import pry
from vartti import Lake
from vartti.lake.tables import all_tables
from vartti.spark.frames import rows_of
from vartti.views import all_views
from vartti.views.audience import OPERATORS
from vartti.views.catalog import views_for_parties

NAMING = ("supplier_id", "successor_id", "dso_id", "brp_id", "sender_id", "recipient_id", "biller_id", "customer_id")
PUBLIC = {"prices", "grid_areas", "network_products", "runs"}
OF_POSTINGS = {"postings", "held_postings", "posting_quarters", "errors"}
OF_AREAS = {*OF_POSTINGS, "totals", "unsettled_changes", "balance_totals", "provisional_balances", "grid_losses"}
OF_AREAS |= {"balance_responsibility", "undone_switches"}
OF_VALUES = {"measurements", "measurement_history", "settlement_series", "unsettled_changes"}
OF_VALUES_FOR_THE_GRID = {"changes", "change_quarters", "community_shares", "estimates"}
OF_PERIODS = {"metering_points": True, "community_members": True, "contracts": False, "balance_suppliers": False}
OF_PERIODS |= {"customer_prices": False, "communities": False}
"""Whether the point's supplier sees them too."""


class Reader:
    """One party, and the rows that it should see."""

    def __init__(self, party, known, rows):
        today = datetime.now(UTC).date()
        self.known, self.rows, self.own = known, rows, known.with_predecessors([party], today)
        self.areas = {area for area in known.named("grid_area_id") if known.dso(area, today) in self.own}
        self.sales = [row for row in current(known.rows["contracts"]) if row.supplier_id in self.own]
        self.tariffs = {row.product_id for row in current(known.rows["network_products"]) if row.dso_id in self.own}
        periods = [row for dataset in known.rows.values() for row in dataset if row.first_day]
        ends = {row.last_day + timedelta(1) for row in periods if row.last_day}
        self.turning_days = sorted({row.first_day for row in periods} | ends)

    def supplies(self, point, day):
        return getattr(self.known.contract(point, day, DOOM), "supplier_id", None) in self.own

    def operates(self, point, day):
        its = self.known.point(point, day, DOOM)
        return bool(its and self.areas & {its.grid_area_id, its.from_grid_area_id if its.kind == "exchange" else None})

    def days_of(self, row):
        return [day for day in self.turning_days if row["first_day"] <= day <= (row["last_day"] or date.max)]

    def sees(self, view, row):
        point = row.get("metering_point_id") or row.get("surplus_point_id")
        return bool(
            view in PUBLIC
            or self.own & {row.get(name) for name in (*NAMING, "party_id")}
            or (view in OF_AREAS and row["grid_area_id"] in self.areas)
            or (view in OF_POSTINGS and self._invoiced_or_balanced(view, row))
            or (view in OF_VALUES and self.supplies(point, row["day"]))
            or (view in OF_VALUES | OF_VALUES_FOR_THE_GRID and self.operates(point, row["day"]))
            or (view in OF_PERIODS and self._on_own_days(view, row, point))
            or self._by_its_own_rule(view, row, point)
        )

    def _like(self, view, row, *names):
        return [other for other in self.rows[view] if all(other[name] == row[name] for name in names)]

    def _invoiced_or_balanced(self, view, row):
        named = {total["dso_id"] for total in self._like("totals", row, "run", "grid_area_id")}
        if view == "posting_quarters":
            named.add(self.known.brp(row["supplier_id"], row["grid_area_id"], row["day"]))
        return self.own & named

    def _on_own_days(self, view, row, point):
        entity = {name: row[name] for name in ("community_id", "metering_point_id") if name in row}
        return any(
            self.operates(point, day) or (OF_PERIODS[view] and self.supplies(point, day))
            for day in self.days_of(row)
            if (holds := self.known.on(view, day, **entity))
            and (holds.first_day, holds.contract_id) == (row["first_day"], row.get("contract_id"))
        )

    def _by_its_own_rule(self, view, row, point):
        match view:
            case "totals":
                brps = {one["brp_id"] for one in self._like("postings", row, "run", "grid_area_id", "supplier_id")}
                return len(brps) == 1 and brps <= self.own
            case "holds":
                return any(self.supplies(point, day) or self.operates(point, day) for day in self.days_of(row))
            case "suspects":
                return self.operates(point, row["last_day"])
            case "sales_products":
                return row["product_id"] in {sale.product_id for sale in self.sales}
            case "network_contracts":
                return row["product_id"] in self.tariffs
            case "portfolio_members":
                return row["contract_id"] in {sale.contract_id for sale in self.sales}
            case "purchases":
                return any(
                    sale.contract_id == row["contract_id"] or self._is_in_portfolio(sale, row) for sale in self.sales
                )

    def _is_in_portfolio(self, sale, purchase):
        return any(
            day in self.days_of(member) and self.known.contract(sale.metering_point_id, day, DOOM) is sale
            for member in self._like("portfolio_members", purchase, "portfolio_id")
            if member["contract_id"] == sale.contract_id
            for day in self.days_of(purchase)
        )


@pytest.fixture(params=seeds(quick=(), slow="1"))
def market(request, spark, made_once):
    """A lake with every kind of run, what the model knows of it, and all rows of the views that parties have."""

    def make(folder):
        made, both = write_market(request.param, folder.parent, size=2), Both(spark, folder.parent)
        month, lake = str(made.times.cutoffs[0])[:7], both.lake
        both.take(f"ingest first prices {DECIDED[0]} {DECIDED[2]}")
        both.take(f"bill --month {month} --name bills")
        both.take("ingest many-1")
        both.take(f"settle --cutoff {stamp(END)} --name run")
        both.take(f"correct --until {stamp(END)} --name corrections")
        both.take(f"bill --month {month} --name again")
        lake.nightly()
        names = (name for name, view in all_views().items() if view.audience is not OPERATORS)
        return lake.location, both.model.known, {name: rows_of(lake.view(name)) for name in names}

    location, known, rows = made_once(f"access-{request.param}", make)[1]
    return Lake(location, spark), known, rows


def commonest(rows, role):
    return Counter(row[role] for row in rows if row[role]).most_common(1)[0][0]


def test_each_party_sees_all_its_own_and_nothing_else(market):
    lake, known, rows = market
    rows["runs"] = [row | {"run_by": None} for row in rows["runs"]]
    wrong, divided = [], set()
    for view, role in (("invoices", "supplier_id"), ("totals", "dso_id"), ("postings", "brp_id")):
        reader = Reader(party := commonest(rows[view], role), known, rows)
        for name in (name for name in rows if rows[name]):
            seen = Counter(map(str, rows_of(lake.view(name, party=party))))
            due = Counter(str(row) for row in rows[name] if reader.sees(name, row))
            wrong += [f"{party} sees in {name}: {row}" for row in list(seen - due)[:2]]
            wrong += [f"{party} misses in {name}: {row}" for row in list(due - seen)[:2]]
            divided |= {name} if 0 < seen.total() < len(rows[name]) else set()
    assert not wrong, "\n".join(wrong)
    print("Views of which a party saw a part:", *sorted(divided))
    assert divided >= {"postings", "totals", "invoices", "measurements", "contracts", "documents"}


def test_no_error_in_a_party_s_query_has_a_hidden_value(market):
    lake, _, rows = market
    query = partial(lake.sql, party=commonest(rows["invoices"], "supplier_id"))
    assert [leak for name in rows for leak in pry(query, name, all_views()[name].names)] == []


def test_no_error_in_a_catalog_s_own_views_has_a_hidden_value(market, spark, tmp_path):
    lake, _, rows = market
    copy = Lake(shutil.copytree(lake.location, tmp_path / "lake"), spark)
    schema = _in_a_catalog(copy, commonest(rows["totals"], "dso_id"), tmp_path)
    assert 0 < spark.table(f"{schema}.my_contracts").count() < len(rows["contracts"])
    assert [leak for view in views_for_parties() for leak in pry(spark.sql, f"{schema}.{view.name}", view.names)] == []


def _in_a_catalog(lake, party, folder):
    """Gives a schema with the lake's tables and views, in which this user is the party's."""
    spark, schema = lake.spark, f"spark_catalog.pried_{uuid4().hex}"
    spark.sql(f"CREATE SCHEMA {schema} LOCATION '{folder}/schema'")
    for name in {table.name for table in Path(lake.location).iterdir()} & set(all_tables()):
        spark.sql(f"CREATE TABLE {schema}.stored_{name} USING delta LOCATION '{lake.location}/{name}'")
    users = spark.sql(f"SELECT current_user() AS user, '{party}' AS party_id")
    Lake(schema, spark).ingest(users, dataset="party_users")
    return schema
