"""The product's kernels against the model, on the same random markets and without Spark."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.model.balances import balances
from tests.model.clock import close, quarters
from tests.model.lake import ModelLake
from tests.model.series import ABSENT, QUALITIES, energy, minus, point_days, series, site_of
from tests.rules.records import fetched, of_dataset
from tests.simulation.arrow import Tables, load_numbers, rows_of
from tests.simulation.compare import assert_same, columns_of
from tests.simulation.loads import CHANGES, write_market
from tests.simulation.seeds import assert_reached, seeds
from tests.simulation.steps import Steps, model_step
from tests.simulation.times import END, SECOND
from vartti.config.load import load_conf
from vartti.market.calendar import from_date, from_datetime
from vartti.rules.arrays.arrow import table_of
from vartti.rules.arrays.packed import items
from vartti.rules.history.series import History
from vartti.rules.settlement.balances import BalanceKernel
from vartti.rules.settlement.debts import point_days_of
from vartti.rules.settlement.ledger import SettlementKernel
from vartti.rules.settlement.night import NIGHT, NightKernel
from vartti.rules.settlement.series_changes import series_changes

PARAMETERS = load_conf().parameters
pytestmark = pytest.mark.parametrize("seed", seeds(quick=range(10), slow="10-59"))


def test_series_and_balances(seed, tmp_path):
    market, model, tables = write_market(seed, tmp_path), ModelLake(datetime.now(UTC)), Tables()
    loads = market.random.sample(["settled --as-settled", *CHANGES], 6)
    loads.insert(market.random.choice([0, 1, 3, 6]), "first")  # which has the master data, and must not be voided
    for load in loads:
        assert model_step(model, f"ingest {load}", tmp_path) == (0, "done")
    tables.add(model.known.loads)
    model_step(model, "void 3 --reason wrong", tmp_path)
    known = model.known

    asks = [(*key, at) for key in point_days(known) for at in (END, market.times.registration(key[1]))]
    history = History(tables.versions, tables.records, load_numbers(known), PARAMETERS)
    got = history.series([(point_id, from_date(day), from_datetime(at)) for point_id, day, at in asks])
    for ask, micro_kwh, qualities in zip(asks, got.micro_kwh.tolist(), got.quality.tolist(), strict=True):
        values = [series(known, *ask).get(start, ABSENT) for start in quarters(ask[1])]
        assert micro_kwh == [kwh * 10**6 for kwh, _ in values] + [0] * (100 - len(values)), ask
        assert [QUALITIES[max(code - 1, 0)] for code in qualities[: len(values)]] == [q for _, q in values], ask

    losses, totals = Counter(), Counter()
    for flow in rows_of(BalanceKernel(PARAMETERS, load_numbers(known))(tables.versions, fetched(tables.records))):
        for start, micro_kwh in zip(quarters(flow["day"]), flow["micro_kwh"], strict=True):
            if kwh := Fraction(micro_kwh, 10**6):
                losses[start, flow["grid_area_id"]] += kwh if flow["inward"] else -kwh
                totals[start, flow["grid_area_id"], flow["supplier_id"], flow["inward"]] += kwh
    expected = balances(known, END)
    assert losses == Counter({(row["start"], row["grid_area_id"]): row["kwh"] for row in expected["grid_losses"]})
    assert {key: kwh for key, kwh in totals.items() if key[2]} == {
        (row["start"], row["grid_area_id"], row["supplier_id"], inward): row[column]
        for row in expected["balance_totals"]
        for inward, column in ((False, "consumption_kwh"), (True, "production_kwh"))
        if row[column]
    }
    assert_reached(asks and any(key[2] for key in totals), "a supplier's balance")


def test_changes_of_the_series(seed, tmp_path):
    """Each registration's quarters are what differs in the model across it, unless master data came with it."""
    market, model, tables = write_market(seed, tmp_path), ModelLake(datetime.now(UTC)), Tables()
    for load in market.random.sample(["first", *CHANGES], 6):
        assert model_step(model, f"ingest {load}", tmp_path) == (0, "done")
    tables.add(model.known.loads)
    known = model.known
    keys = {(point_id, from_date(day)) for point_id, day in point_days(known)}
    history = History(tables.versions, tables.records, load_numbers(known), PARAMETERS)
    moved = Counter()
    for row in rows_of(series_changes(history, keys)):
        starts = quarters(row["day"])[row["first_quarter"] :]
        for start, old, new in zip(starts, items(row["old_micro_kwh"]), items(row["new_micro_kwh"]), strict=False):
            moved[row["metering_point_id"], start, row["registered_at"]] += Fraction(new - old, 10**6)

    rearranged = set(pc.unique(tables.records["registered_at"]).to_pylist())
    expected = {}
    for (measured, day), rows in known.measured.items():
        for at in {row.registered_at for row in rows if row.registered_at >= close(day)} - rearranged:
            for point_id in site_of(known, measured):
                change = minus(energy(known, point_id, day, at + SECOND / 10**6), energy(known, point_id, day, at))
                for start, kwh in change.items():
                    expected[point_id, start, at] = kwh
    assert {key: kwh for key, kwh in moved.items() if kwh and key[2] not in rearranged} == expected != {}


