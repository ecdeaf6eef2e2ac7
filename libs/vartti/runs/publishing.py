"""What becomes of a run once it is made: it is published, or discarded as a draft, and perhaps withdrawn."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from vartti.changes.drafts import changed_decision
from vartti.common.errors import Refusal, WrongCall, counted, some_of
from vartti.common.summary import Summary
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Day, Instant, day_at, day_text, finnish_time_text
from vartti.rules.scopes import Scope
from vartti.runs.kinds import RunKind
from vartti.runs.numbering import next_numbers, numbering_faults, senders_terms
from vartti.spark.frames import in_parallel

Kinds = Mapping[str, RunKind]
_MOST_DAYS_AHEAD = 366


def already_published(run: Run) -> Summary:
    """Answers a repeated command, which changes nothing."""
    return Summary(
        f"Run {run.name} was already published at {finnish_time_text(run.entry.at)}. Nothing has changed.",
        facts={"run": run.name, "published": True, "repeated": True},
    )


def check_invoice_day(job: Job, kind: RunKind, invoice_day: Day | None) -> None:
    """Lets only a settlement be dated ahead, since the guideline (5.1) leaves weeks between results and invoices."""
    if invoice_day is None:
        return
    if kind.name != "settlement":
        raise WrongCall(f"A {kind.name}'s documents are dated when they are published. Leave --invoice-day out.")
    if not 0 <= invoice_day - day_at(job.now) <= _MOST_DAYS_AHEAD:
        raise Refusal(
            f"--invoice-day cannot be {day_text(invoice_day)}. Give today, {day_text(day_at(job.now))}, or a later "
            "day within a year."
        )


def refuse_if_too_early(kind: RunKind, scope: Scope, cutoff: Instant) -> None:
    if cause := kind.too_early(scope, cutoff):
        raise Refusal(f"{cause}, so the {kind.noun} cannot be published. Make it as of a later time, or as a --draft.")


def ready_to_number(
    job: Job, kind: RunKind, run: Run, invoice_day: Day | None
) -> Callable[[Journal], Mapping[str, Any]]:
    """Refuses a run whose stored rows break an invariant. Else gives the function that numbers its documents."""
    counts, gaps, terms = in_parallel(
        lambda: kind.faults(job.viewpoint, run),
        lambda: numbering_faults(job.viewpoint, kind, run),
        lambda: senders_terms(job.viewpoint, run.documents),
    )
    if faults := [*counts, *gaps]:
        remedy = (
            "It was drafted under earlier rules, so make it again."
            if run.revision < job.revision
            else "Make it again; if that fails too, the lake's files have been altered or Vartti has a fault."
        )
        raise Refusal(f"Run {run.name} fails its own checks, so it is not published: {some_of(faults)}. {remedy}")
    return partial(next_numbers, run.documents, terms, job.parameters, invoice_day)


def obstacle(viewpoint: Viewpoint, kind: RunKind, run: Run) -> str | None:
    """Names what has happened since a run's viewpoint that makes its result wrong, if anything has."""
    if viewpoint.journal.of_kind("expiry", after=run.viewpoint):  # it may have read a month that was half gone
        return "old months have expired"
    runs = {other.attempt: other for other in viewpoint.journal.all_publications}
    loads = {load.entry.attempt: load for load in viewpoint.journal.all_loads}
    for entry in viewpoint.journal.of_kind("void", "publication", "withdrawal", after=run.viewpoint):
        assert entry.attempt is not None
        if entry.kind == "void":
            return f"{loads[entry.attempt].label} has been voided"
        if kind.builds_on(viewpoint, run, runs[entry.attempt]):
            return f"run {entry.name} has been {'published' if entry.kind == 'publication' else 'withdrawn'}"
    return changed_decision(viewpoint, run, kind.tables[-1], kind.decisions) or kind.changed_terms(viewpoint, run)


