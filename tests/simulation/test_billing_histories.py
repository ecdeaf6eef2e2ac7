"""Random billing histories on the model alone, without Spark."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.model.billing import key_of, overlap, sender_of
from tests.model.lake import ModelLake
from tests.simulation.compare import MONEY, columns_of
from tests.simulation.documents import NOT_ADDING_UP, assert_one_bill_each
from tests.simulation.loads import write_market
from tests.simulation.seeds import seeds
from tests.simulation.steps import BILLING_SEEDS, Steps, billing_history, model_step

VIEWS = ("documents", "energy_bills", "network_bills", "customer_corrections")
TO_MEET = {
    "a bill stands",
    "a bill is replaced",
    "a bill is removed",
    "--party",
    "--point",
    "--contract",
    "an incomplete bill stays in force",
    "a draft has a default name",
    "a draft is published",
    "a stale draft is refused",
    "a draft is discarded",
    "a mended contract is billed for the new supplier",
    "a mended contract is billed for the old supplier",
    "a billing is withdrawn",
    "a later billing prevents a withdrawal",
    "a correction follows a cancellation",
}


def not_adding_up(views):
    """Asks what a real lake is asked, with amounts in cents."""
    with closing(sqlite3.connect(":memory:")) as database:
        for name, rows in views.items():
            columns = [c for c in columns_of(name) if c.endswith("_id") or c in ("subject", "part", "status")]
            database.execute(f"CREATE TABLE {name} ({', '.join(columns + MONEY.split())})")
            cells = [[row[c] for c in columns] + [int(row[c] * 100) for c in MONEY.split()] for row in rows]
            database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * (len(columns) + 3))})", cells)
        return database.execute(NOT_ADDING_UP).fetchall()


@pytest.mark.parametrize("seed", seeds(quick=range(8), slow="8-29"))
def test_documents_add_up_after_every_step(seed, tmp_path):
    model, documents = ModelLake(datetime.now(UTC)), 0
    for step in Steps(write_market(seed, tmp_path), model).billing(24):
        model_step(model, step, tmp_path)
        views = {name: model.view(name) for name in VIEWS}
        assert not_adding_up(views) == [], step
        assert_one_bill_each(views["energy_bills"])
        assert_one_bill_each(views["network_bills"])
        documents += len(views["documents"])
    assert documents


def test_a_document_sent_twice_does_not_add_up():
    amounts = {"net_eur": 4, "vat_eur": 1, "gross_eur": 5}
    bill = dict.fromkeys(columns_of("energy_bills")) | {"supplier_id": "aalto", "customer_id": "ann"} | amounts
    sent = {"sender_id": "aalto", "recipient_id": "ann", "subject": "energy"} | amounts
    views = dict.fromkeys(VIEWS, ()) | {"energy_bills": [bill], "documents": [sent, sent]}
    assert not_adding_up(views) == [("aalto", "ann", "energy", 400, 100, 500)]


def test_the_seeds_of_the_real_lake_meet_every_turn(tmp_path):
    met = set()
    for seed in BILLING_SEEDS:
        model = ModelLake(datetime.now(UTC))
        met |= turns_of(seed, tmp_path / str(seed), model)
        assert model.view("customer_corrections")
    assert met == TO_MEET


def turns_of(seed, folder, model):
    met, mended = set(), None
    for step in billing_history(seed, folder, model):
        command, target = step.split()[:2]
        runs, drafts = list(model.runs), dict(model.drafts)
        code, why = model_step(model, step, folder)
        of_billing = any(run.name == target and run.kind == "billing" for run in (*runs, *drafts.values()))
        overtaken = any(why == f"{run.name} builds on it" for run in model.runs_of("billing"))
        outrun = any(run.kind == "billing" and overlap(run, drafts[target]) for run in runs if target in drafts)
        turns = {
            "a draft has a default name": any(name.startswith("bill-") for name in model.drafts),
            "a draft is published": command == "publish" and of_billing and not code,
            "a stale draft is refused": command == "publish" and of_billing and code and outrun,
            "a draft is discarded": command == "discard" and not code,
            "a billing is withdrawn": command == "withdraw" and of_billing and not code,
            "a later billing prevents a withdrawal": overtaken,
        }
        for run in (run for run in model.runs if run not in runs):
            if run.kind == "billing":
                turns |= turns_of_billing(run, model, mended)
            elif run.documents:
                turns["a correction follows a cancellation"] = any(billing.cancelled for billing in run.billings)
        met |= {turn for turn, happened in turns.items() if happened}
        mended = model.known.loads[-1].rows[0] if step.startswith("ingest mended") else None
    return met


def turns_of_billing(run, model, mended):
    """`mended` is the contract that the step before gave another supplier, if it did."""
    in_force = [row for view in run.views for row in model.view(view) if row["month"] == run.month]
    moved = [row for row in run.cancelled if mended and row["contract_id"] == mended.contract_id]
    return {
        "a bill stands": any(row["stands"] for row in run.made.values()),
        "a bill is replaced": any(key_of(row) in run.made for row in run.cancelled),
        "a bill is removed": any(key_of(row) not in run.made for row in run.cancelled),
        "--party": run.parties and run.made,
        "--point": run.points and run.made,
        "--contract": run.contracts and run.made,
        "an incomplete bill stays in force": any(key_of(row) in run.left_out for row in in_force),
        "a mended contract is billed for the new supplier": any(sender_of(row) not in run.parties for row in moved),
        "a mended contract is billed for the old supplier": any(sender_of(row) in run.parties for row in moved),
    }
