"""The product's kernels against the model, on the same random markets and without Spark."""

from collections import Counter
from datetime import UTC, datetime
from fractions import Fraction

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.model.balances import balances
from tests.model.clock import close, quarters
from tests.model.lake import ModelLake
from tests.model.series import ABSENT, QUALITIES, point_days, series
from tests.simulation.arrow import Tables, load_numbers, rows_of
from tests.simulation.compare import assert_same, columns_of
from tests.simulation.loads import CHANGES, write_market
from tests.simulation.seeds import seeds
from tests.simulation.steps import Steps, model_step
from tests.simulation.times import END
from vartti.config.load import load_conf
from vartti.market.calendar import from_date, from_datetime
from vartti.rules.history.series import History
from vartti.rules.settlement.balances import BalanceKernel
from vartti.rules.settlement.ledger import SettlementKernel

PARAMETERS = load_conf().parameters
pytestmark = pytest.mark.parametrize("seed", seeds(quick=range(10), slow="10-199"))


def test_series_and_balances(seed, tmp_path):
    market, model, tables = write_market(seed, tmp_path), ModelLake(datetime.now(UTC)), Tables()
    for load in market.random.sample(["first", "settled --as-settled", *CHANGES], 7):
        assert model_step(model, f"ingest {load}", tmp_path) == (0, "done")
    tables.add(model.known.loads)
    model_step(model, "void 3 --reason wrong", tmp_path)
    known = model.known

    asks = [(*key, at) for key in point_days(known) for at in (END, market.times.registration(key[1]))]
    history = History(tables.versions, tables.records, load_numbers(known), PARAMETERS)
    got = history.series([(point_id, from_date(day), from_datetime(at)) for point_id, day, at in asks])
    for ask, energy, qualities in zip(asks, got.micro_kwh.tolist(), got.quality.tolist(), strict=True):
        values = [series(known, *ask).get(start, ABSENT) for start in quarters(ask[1])]
        assert energy == [kwh * 10**6 for kwh, _ in values] + [0] * (100 - len(values)), ask
        assert [QUALITIES[max(code - 1, 0)] for code in qualities[: len(values)]] == [q for _, q in values], ask

    losses, totals = Counter(), Counter()
    for flow in rows_of(BalanceKernel(PARAMETERS, load_numbers(known))(tables.versions, tables.records)):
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
    )
    rows = kernel(versions, pa.concat_tables([tables.records, *posted], promote_options="default"))
    rows = rows.filter(pc.field("delta_kwh").is_valid())
    rows = rows.append_column("dataset", pa.repeat("postings", len(rows)))
    return rows.append_column("attempt", pa.repeat(attempt, len(rows)))
