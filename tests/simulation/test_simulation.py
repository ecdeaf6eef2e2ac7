"""Random steps and crashes, thrown at a real lake and at the model."""

import re
from collections import Counter
from random import Random

import pytest

from tests.model.clock import close, days_of, month_of
from tests.model.files import Refused
from tests.model.owed import on_load_profile
from tests.model.settlement import settle
from tests.simulation.both import Both
from tests.simulation.compare import POSTING_KEY
from tests.simulation.documents import NOT_ADDING_UP, assert_numbers_make_a_chain, assert_one_bill_each
from tests.simulation.loads import stamp, write_load, write_market
from tests.simulation.seeds import assert_reached, seeds
from tests.simulation.steps import ACCRUING, BILLING_SEEDS, Steps, billing_history
from tests.simulation.times import END
from vartti.changes import master_rows
from vartti.lake import folds, journal_table

PRICED_BY_USE = {
    "energy": ("energy_eur", "margin_eur", "balance_fee_eur"),
    "network": ("energy_eur", "power_eur", "tax_eur"),
}


def simulate(both, steps, seed):
    random = Random(seed)
    for step in steps:
        crash = random.randrange(4), random.random() < 0.5
        both.take(step, crash if random.random() < 0.25 and can_be_repeated(step) else None)


def can_be_repeated(step):
    """A billing with no name is a new one each time that it is published."""
    return not step.startswith("bill") or "--name" in step or "--draft" in step


def with_documents_checked(both, steps):
    for step in steps:
        runs = list(both.model.runs)
        yield step
        assert both.sql(NOT_ADDING_UP) == [], step
        if both.model.runs != runs:
            both.agreed("documents")


def with_the_accrual_checked(both, steps):
    for step in steps:
        yield step
        if step == "nightly":
            try:
                both.agreed("accrued")
            except Refused:
                assert both.sql("SELECT * FROM accrued WHERE unpriced_days > 0")


def assert_runs_add_up_to_one(postings, known):
    """The postings are those of every run up to one at END."""
    sums = []
    for rows in (postings, settle(known, [], END).views["postings"]):
        sums.append(Counter())
        for row in (row for row in rows if not known.is_held(row["metering_point_id"], row["day"])):
            key = tuple(row[column] for column in POSTING_KEY.split())
            sums[-1].update({(*key, column): row[column] for column in ("delta_kwh", "amount_eur")})
    assert sums[0] == sums[1]
    assert any(sums[0].values())


@pytest.mark.slow
def test_a_short_history(spark, tmp_path):
    market, both = write_market(1, tmp_path, size=8), Both(spark, tmp_path)
    both.take("ingest first prices")
    both.take("ingest many-1")
    both.take("ingest few-1 --name wrong")
    both.take(f"settle --cutoff {stamp(market.times.cutoffs[-2])} --name first", crash=(1, True))
    both.take("void wrong --reason wrong", crash=(0, False))
    both.take("ingest few-2")
    both.take(f"settle --cutoff {stamp(END)} --name second")
    assert both.crashes == 2
    assert_runs_add_up_to_one(both.agreed("postings"), both.model.known)
    assert both.agreed("invoices")
    assert both.command("verify second") == 0


@pytest.mark.parametrize("seed", seeds(quick=[], slow="1,9"))
def test_settling(seed, spark, tmp_path):
    both = Both(spark, tmp_path)
    simulate(both, Steps(write_market(seed, tmp_path, size=8), both.model).settling(14), seed)
    drafted = both.agreed("draft_postings")
    assert_runs_add_up_to_one(both.agreed("postings"), both.model.known)
    both.take("nightly")
    views = "runs held_postings totals invoices documents balance_totals grid_losses settlement_series"
    rows = [both.agreed(view) for view in views.split()]
    for run in both.model.runs:
        assert both.command(f"verify {run.name}") == 0
    assert_reached(drafted and all(rows), "a draft, a hold and rows in every view")


@pytest.mark.parametrize("seed", seeds(quick=[], slow="1,5"))
def test_accruing(seed, spark, tmp_path, capsys, monkeypatch):
    """Runs take a fresh accrual, a stale one or none, read folds and excerpts, and narrow the master data."""
    monkeypatch.setattr(journal_table, "READ_WHOLE_UP_TO", 3)
    monkeypatch.setattr(folds, "LEAST_LOADS", 1)
    monkeypatch.setattr(master_rows, "ROWS_WORTH_NARROWING", 0)
    monkeypatch.setenv("VARTTI_CONF_EXCERPTS_FROM_VERSIONS", "0")
    both = Both(spark, tmp_path)
    steps = Steps(write_market(seed, tmp_path, size=4), both.model).settling(18, ACCRUING)
    simulate(both, with_the_accrual_checked(both, steps), seed)
    both.agreed("draft_postings")
    assert_runs_add_up_to_one(both.agreed("postings"), both.model.known)
    shares = re.findall(r"Posting (\S+) point-days?, (\S+) of them accrued", capsys.readouterr().err)
    print("Point-days, and those accrued:", *shares)
    assert_reached(any(accrued not in ("none", touched) for touched, accrued in shares), "a partly accrued wave")


