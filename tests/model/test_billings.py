"""The model's billings in the corners that no worked case reaches."""

import shlex
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.model.files import Refused
from tests.model.lake import ModelLake

CASE = Path(__file__).parent.parent / "cases" / "billed-twice"
BILL = "bill --month 2026-06 --as-of 2026-07-12T21:00:00Z"


def after(*steps):
    model = ModelLake(now=datetime(2026, 12, 1, tzinfo=UTC))
    for step in ("ingest load-1", *steps):
        model.run(shlex.split(step), CASE)
    return model


def test_default_names_skip_drafts_of_another_scope():
    one, two = f"{BILL} --party supplier-1", f"{BILL} --party supplier-2"
    model = after(f"{one} --draft", f"{two} --draft", f"{one} --draft", two, f"{BILL} --party dso-1")
    assert {name: draft.parties for name, draft in model.drafts.items()} == {"bill-2026-06-1": {"supplier-1"}}
    assert [run.name for run in model.runs] == ["bill-2026-06-2", "bill-2026-06-3"]


def test_a_final_bill_leaves_the_next_tenant_alone_and_stands_later():
    model = after(f"{BILL} --contract leaves/2010-01-01", f"{BILL} --point leaves --draft")
    assert [row["recipient_id"] for row in model.view("documents")] == ["customer-leaves"]
    stands = {row["customer_id"]: row["stands"] for row in model.view("draft_energy_bills")}
    assert stands == {"customer-leaves": True, "newcomer": False}


def test_a_withdrawal_brings_back_the_bills_that_it_cancelled():
    again = "bill --month 2026-06 --as-of 2026-08-09T21:00:00Z --name again"
    once, withdrawn = after(BILL), after(BILL, again, "withdraw again --reason wrong")
    for view in ("documents", "energy_bills", "network_bills"):
        assert withdrawn.view(view) == once.view(view) != after(BILL, again).view(view)


@pytest.mark.parametrize(
    ("steps", "phrase"),
    [
        ([f"{BILL} --contract nobody"], "no load names"),
        ([f"{BILL} --name a --draft", "discard a", "discard a"], "has no draft"),
        ([f"{BILL} --name a --draft", f"{BILL} --point steady", "publish a"], "has changed"),
        ([f"{BILL} --name a", f"{BILL} --name b --draft", "withdraw a --reason wrong", "publish b"], "has changed"),
        ([f"{BILL} --name a", f"{BILL} --name b --point steady", "withdraw a --reason wrong"], "b builds on it"),
        (["bill --month 2026-06 --as-of 2027-01-01T00:00:00Z --name a --draft", "publish a"], "before its cutoff"),
        (["correct --until 2027-01-01T00:00:00Z --name a --draft", "publish a"], "before its cutoff"),
    ],
)
def test_the_last_step_is_refused(steps, phrase):
    model = after(*steps[:-1])
    with pytest.raises(Refused, match=phrase):
        model.run(shlex.split(steps[-1]), CASE)
