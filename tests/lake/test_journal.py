"""Taking journal numbers, and what the entries then allow."""

from contextlib import nullcontext

import pytest

from vartti import Refusal, Summary
from vartti.config.load import load_conf
from vartti.lake import job as job_module
from vartti.lake.entries import Entry
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.tables.settlement import CHANGES
from vartti.lake.tidying import dead_attempts
from vartti.rules.scopes import SettlementScope
from vartti.runs.kinds import RunRequest, RunResult
from vartti.runs.lifecycle import make_run
from vartti.settlement.run import SETTLEMENT

CONF = load_conf()


def publish(job, name, *areas):
    """A settlement with nothing in it."""
    scope = SettlementScope(list(areas))
    result = RunResult({}, None, [], None, lambda run: Summary("nothing"), scope, list(areas))
    return make_run(job, SETTLEMENT, RunRequest(name, None, scope, draft=False), lambda cutoff: nullcontext(result))


def test_a_job_that_loses_its_number_checks_what_came_between(store):
    north, south, both = (Job(store, CONF) for _ in range(3))
    assert publish(north, "north", "north").facts["published"]
    assert publish(south, "south", "south").facts["published"]
    with pytest.raises(Refusal, match="run north has been published"):
        publish(both, "both", "north", "south")
    journal = Job(store, CONF).journal
    assert [entry.kind for entry in journal.entries] == ["start", "publication", "start", "publication", "start"]

    Job(store, CONF).record("abandonment", lambda _: {"attempts": [both.attempt]})
    with pytest.raises(Refusal, match="gave it up"):
        both.close("draft", lambda _: {})
    with pytest.raises(Refusal, match="balance_open_days"):
        Job(store, load_conf({"balance_open_days": 13}))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Refusal, match="format 99"):
        patch.setattr(job_module, "LAKE_FORMAT", 99)
        Job(store, CONF).record("start", lambda _: {})
    with pytest.raises(Refusal, match=r"format 99.*Upgrade"):
        Job(store, CONF)


def test_only_attempts_that_can_never_count_are_dead():
    run = {"kind": "settlement", "cutoff": 0, "made_at": 0, "viewpoint": 0, "last_load": None, "version": ""}
    run |= {"parameters": {}, "parameters_hash": ""}
    story = [
        ("start", 1, None),  # never finished
        *(("start", 2, None), ("draft", 2, "a")),  # replaced
        *(("start", 4, None), ("draft", 4, "a"), ("publication", 4, "a"), ("withdrawal", 4, "a")),  # its rows stay
        *(("start", 8, None), ("draft", 8, "b")),  # can still be published
        *(("start", 10, None), ("draft", 10, "c"), ("discard", 10, "c")),
        ("start", 13, None),  # still has time
    ]
    journal = Journal(Entry(number, kind, number, "", 1, *rest, run) for number, (kind, *rest) in enumerate(story, 1))
    assert dead_attempts(journal, started_before=13) == [1, 2, 10]
    assert [draft.name for draft in journal.drafts] == ["b"]


@pytest.mark.slow
@pytest.mark.parametrize("table", [FINDINGS, CHANGES], ids=lambda table: table.name)
def test_many_attempts_are_deleted_at_once(store, table):
    store.append(table, store.spark.range(1, 71).toDF("attempt").coalesce(1))
    store.delete_attempts(table, set(range(1, 70)) - {5})
    assert store.count_by_attempt(table) == {5: 1, 70: 1}
