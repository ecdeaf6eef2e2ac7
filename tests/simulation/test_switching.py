"""Late switches, cancelled contracts, successions, holds and waivers: on the kernels, and on a real lake."""

from collections import Counter

import pytest

from tests.model.billing import bills_in_force
from tests.rules.billing.kernels import Kernels
from tests.rules.billing.test_against_the_model import compared_rows
from tests.simulation.both import Both
from tests.simulation.compare import assert_same, columns_of
from tests.simulation.seeds import assert_reached, seeds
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


def corrects_everything(step):
    return step.startswith("correct") and "--party" not in step


def assert_the_road_made_no_difference(documents, model, times):
    missed = held_against_one_billing(documents, model, times)
    assert {account: own for account, own in missed.items() if own[0] > own[1]} == {}
    assert {row["reason"] for row in model.view("due_bills")} <= {"no_product"}
    return len(missed)


def turns_of(model):
    billings = model.runs_of("billing")
    drawn = {contract is None for run in billings for *_, contract in run.drawn_in}
    seen = ((run, one) for run in billings for bill in run.made.values() for one in bill["days"].values())
    return {
        "a point is drawn in": True in drawn,
        "a waived day is kept": any(one.known is not run.known for run, one in seen),
        "a correction is made": bool(model.view("customer_corrections")),
    }


@pytest.mark.parametrize("seed", seeds(quick=range(2), slow="2-24"))
def test_the_kernels_agree_with_the_model_whatever_the_road(seed, tmp_path):
    kernels = Kernels(tmp_path)
    model, steps = kernels.model, SwitchingSteps.of(seed, tmp_path, kernels.model)

    def checked(history):
        for step in history:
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


@pytest.mark.parametrize("seed", seeds(quick=[], slow="1,2"))
def test_on_a_lake(seed, spark, tmp_path, monkeypatch):
    now, ahead = calendar.now, calendar.now() - calendar.from_datetime(TODAY)
    monkeypatch.setattr(calendar, "now", lambda: now() - ahead)
    both, reasons = Both(spark, tmp_path), Counter()
    both.model.now = TODAY
    steps = SwitchingSteps.of(seed, tmp_path, both.model)
    for history in (steps.history(20), steps.ending()):
        for step in history:
            both.take(step)
            if step == "nightly":
                reasons.update(row["reason"] for row in both.agreed("due_bills"))
            if step.startswith(("bill", "correct", "withdraw")):  # no other step changes a bill or a correction
                both.agreed("documents")
                bills = both.sql(IN_FORCE)
                assert days_billed_twice(bills) == [], step
            if corrects_everything(step):
                assert without_a_bill(both.sql(CORRECTED), bills) == [], step
    for view in ("customer_corrections", "energy_bills", "network_bills", "production_bills", "postings"):
        both.agreed(view)
    assert assert_the_road_made_no_difference(both.sql("SELECT * FROM documents"), both.model, steps.times) > 5
    for run in both.model.runs_of("billing")[-2:] + both.model.runs_of("correction")[-1:]:
        assert both.command(f"verify {run.name}") == 0
    assert_reached(all(turns_of(both.model).values()) and {"missing", "changed"} <= set(reasons), "every turn")
