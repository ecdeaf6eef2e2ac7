"""Late switches, cancelled contracts, successions, holds and waivers: on the kernels, and on a real lake."""

from itertools import chain

import pytest

from tests.model.billing import bills_in_force
from tests.model.lake import ModelLake
from tests.rules.billing.kernels import Kernels
from tests.rules.billing.test_against_the_model import compared_rows
from tests.simulation.both import Both
from tests.simulation.compare import assert_same, columns_of
from tests.simulation.seeds import seeds
from tests.simulation.steps import model_step
from tests.simulation.switching import (
    TODAY,
    SwitchingSteps,
    corrected_days,
    days_billed_twice,
    held_against_one_billing,
    without_a_bill,
)
from vartti.market import calendar

# In these markets, only a bill for purchases alone is complete with no energy and no fee.
IN_FORCE = """
    SELECT kind AS subject, metering_point_id, customer_id, first_day, last_day,
           NOT (kind = 'energy' AND kwh = 0 AND monthly_fee_eur = 0 AND complete) AS has_days
    FROM bill_history WHERE replaced_by IS NULL"""
CORRECTED = """
    SELECT metering_point_id, customer_id, part, ground, day FROM customer_postings
    GROUP BY metering_point_id, customer_id, part, ground, day HAVING sum(delta_kwh) <> 0"""
ON_A_LAKE, STEPS_ON_A_LAKE = (16, 27), 14
TO_MEET = {
    *("a day is kept", "a share is drawn in", "a point is drawn in", "a contract is cancelled", "missing", "changed"),
    *("successions", "holds", "waivers", "void", "customer_corrections", "held_postings"),
}


def corrects_everything(step):
    return step.startswith("correct") and "--party" not in step


def assert_the_road_made_no_difference(documents, model, times):
    missed = held_against_one_billing(documents, model, times)
    assert {account: own for account, own in missed.items() if own[0] > own[1]} == {}
    assert {row["reason"] for row in model.view("due_bills")} <= {"no_product"}
    return len(missed)


def test_the_seeds_of_the_real_lake_meet_every_turn(tmp_path):
    met = set()
    for seed in ON_A_LAKE:
        folder, model = tmp_path / str(seed), ModelLake(TODAY)
        steps = SwitchingSteps.of(seed, folder, model)
        for step in chain(steps.history(STEPS_ON_A_LAKE), steps.ending()):
            model_step(model, step, folder)
            met |= {step.split()[0], *(row["reason"] for row in model.view("due_bills") if step == "nightly")}
        billings = model.runs_of("billing")
        seen = ((run, one) for run in billings for bill in run.made.values() for one in bill["days"].values())
        met |= {"a day is kept" for run, one in seen if one.known is not run.known}
        met |= {
            "a share is drawn in" if name else "a point is drawn in" for run in billings for *_, name in run.drawn_in
        }
        met |= {"a contract is cancelled" for row in model.known.rows["contracts"] if row.cancelled}
        met |= {name for name in ("successions", "holds", "waivers") if model.known.rows[name]}
        met |= {view for view in ("customer_corrections", "held_postings") if model.view(view)}
    assert met >= TO_MEET


@pytest.mark.parametrize("seed", seeds(quick=range(2), slow="2-24"))
def test_the_kernels_agree_with_the_model_whatever_the_road(seed, tmp_path):
    kernels = Kernels(tmp_path)
    model, steps = kernels.model, SwitchingSteps.of(seed, tmp_path, kernels.model)

    def checked(history):
        for step in (step for step in history if not step.startswith("settle")):  # test_kernels.py has those
            yield step
            bills = [row | {"has_days": row["days"]} for row in bills_in_force(model.runs_of("billing"))]
            assert days_billed_twice(bills) == [], step
            if corrects_everything(step):
                assert without_a_bill(corrected_days(model), bills) == [], step
            if step == "nightly":
                due = [row for month in steps.times.months for row in kernels.due_bills(month)]
                assert_same(step, columns_of("due_bills"), due, model.view("due_bills"))

    assert compared_rows(kernels, checked(steps.history(20)))
    compared_rows(kernels, checked(steps.ending()))
    assert assert_the_road_made_no_difference(model.view("documents"), model, steps.times) > 5


@pytest.mark.parametrize("seed", seeds(quick=[], slow=",".join(map(str, ON_A_LAKE))))
def test_on_a_lake(seed, spark, tmp_path, monkeypatch):
    now, ahead = calendar.now, calendar.now() - calendar.from_datetime(TODAY)
    monkeypatch.setattr(calendar, "now", lambda: now() - ahead)
    both = Both(spark, tmp_path)
    both.model.now = TODAY
    steps = SwitchingSteps.of(seed, tmp_path, both.model)
    for step in chain(steps.history(STEPS_ON_A_LAKE), steps.ending()):
        both.take(step)
        if step == "nightly":
            both.agreed("due_bills")
        if step.startswith(("bill", "correct", "withdraw")):  # no other step changes a bill or a correction
            both.agreed("documents")
            bills = both.sql(IN_FORCE)
            assert days_billed_twice(bills) == [], step
        if corrects_everything(step):
            assert without_a_bill(both.sql(CORRECTED), bills) == [], step
    for view in (
        "customer_corrections",
        "energy_bills",
        "network_bills",
        "production_bills",
        "postings",
        "held_postings",
    ):
        both.agreed(view)
    assert assert_the_road_made_no_difference(both.sql("SELECT * FROM documents"), both.model, steps.times) > 5
    for run in both.model.runs_of("billing")[-1:] + both.model.runs_of("correction")[-1:]:
        assert both.command(f"verify {run.name}") == 0
