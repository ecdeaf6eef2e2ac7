"""The life of a run of any kind: drafted, published with its numbers, and perhaps withdrawn."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from pyspark.sql import functions as F

from vartti.lake.frames import rows_of, together
from vartti.lake.job import Job
from vartti.lake.journal import Journal, Run, RunKind
from vartti.market.calendar import Instant, day_at, day_text, instant_text, now
from vartti.market.datasets import PARTIES
from vartti.market.errors import Refusal, WrongCall, counted, some_of
from vartti.market.release import VERSION
from vartti.market.summary import Summary

_LONGEST_NAME = 200


@dataclass(frozen=True)
class Made:
    """What a job tells of the run that it has made. `Run` explains the fields."""

    kind: RunKind
    cutoff: Instant
    opening: bool = False
    grid_areas: list[str] = field(default_factory=list)
    scope: Mapping[str, Any] = field(default_factory=dict)
    documents: Mapping[str, int] = field(default_factory=dict)


def check_name(name: str) -> None:
    if not name.strip() or name != name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise WrongCall(f"{name!r} cannot name a run. Use 1 to {_LONGEST_NAME} printable characters, unpadded.")


def already_published(run: Run) -> Summary:
    return Summary(
        f"Run {run.name} was already published at {instant_text(run.entry.at)}. Nothing has changed.",
        facts={"run": run.name, "published": True, "repeated": True},
    )


def close_run(job: Job, name: str, made: Made, draft: bool, last_steps: Sequence[Callable[[], object]] = ()) -> Run:
    """Makes a job's rows a draft, or publishes them at once. The `last_steps` are taken first, side by side."""
    details = {
        **asdict(made),
        "made_at": job.now,
        "viewpoint": job.journal.number,
        "last_load": max((load.load for load in job.journal.all_loads), default=None),
        "version": VERSION,
        "parameters": job.parameters.to_rows(),
        "parameters_hash": job.parameters.digest(),
    }
    terms, *_ = together(lambda: {} if draft else _senders_terms(job, made.documents), *last_steps)

    def closing(journal: Journal) -> Mapping[str, Any]:
        if journal.published(name):
            raise Refusal(f"Another job has just published a run named {name}. See the view runs.")
        if draft:
            return details
        obstacle = _obstacle(journal, made.kind, made.grid_areas, job.journal.number)
        # Had this run come first, such a load could have been refused.
        if any(load.as_settled and load.entry.number > job.journal.number for load in journal.loads):
            obstacle = obstacle or "rows were loaded --as-settled"
        if obstacle:
            raise Refusal(f"While run {name} was being made, {obstacle}. Nothing is published; run it again.")
        return {**details, **_numbering(job, journal, made.documents, terms)}

    return Run.of(job.close("draft" if draft else "publication", closing, name))


def publishable_draft(journal: Journal, name: str) -> Run:
    if journal.published(name):
        raise Refusal(f"Another job has just published run {name}. Nothing more is needed.")
    draft = journal.draft(name)
    if draft is None:
        others = f"There are drafts of {some_of(run.name for run in journal.drafts)}." if journal.drafts else ""
        raise Refusal(f"Run {name} has no draft. {others or 'Make one with --draft.'}")
    if draft.made_at < draft.cutoff:
        raise Refusal(
            f"The draft of {name} was made before its cutoff, {instant_text(draft.cutoff)}, so it may lack changes. "
            "Make it again once the cutoff has passed."
        )
    if obstacle := _obstacle(journal, draft.kind, draft.grid_areas, draft.viewpoint):
        raise Refusal(f"Since the draft of {name} was made, {obstacle}. Make the draft again, and review that.")
    return draft


def publish_draft(job: Job, draft: Run) -> Summary:
    terms = _senders_terms(job, draft.documents)

    def publishing(journal: Journal) -> Mapping[str, Any]:
        if publishable_draft(journal, draft.name).attempt != draft.attempt:
            raise Refusal(f"Another job has just replaced the draft of {draft.name}. Review the new one.")
        return {**draft.entry.details, **_numbering(job, journal, draft.documents, terms)}

    job.record("publication", publishing, draft.attempt, draft.name)
    later = [load.label for load in job.journal.loads if load.entry.number > draft.viewpoint]
    numbered = sum(draft.documents.values())
    return Summary(
        f"Published run {draft.name} as it was drafted, with {counted(numbered, 'numbered document')}.",
        [f"What came since is left to the next run: {some_of(later)}."] if later else [],
        facts={"run": draft.name, "published": True, "documents": numbered},
    )


