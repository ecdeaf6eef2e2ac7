"""Documents' numbers, references and due days."""

from itertools import cycle

from vartti.config.load import load_conf
from vartti.lake.entries import Entry
from vartti.lake.journal import Journal
from vartti.market.calendar import parse_day
from vartti.rules.scopes import BillingScope
from vartti.run_kinds import KINDS
from vartti.runs.kinds import RunRequest
from vartti.runs.lifecycle import name_of
from vartti.runs.numbering import next_numbers, reference_sql

RUN = {"kind": "billing", "cutoff": 0, "made_at": 0, "viewpoint": 0, "last_load": None, "version": ""}
RUN |= {"parameters": {}, "parameters_hash": "", "scope": {"month": "2026-06"}}


def journal_of(*story):
    return Journal(
        Entry(number, kind, 0, "", 2, attempt, name, RUN | details)
        for number, (kind, attempt, name, details) in enumerate(story, 1)
    )


def test_numbers_go_on_past_withdrawn_runs_and_the_due_day_is_recorded():
    journal = journal_of(("publication", 1, "a", {"documents": {"dso": 2}}), ("withdrawal", 1, "a", {}))
    terms = {"dso": {"number_prefix": "V-", "payment_days": 30}}
    made = next_numbers({"dso": 1, "seller": 5}, terms, load_conf().parameters, parse_day("2099-11-25"), journal)
    assert made["invoice_day"] == "2099-11-25"
    # Thirty days on is Christmas Day, and a weekend follows it.
    assert made["numbering"] == {
        "dso": {"first": 3, "prefix": "V-", "payment_days": 30, "due_day": "2099-12-28"},
        "seller": {"first": 1, "prefix": "", "payment_days": 14, "due_day": "2099-12-09"},
    }


def test_a_reference_has_the_finnish_check_digit(spark):
    def reference(serial):
        digits = str(1_000_000 + serial)
        return f"{digits}{-sum(int(digit) * weight for digit, weight in zip(digits[::-1], cycle((7, 3, 1)))) % 10}"

    serials = [1, 9, 1234, *range(8_999_990, 9_000_010), 123_456_789_012]
    made = spark.sql(f"SELECT {reference_sql('serial')} FROM (SELECT explode(array({str(serials)[1:-1]})) AS serial)")
    references = [row[0] for row in made.collect()]
    assert references[:3] == ["10000016", "10000090", "10012347"]
    assert references == list(map(reference, serials))


def test_a_billing_s_name_skips_drafts_of_another_scope_and_returns_to_its_own():
    def name(journal, party, first=1):
        request = RunRequest("bill-2026-06", None, BillingScope("2026-06", [party]), True, numbered_from=first)
        return name_of(KINDS["billing"], request, journal)

    of_a = ("draft", 1, "bill-2026-06-1", {"scope": {"month": "2026-06", "parties": ["a"]}})
    assert [name(journal_of(of_a), party) for party in "ab"] == ["bill-2026-06-1", "bill-2026-06-2"]
    of_b = ("publication", 2, "bill-2026-06-2", {"scope": {"month": "2026-06", "parties": ["b"]}})
    assert [name(journal_of(of_a, of_b), party, 2) for party in "ab"] == ["bill-2026-06-1", "bill-2026-06-3"]
    assert name(journal_of(of_a, ("discard", 1, "bill-2026-06-1", {})), "b") == "bill-2026-06-1"