def test_settlements(seed, tmp_path):
    market, model, tables = write_market(seed, tmp_path), ModelLake(datetime.now(UTC)), Tables()
    ledger = {}
    for step in Steps(market, model).settling(20):
        model_step(model, step, tmp_path)
        tables.add(model.known.loads)
        for run in (run for run in model.runs if run not in ledger):
            earlier = [ledger[other] for other in model.runs[:-1]]
            ledger[run] = _postings(tables, run, earlier, attempt=len(ledger))
            columns = [column for column in columns_of("postings") if column not in ("run", "brp_id")]
            assert_same(step, columns, rows_of(ledger[run].select(columns)), run.views["postings"])
    assert any(map(len, ledger.values()))


def _postings(tables, run, earlier, attempt):
    """Hands the kernel what a run would: closed days, and the earlier postings of its areas."""
    versions = tables.versions
    versions = versions.filter(pa.array([close(day) <= run.cutoff for day in versions["day"].to_pylist()]))
    posted = [rows.filter(pc.field("grid_area_id").isin(sorted(run.areas))) for rows in earlier]
    kernel = SettlementKernel(
        from_datetime(run.cutoff),
        frozenset(run.areas),
        PARAMETERS,
        load_numbers(run.known),
        tables.prices(run.known),
        {},
        tables.successions(run.known),
    )
    rows = kernel(versions, fetched(tables.records, *posted))
    if run.cutoff == END:
        after_all = replace(kernel, cutoff=kernel.cutoff + 1)  # a day with a row from the cutoff on is never taken
        direct = after_all(versions, fetched(tables.records, *posted))
        assert _in_order(_from_a_night(after_all, tables, posted)) == _in_order(direct)
    rows = rows.filter(pc.field("delta_kwh").is_valid())
    days = zip(rows["metering_point_id"].to_pylist(), rows["day"].to_pylist(), strict=True)
    rows = rows.filter(pa.array([run.opening or not run.known.is_held(*day) for day in days], pa.bool_()))
    rows = rows.append_column("dataset", pa.repeat("postings", len(rows)))
    return rows.append_column("attempt", pa.repeat(attempt, len(rows)))


def _from_a_night(kernel, tables, posted):
    """Accrues every day that has values or postings, and posts from that alone."""
    history = History(tables.versions, tables.records, kernel.load_numbers, PARAMETERS)
    keys = {*history.point_days(), *(key for rows in posted for key in point_days_of(rows))}
    rows = [{"dataset": "wanted", "metering_point_id": point_id, "day": day} for point_id, day in keys]
    wanted = table_of(NIGHT.arrow_schema, pa.Table.from_pylist(rows).to_pydict())
    wanted = wanted.select(list(rows[0])).append_column("listed", pa.repeat(True, len(rows)))
    night = NightKernel(PARAMETERS, kernel.load_numbers, kernel.successions)(
        tables.versions, fetched(tables.records, wanted)
    )
    owed = of_dataset(night, "owed")
    return kernel.from_accrual(fetched(owed.append_column("attempt", pa.repeat(1, len(owed))), wanted, *posted))


def _in_order(rows):
    return sorted(rows.to_pylist(), key=repr)