def withdraw(job: Job, name: str, reason: str) -> Summary:
    run = job.journal.published(name)
    if run is None:
        raise Refusal(f"No published run is named {name}. The view runs lists them; a draft needs no withdrawing.")

    def withdrawing(journal: Journal) -> Mapping[str, Any]:
        if all(other.attempt != run.attempt for other in journal.runs):
            raise Refusal(f"Another job has just withdrawn {name}.")
        later = [other for other in journal.runs if other.entry.number > run.entry.number]
        if builders := [other.name for other in later if _builds_on(other.kind, other.grid_areas, run)]:
            raise Refusal(
                f"Run {name} cannot be withdrawn, as later runs build on it. First withdraw {some_of(builders[::-1])}."
            )
        return {"reason": reason}

    job.record("withdrawal", withdrawing, run.attempt, name)
    numbered = sum(run.documents.values())
    return Summary(
        f"Withdrew run {name}. It counts as never made, and its name is free.",
        warnings=[f"It had {counted(numbered, 'numbered document')}: cancel any that were sent."] if numbered else [],
        facts={"run": name, "documents": numbered},
    )


def changed_parameters(job: Job, kind: RunKind) -> list[str]:
    """A warning, if the parameters are not those of the last run of this kind."""
    last = next(reversed(job.journal.runs_of(kind)), None)
    ours = job.parameters.to_rows()
    differing = [name for name, rows in last.parameters.items() if ours.get(name, rows) != rows] if last else []
    return [f"These parameters differ from run {last.name}'s: {some_of(differing, 10)}."] if last and differing else []


def _builds_on(kind: RunKind, grid_areas: list[str], other: Run) -> bool:
    if kind == "settlement":
        return other.kind == "settlement" and not set(grid_areas).isdisjoint(other.grid_areas)
    return kind == "correction" and other.kind != "settlement"


def _obstacle(journal: Journal, kind: RunKind, grid_areas: list[str], viewpoint: int) -> str | None:
    """What has happened since a run's viewpoint that makes its result wrong."""
    runs = {run.attempt: run for run in journal.all_publications}
    loads = {load.attempt: load for load in journal.all_loads}
    for entry in journal.of_kind("void", "publication", "withdrawal", after=viewpoint):
        assert entry.attempt is not None
        if entry.kind == "void":
            return f"{loads[entry.attempt].label} has been voided"
        if _builds_on(kind, grid_areas, runs[entry.attempt]):
            return f"run {entry.name} has been {'published' if entry.kind == 'publication' else 'withdrawn'}"
    return None


def _senders_terms(job: Job, documents: Mapping[str, int]) -> dict[str, dict[str, Any]]:
    if not documents or not job.view.has(PARTIES):
        return {}
    senders = job.view.current(PARTIES).where(F.col("party_id").isin(list(documents)))
    return {row["party_id"]: row for row in rows_of(senders.select("party_id", "number_prefix", "payment_days"))}


def _numbering(
    job: Job, journal: Journal, documents: Mapping[str, int], terms: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """Each sender goes on from its last number. Those of withdrawn runs are never used again."""
    used: Counter[str] = Counter()
    for run in journal.all_publications:
        used.update(run.documents)
    today = day_at(now())  # not when the job began, or a later number could get an earlier day
    numbering = {}
    for sender in documents:
        own = terms.get(sender, {})
        payment_days = own.get("payment_days")
        numbering[sender] = {
            "first": used[sender] + 1,
            "prefix": own.get("number_prefix") or "",
            "payment_days": job.parameters.payment_days.on(today) if payment_days is None else payment_days,
        }
    return {"invoice_day": day_text(today), "numbering": numbering}
