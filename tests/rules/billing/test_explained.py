"""Every line of every bill is the sum of the parts that explain it."""

import pytest

from tests.rules.billing.kernels import Kernels
from tests.rules.records import fetched
from tests.simulation.loads import write_market
from tests.simulation.seeds import seeds
from tests.simulation.steps import Steps
from tests.worked_cases import CASES
from vartti.rules.billing.explained import explained_bills
from vartti.rules.billing.purchases import PURCHASE_COLUMNS
from vartti.rules.billing.row_kinds import BILL_KINDS
from vartti.rules.billing.shapes import BILL_LINES
from vartti.rules.billing.units import to_rows


def lines_added_up(kernels, steps):
    lines = 0
    for step in steps:
        if (run := kernels.attempt(step)) and run.month:
            kernel, records, purchases, _ = kernels.bucket(kernels.billing(run), run.known)
            purchases = to_rows(purchases, PURCHASE_COLUMNS)
            bills = [
                (kind, bill) for kind in BILL_KINDS for bill in kernels.rows(run, kind) if bill["metering_point_id"]
            ]
            for kind, bill in bills:
                made = explained_bills(
                    kernel, kernels.tables.versions, fetched(records), bill["contract_id"], purchases
                )
                [explained] = [one for one in made if one.kind == kind]
                stored = {name: bill[name] * 100 for name in BILL_LINES if bill[name]}
                assert {name: cents for name in explained.lines if (cents := explained.cents(name))} == stored, step
                lines += len(stored)
    return lines


@pytest.mark.parametrize("name", ["bills", "producers"])
def test_worked_cases(name):
    steps = [step for step in (CASES / name / "steps").read_text().splitlines() if not step.startswith("!")]
    assert lines_added_up(Kernels(CASES / name), steps)


@pytest.mark.parametrize("seed", seeds(quick=range(2), slow="2-7"))
def test_random_markets(seed, tmp_path):
    market, kernels = write_market(seed, tmp_path), Kernels(tmp_path)
    steps = Steps(market, kernels.model)
    lines = lines_added_up(kernels, steps.billing(8))
    # Some histories draw no billing.
    assert lines or lines_added_up(kernels, (steps.bill() for _ in range(3)))
