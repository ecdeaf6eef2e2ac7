"""Finds the run that a name stands for: a published one, a draft, or one of the name's earlier drafts."""

import re

from vartti.common.errors import Refusal, counted, some_of
from vartti.lake.entries import Run
from vartti.lake.journal import Journal
from vartti.market.calendar import finnish_time_text

_EARLIER = re.compile(r"(.+)~([1-9]\d{0,5})")


def run_named(journal: Journal, name: str) -> Run:
    """Finds a run or draft. `NAME~1` is what was drafted or withdrawn under the name before, `NAME~2` before that."""
    if run := journal.published(name) or journal.draft(name):
        return run
    if (asked := _EARLIER.fullmatch(name)) and (earlier := _earlier_runs(journal, asked[1])):
        if int(asked[2]) > len(earlier):
            raise Refusal(f"There is no {name}: {asked[1]} has {counted(len(earlier), 'earlier version')}.")
        run = earlier[-int(asked[2])]
        if run.attempt in journal.abandoned:
            raise Refusal(
                f"The draft {name}, made at {finnish_time_text(run.made_at)}, is no longer stored: `nightly` removes "
                "dropped drafts. To keep a draft for comparing, give the next one another --name."
            )
        return run
    if earlier := _earlier_runs(journal, name):
        fate = "withdrawn" if earlier[-1].entry.kind == "publication" else "discarded"
        raise Refusal(f"Run {name} has been {fate}. To look at it all the same, call it {name}~1.")
    if asked and (journal.published(asked[1]) or journal.draft(asked[1])):
        raise Refusal(f"There is no {name}: {asked[1]} was made only once.")
    names = [run.name for run in (*journal.runs, *journal.drafts)][::-1]
    raise Refusal(f"No run or draft is named {name}. " + (f"There are {some_of(names, 8)}." if names else "Make one."))


def standing(journal: Journal, run: Run) -> str:
    """Returns what a message calls the run: run, withdrawn run, draft or replaced draft."""
    if run.entry.kind == "publication":
        return "run" if run in journal.runs else "withdrawn run"
    return "draft" if run in journal.drafts else "replaced draft"


def _earlier_runs(journal: Journal, name: str) -> list[Run]:
    made = {entry.attempt: entry for entry in journal.of_kind("draft", "publication") if entry.name == name}
    current = journal.published(name) or journal.draft(name)
    return [Run.of(entry) for entry in made.values() if current is None or entry.attempt != current.attempt]
