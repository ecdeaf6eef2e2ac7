"""Every run of the worked cases and of random markets gives the model's rows."""

import pytest

from tests.rules.billing.kernels import Kernels
from tests.shared import SHARED, needs_shared
from tests.simulation.compare import assert_same, columns_of
from tests.simulation.loads import write_market
from tests.simulation.seeds import seeds
from tests.simulation.steps import Steps
from tests.worked_cases import CASES
from vartti.rules.billing import kernel, notes

DATASETS = {"energy_bills": "energy", "network_bills": "network", "customer_corrections": "sums"}
DATASETS["production_bills"] = "production"
STOPPING = {notes.NO_PRICE, notes.NO_SALES_PRODUCT, notes.NO_NETWORK_PRODUCT, notes.NO_DSO}


def compared_rows(kernels, steps):
    rows = 0
    for step in steps:
        if run := kernels.attempt(step):
            assert not STOPPING & {row["note"] for row in kernels.rows(run, "notes")}, step
            for view, expected in run.views.items():
                assert_same(step, columns_of(view)[1:], kernels.rows(run, DATASETS[view]), expected)
                rows += len(expected)
    return rows


@pytest.mark.parametrize(
    "case",
    [
        *(CASES / name for name in ("bills", "corrections", "parties", "guideline-customers")),
        *(CASES / name for name in ("billed-twice", "old-errors", "producers", "bills-in-force", "waivers")),
        pytest.param(SHARED / "cases" / "random-bills", marks=needs_shared),
    ],
    ids=lambda case: case.name,
)
def test_worked_cases(case):
    steps = [step for step in (case / "steps").read_text().splitlines() if not step.startswith("!")]
    assert compared_rows(Kernels(case), steps)


@pytest.mark.parametrize("seed", seeds(quick=range(3), slow="3-24"))
def test_random_markets(seed, tmp_path, monkeypatch):
    if seed % 2:  # so that a site's points fall into different batches
        monkeypatch.setattr(kernel, "_POINTS_AT_ONCE", 2)
    market, kernels = write_market(seed, tmp_path), Kernels(tmp_path)
    assert compared_rows(kernels, Steps(market, kernels.model).billing(16))
