from decimal import Decimal

import pytest

from vartti import Refusal
from vartti.lake.entries import Entry
from vartti.lake.journal import Journal
from vartti.runs.named_runs import run_named, standing
from vartti.spark.frames import rows_of

BILLINGS = """
    SELECT * FROM (SELECT * FROM runs UNION ALL SELECT * FROM draft_runs)
    WHERE kind = 'billing' ORDER BY cutoff, published_at NULLS LAST
"""
DETAILS = {"kind": "settlement", "cutoff": 0, "made_at": 0, "viewpoint": 0, "last_load": 1, "version": "1"}


def journal_of(*entries):
    details = DETAILS | {"parameters": {}, "parameters_hash": "", "attempts": [1]}
    return Journal(
        Entry(number, kind, 0, "tester", 1, attempt, name, details)
        for number, (kind, attempt, name) in enumerate(entries, 10)
    )


def test_earlier_drafts_have_names():
    drafts = [("draft", attempt, "spring") for attempt in (1, 2, 3)]
    published = [*drafts, ("publication", 3, "spring")]
    for journal, now in ((journal_of(*drafts), "draft"), (journal_of(*published), "run")):
        runs = [run_named(journal, name) for name in ("spring", "spring~1", "spring~2")]
        assert [run.attempt for run in runs] == [3, 2, 1]
        assert [standing(journal, run) for run in runs] == [now, "replaced draft", "replaced draft"]
    withdrawn = journal_of(*published, ("withdrawal", 3, "spring"))
    assert standing(withdrawn, run_named(withdrawn, "spring~1")) == "withdrawn run"
    assert run_named(journal_of(*drafts, ("draft", 4, "spring~1")), "spring~1").attempt == 4
    for journal, name, said in (
        (withdrawn, "spring", "call it spring~1"),
        (journal_of(*drafts), "spring~3", "2 earlier versions"),
        (journal_of(drafts[0]), "spring~1", "only once"),
        (journal_of(*drafts, ("abandonment", None, None)), "spring~2", "no longer stored"),
        (journal_of(*drafts), "autumn", "There are spring"),
    ):
        with pytest.raises(Refusal, match=said):
            run_named(journal, name)


@pytest.mark.slow
def test_two_settlements(case_lake):
    lake = case_lake("operations")
    result = lake.compare("2024-09-30", "2025-03-31")
    postings = result.facts["postings"]
    assert [postings[change] for change in ("same", "changed", "only_first", "only_second")] == [0, 1, 1, 0]
    assert (postings["first_eur"], postings["second_eur"]) == (9850, -9660)
    assert [
        (row["supplier_id"], row["first_eur"], row["second_eur"]) for row in result.facts["invoices"]["largest"]
    ] == [
        ("supplier-north", 12152, Decimal("-11978.40")),
        ("supplier-old", 62, None),
    ]
    assert "differ in 2 invoices, 2 errors and 2 postings" in result.headline
    assert "(oops)" in next(line for line in result.lines if line.startswith("Only the first counts"))
    assert "Only the second leaves out what was already posted by 2024-09-30." in result.lines

    drafts = lake.compare("2096-09-30", "2025-09-30")
    assert drafts.facts["same"]
    assert drafts.facts["postings"]["same"] == 1
    with pytest.raises(Refusal, match="one run"):
        lake.compare("opening", "opening")


@pytest.mark.slow
def test_billings_and_corrections(case_lake):
    lake = case_lake("parties")
    first, *_, draft = (row["run"] for row in rows_of(lake.sql(BILLINGS)))
    result = lake.compare(first, draft)
    changed = {row["contract_id"]: row for row in result.facts["energy_bills"]["largest"]}
    assert (changed["c"]["first_eur"], changed["c"]["second_eur"]) == (Decimal("12.40"), Decimal("24.80"))
    assert "kwh" in changed["c"]["columns"]
    assert result.facts["network_bills"]["only_first"] == 4

    assert lake.compare("trial", "august").facts["customer_corrections"]["same"] == 1
    assert lake.compare("suppliers", "august").facts["customer_corrections"]["only_first"] == 2
    with pytest.raises(Refusal, match="two runs of one kind"):
        lake.compare(first, "august")
