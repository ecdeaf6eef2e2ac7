"""Makes a run of any kind: its name, its cutoff, the gate, and its closing as a draft or a publication."""

import shlex
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict
from functools import partial
from itertools import count
from typing import Any

from vartti.changes.fingerprints import fingerprints
from vartti.checks.gate import judge, store_verdicts, warm_up, warnings_of
from vartti.common.errors import Refusal, WrongCall, some_of
from vartti.common.release import LAKE_FORMAT, VERSION
from vartti.common.summary import Summary, step
from vartti.lake.entries import Entry, Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.inputs import FINDINGS
from vartti.market.calendar import Instant, finnish_time_text
from vartti.runs.kinds import RunKind, RunRequest, RunResult
from vartti.runs.publishing import already_published, check_invoice_day, obstacle, ready_to_number, refuse_if_too_early
from vartti.runs.warned import Warned, warned_points
from vartti.spark.frames import in_parallel

_LONGEST_NAME = 200


def make_run(
    job: Job, kind: RunKind, request: RunRequest, work_out: Callable[[Instant], AbstractContextManager[RunResult]]
) -> Summary:
    """Takes a run from its request to its closing entry. `work_out` gets the cutoff, and is the kind's own."""
    name = name_of(kind, request, job.journal)
    _check_name(name)
    if repeated := job.journal.published(name):
        return _repeat(kind, request, repeated)
    cutoff = job.now if request.cutoff is None else request.cutoff
    if cutoff > job.now and not request.draft:
        raise Refusal(
            f"{kind.cutoff_name} {finnish_time_text(cutoff)} is in the future, so changes may still come. "
            "Wait for it, or look ahead with --draft."
        )
    if not request.draft:
        refuse_if_too_early(kind, request.scope, cutoff)
    check_invoice_day(job, kind, request.invoice_day)
    warm_up()
    with work_out(cutoff) as result, warned_points(job.viewpoint, result.amounts, kind.remedy) as warned:
        step("Checking and %s", "saving the draft" if request.draft else "publishing")
        verdicts = [] if result.profile is None else judge(job.settings, kind.name, warned.added_to(result.profile))
        kind.start(job)
        in_parallel(*result.writes, partial(store_verdicts, job, verdicts))
        if warned.findings is not None:
            job.write(FINDINGS, warned.findings)
    run = _close(job, kind, request, name, _details(job, kind, request, cutoff, result))
    warnings = [*job.warnings, *_replaced_draft(job.journal, request, run), *_changed_parameters(job, kind)]
    return _summary(kind, run, result.summarise(run), warned, [*warnings, *warnings_of(verdicts)])


def name_of(kind: RunKind, request: RunRequest, journal: Journal) -> str:
    """Gives the request's own name, or numbers its stem so that no draft of another scope is replaced."""
    if request.numbered_from is None:
        return request.name
    for draft in journal.drafts:
        stem, _, number = draft.name.rpartition("-")
        if (draft.kind, stem) == (kind.name, request.name) and number.isdecimal() and request.has_scope_of(draft):
            return draft.name
    names = (f"{request.name}-{number}" for number in count(request.numbered_from))
    return next(name for name in names if not journal.published(name) and not journal.draft(name))


def _check_name(name: str) -> None:
    if not name.strip() or name != name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise WrongCall(f"{name!r} cannot name a run. Use 1 to {_LONGEST_NAME} printable characters, unpadded.")


def _repeat(kind: RunKind, request: RunRequest, run: Run) -> Summary:
    if run.kind != kind.name or not request.has_scope_of(run) or request.cutoff not in (None, run.cutoff):
        raise Refusal(
            f"The name {run.name} belongs to another run: {'an opening' if run.opening else 'a'} {run.kind} to "
            f"{finnish_time_text(run.cutoff)}. Choose another name, or withdraw that run."
        )
    return already_published(run)


def _details(job: Job, kind: RunKind, request: RunRequest, cutoff: Instant, result: RunResult) -> dict[str, Any]:
    """Gathers what the journal records of a run. `Run` explains the fields."""
    return {
        "kind": kind.name,
        "cutoff": cutoff,
        "opening": request.opening,
        "grid_areas": result.grid_areas,
        "scope": asdict(result.scope),
        "documents": dict(result.documents),
        "made_at": job.now,
        "viewpoint": job.journal.number,
        "last_load": job.journal.all_loads.total or None,
        "version": VERSION,
        "code_hash": job.code_hash,
        "fingerprints": fingerprints(job.parameters, kind.result),
        "revision": job.revision,
        "parameters": job.parameters.to_rows(),
        "parameters_hash": job.parameters.digest(),
        **job.stored,
    }


def _close(job: Job, kind: RunKind, request: RunRequest, name: str, details: Mapping[str, Any]) -> Run:
    """Makes the job's rows a draft, or publishes them after the same checks as a draft would meet."""
    unclosed: Run = Run.of(Entry(0, "draft", job.now, "", LAKE_FORMAT, job.attempt, name, details))
    numbering = None if request.draft else ready_to_number(job, kind, unclosed, request.invoice_day)

    def closing(journal: Journal) -> Mapping[str, Any]:
        if journal.published(name_of(kind, request, journal)):
            raise Refusal(f"Another job has just published a run named {name}. See the view runs.")
        if numbering is None:
            return details
        cause = obstacle(job.viewpoint.of(journal), kind, unclosed)
        # Had this run come first, such a load could have been refused.
        if any(load.as_settled and load.entry.number > job.journal.number for load in journal.loads):
            cause = cause or "rows were loaded --as-settled"
        if cause:
            raise Refusal(f"While run {name} was being made, {cause}. Nothing is published; run it again.")
        return {**details, **numbering(journal)}

    # A numbered name is picked again at the commit, since another job may have taken it meanwhile.
    return Run.of(job.close("draft" if request.draft else "publication", closing, partial(name_of, kind, request)))


def _replaced_draft(journal: Journal, request: RunRequest, run: Run) -> list[str]:
    draft = journal.draft(run.name)
    if draft is None or (draft.kind == run.kind and request.has_scope_of(draft)):
        return []
    return [f"It replaces the draft of {run.name}, a {draft.kind} of another scope. To keep both, use two names."]


def _changed_parameters(job: Job, kind: RunKind) -> list[str]:
    """Warns if the parameters are not those of the last run of this kind."""
    last = next(reversed(job.journal.runs_of(kind.name)), None)
    ours = job.parameters.to_rows()
    differing = [name for name, rows in last.parameters.items() if ours.get(name, rows) != rows] if last else []
    return [f"These parameters differ from run {last.name}'s: {some_of(differing, 10)}."] if last and differing else []


def _summary(kind: RunKind, run: Run, outcome: Summary, warned: Warned, warnings: list[str]) -> Summary:
    published = run.entry.kind == "publication"
    *views, last_view = kind.draft_views
    review = f"Review the views {', '.join(views)} and {last_view}, then: vartti publish {shlex.quote(run.name)}"
    warned_facts = {"warned_points": warned.count, "warned_eur": warned.eur}
    return Summary(
        f"{'Published' if published else 'Drafted'} {'opening ' if run.opening else ''}{kind.noun} {run.name}: "
        f"{outcome.headline}",
        [*outcome.lines, *warned.lines(), *([] if published else [review])],
        [*warnings, *outcome.warnings, *warned.warnings(kind.remedy, f"{'' if published else 'draft_'}warned_points")],
        {"run": run.name, "published": published, **outcome.facts, **warned_facts},
    )
