"""`void`: takes a wrong load out of account. Its rows stay."""

from typing import Any

from vartti import arguments
from vartti.common.errors import Refusal, counted, some_of
from vartti.common.summary import Summary
from vartti.lake.entries import Load
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.market.calendar import span_text
from vartti.market.datasets import MASTER_DATASETS


def void(job: Job, load: str, reason: str) -> Summary:
    reason = arguments.reason(reason)
    target = _find_load(job.journal, str(load))
    facts = {"load": target.load, "name": target.entry.name, "rows": target.rows}
    if target not in job.journal.loads:
        return Summary(f"Nothing changed: {target.label} is already void.", facts=facts)
    warnings = _closed_balance_warnings(job, target)

    def details(journal: Journal) -> dict[str, Any]:
        if target not in journal.loads:
            raise Refusal(f"Another job has just voided {target.label}. Nothing more is needed.")
        return {"reason": reason}

    job.record("void", details, attempt=target.attempt, name=target.entry.name)
    lines = ["The next run reverses what it caused."] if job.journal.runs else []
    if any(part.first_day < job.journal.kept_from for part in target.written):
        warnings.append("Some of its days have expired. What was posted or billed for those stays.")
    return Summary(f"Voided {target.label}, which has {counted(target.rows, 'row')}.", lines, warnings, facts)


def _find_load(journal: Journal, given: str) -> Load:
    """Finds a load by name or number. Those that count come first, since a void load's name may be used again."""
    for loads in (journal.loads, journal.all_loads[::-1]):
        named = [load for load in loads if given in (load.entry.name, str(load.load), f"#{load.load}")]
        if len(named) > 1 and loads is journal.loads:
            numbers = some_of(f"'#{load.load}'" for load in named)
            raise Refusal(f"{given} could mean more than one load. Give one of {numbers}.")
        if named:
            return named[0]
    newest = some_of(load.label for load in reversed(journal.loads))
    hint = f"Give the name or number of one: {newest}." if newest else "The lake has none that counts."
    raise Refusal(f"There is no load {given}. {hint}")


def _closed_balance_warnings(job: Job, load: Load) -> list[str]:
    last_closed = job.parameters.last_closed_day(job.now)
    used = []
    if on_time := [part for part in load.written if not part.late and part.first_day <= last_closed]:
        days = min(part.first_day for part in on_time), min(max(part.last_day for part in on_time), last_closed)
        used.append(f"on-time values of closed days ({span_text(days)})")
    viewpoint = job.viewpoint.of(job.journal, [load])
    if viewpoint.has(*MASTER_DATASETS):
        # A row can have counted if some day from its first on closed after it was registered.
        rows = viewpoint.records(*MASTER_DATASETS).where(
            f"coalesce(unix_date(first_day), 0) <= {last_closed} "
            f"AND unix_micros(registered_at) < {job.parameters.close(last_closed)}"
        )
        if count := rows.count():
            used.append(f"{counted(count, 'row')} of master data")
    if not used:
        return []
    return [
        f"A closed balance may have used this load's {' and '.join(used)}. A void load counts at no time, not even "
        "at past closes, so no run will correct such a balance. If one did use them, load the files again as they "
        "were, and then a correction."
    ]