def publish(job: Job, kinds: Kinds, name: str, invoice_day: Day | None = None) -> Summary:
    """Publishes a run's newest draft exactly as it is."""
    if published := job.journal.published(name):
        return already_published(published)
    draft = _draft_named(job.journal, name)
    kind = kinds[draft.kind]
    check_invoice_day(job, kind, invoice_day)
    refuse_if_too_early(kind, draft.scope, draft.cutoff)
    if draft.made_at < draft.cutoff:
        raise Refusal(
            f"The draft of {name} was made before its cutoff, {finnish_time_text(draft.cutoff)}, so it may lack "
            "changes. "
            "Make it again once the cutoff has passed."
        )

    def refuse_if_stale(journal: Journal) -> None:
        _refuse_if_overtaken(journal, draft)
        if cause := obstacle(job.viewpoint.of(journal), kind, draft):
            raise Refusal(f"Since the draft of {name} was made, {cause}. Make the draft again, and review that.")

    refuse_if_stale(job.journal)
    numbering = ready_to_number(job, kind, draft, invoice_day)

    def publishing(journal: Journal) -> Mapping[str, Any]:
        if journal.number > job.journal.number:
            refuse_if_stale(journal)
        return {**draft.entry.details, **numbering(journal)}

    job.record("publication", publishing, draft.attempt, name)
    later = [load.label for load in job.journal.loads if load.entry.number > draft.viewpoint]
    numbered = sum(draft.documents.values())
    return Summary(
        f"Published run {name} as it was drafted, with {counted(numbered, 'numbered document')}.",
        [f"What came since is left to the next run: {some_of(later)}."] if later else [],
        facts={"run": name, "published": True, "documents": numbered},
    )


def discard(job: Job, name: str) -> Summary:
    """Drops a draft. `nightly` removes its rows."""
    if job.journal.published(name):
        raise Refusal(f"Run {name} is published, so it is no draft. If nothing of it has been sent, withdraw it.")
    draft = _draft_named(job.journal, name)

    def discarding(journal: Journal) -> Mapping[str, Any]:
        _refuse_if_overtaken(journal, draft)
        return {}

    job.record("discard", discarding, draft.attempt, name)
    return Summary(f"Discarded the draft of {name}. Its name is free.", facts={"run": name, "discarded": True})


def withdraw(job: Job, kinds: Kinds, name: str, reason: str) -> Summary:
    """Takes back a published run on which no later one builds."""
    run = job.journal.published(name)
    if run is None:
        raise Refusal(f"No published run is named {name}. The view runs lists them; for a draft, use `discard`.")

    def withdrawing(journal: Journal) -> Mapping[str, Any]:
        if all(other.attempt != run.attempt for other in journal.runs):
            raise Refusal(f"Another job has just withdrawn {name}.")
        viewpoint = job.viewpoint.of(journal)
        later = [other for other in journal.runs if other.entry.number > run.entry.number]
        if builders := [other.name for other in later if kinds[other.kind].builds_on(viewpoint, other, run)]:
            raise Refusal(
                f"Run {name} cannot be withdrawn, as later runs build on it. First withdraw {some_of(builders[::-1])}."
            )
        if kinds[run.kind].has_expired_days(viewpoint, run):
            raise Refusal(
                f"Run {name} cannot be withdrawn: some of its days have expired, so no run could make it again."
            )
        return {"reason": reason}

    job.record("withdrawal", withdrawing, run.attempt, name)
    numbered = sum(run.documents.values())
    warning = (
        f"Its {counted(numbered, 'numbered document')} left the views with it, and no cancellation is made. "
        "Withdrawing is only for what has not been sent: if any was, credit it in your own books, or its recipient "
        "will be asked twice."
    )
    return Summary(
        f"Withdrew run {name}. It counts as never made, and its name is free.",
        warnings=[warning] if numbered else [],
        facts={"run": name, "documents": numbered},
    )


def _draft_named(journal: Journal, name: str) -> Run:
    if draft := journal.draft(name):
        return draft
    others = f"There are drafts of {some_of(run.name for run in journal.drafts)}." if journal.drafts else ""
    raise Refusal(f"Run {name} has no draft. {others or 'Make one with --draft.'}")


def _refuse_if_overtaken(journal: Journal, draft: Run) -> None:
    if journal.published(draft.name):
        raise Refusal(f"Another job has just published run {draft.name}. See the view runs.")
    if (newest := journal.draft(draft.name)) is None or newest.attempt != draft.attempt:
        raise Refusal(f"Another job has just replaced or discarded the draft of {draft.name}. See the view draft_runs.")