@pytest.mark.parametrize("seed", seeds(quick=[], slow="2"))
def test_catching_up(seed, spark, tmp_path, capsys, monkeypatch):
    """Each night does only a part, while loads, voids and runs go on. The model does all at once."""
    monkeypatch.setenv("VARTTI_CONF_CATCH_UP_POINT_DAYS", "12")
    both = Both(spark, tmp_path)
    steps = Steps(write_market(seed, tmp_path, size=4), both.model).settling(10, ACCRUING)
    simulate(both, with_the_accrual_checked(both, steps), seed)
    assert_runs_add_up_to_one(both.agreed("postings"), both.model.known)
    was_behind = capsys.readouterr().out.count("Left for the next nights: the accrual")
    monkeypatch.delenv("VARTTI_CONF_CATCH_UP_POINT_DAYS")
    both.take("nightly")
    assert_reached(both.agreed("balance_totals") and was_behind > 1, "two nights that leave some of the accrual")


@pytest.mark.parametrize("seed", seeds(quick=[], slow=",".join(map(str, BILLING_SEEDS))))
def test_billing(seed, spark, tmp_path, monkeypatch):
    if seed % 2:
        monkeypatch.setenv("VARTTI_CONF_EXCERPTS_FROM_VERSIONS", "0")
    both = Both(spark, tmp_path)
    simulate(both, with_documents_checked(both, billing_history(seed, tmp_path, both.model)), seed)
    assert both.agreed("customer_corrections")
    others = [both.agreed(view) for view in ("runs", "draft_energy_bills", "draft_network_bills")]
    bills = [both.agreed(view) for view in ("energy_bills", "network_bills")]
    for rows in bills:
        assert_one_bill_each(rows)
    assert_numbers_make_a_chain(both.sql("SELECT * FROM documents"))
    assert both.command("verify") == 0
    for run in both.model.runs_of("billing")[-1:] + both.model.runs_of("correction")[-1:]:
        assert both.command(f"verify {run.name}") == 0
    assert_reached(all([*others, *bills]), "bills and drafts of both kinds")


@pytest.mark.parametrize("seed", seeds(quick=[], slow="1"))
def test_a_bill_and_its_corrections_equal_billing_again(seed, spark, tmp_path):
    """As long as only values change, on consumption points whose suppliers answer for them."""
    market, both = write_market(seed, tmp_path, size=4), Both(spark, tmp_path)
    day = market.times.days[-1]
    changes = [row for name in market.kinds for row in market.measurements(name, day, market.times.registration(day))]
    write_load(tmp_path / "remeasured", changes)
    both.take("ingest first prices")
    both.take(f"bill --month {month_of(day)} --as-of {stamp(close(days_of(month_of(day))[-1]))} --name first")
    billed = {part: both.agreed(f"{part}_bills") for part in PRICED_BY_USE}
    both.take("ingest remeasured")
    both.take(f"correct --until {stamp(END)} --name corrected")
    corrections = [row for row in both.agreed("customer_corrections") if row["ground"] == "current"]
    both.take(f"bill --month {month_of(day)} --as-of {stamp(END)} --name again")

    points = [both.model.known.point(name, day, END) for name in market.of_kind("consumption")]
    points = {point.metering_point_id for point in points if point and not on_load_profile(point, day)}
    for part, lines in PRICED_BY_USE.items():
        terms = [(row, row["kwh"], [row[line] for line in lines]) for row in billed[part]]
        terms += [(row, row["delta_kwh"], [row["net_eur"]]) for row in corrections if row["part"] == part]
        assert len(terms) > len(billed[part])
        assert points & {row["metering_point_id"] for row in corrections if row["part"] == part}, part
        terms += [(row, -row["kwh"], [-row[line] for line in lines]) for row in both.agreed(f"{part}_bills")]
        for point in points:
            own = [(kwh, amounts) for row, kwh, amounts in terms if row["metering_point_id"] == point]
            rounded = [amount for _, amounts in own for amount in amounts]
            assert sum(kwh for kwh, _ in own) == 0, (part, point)
            assert abs(sum(rounded)) * 200 <= len(rounded), (part, point)  # half a cent for each
