"""Holds a published run of any kind against what its loads give when it is worked out again."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.summary import Summary, plain, step
from vartti.lake.job import Job
from vartti.market.calendar import Day, month_of
from vartti.runs.kinds import DueRows
from vartti.runs.numbering import numbering_faults
from vartti.runs.publishing import Kinds
from vartti.spark.frames import rows_of, union_all

_MOST_NAMED = 10


def verify(job: Job, kinds: Kinds, name: str) -> Summary:
    """Works a published run out again as it saw the lake, and refuses if its stored rows differ."""
    run = job.journal.published(name)
    if run is None:
        raise Refusal(f"No published run is named {name}. The view runs lists them.")
    kind, then = kinds[run.kind], job.as_seen_by(run)
    loads = then.viewpoint.loads.total
    step("Working run %s out again from the %s that it saw", name, counted(loads, "load"))
    has_expired = kind.has_expired_days(job.viewpoint, run)
    what, facts, differences = "numbers", {}, []
    if not (has_expired and run.kind == "billing"):
        with kind.work_out_again(then, run) as again:
            for due in _still_checkable(again.due, job.journal.kept_from) if has_expired else again.due:
                differences += _differences(job.viewpoint.results(due.table, [run]), due)
        what, facts = again.what, dict(again.facts)
    differences += [f"Stored wrongly: {fault}" for fault in numbering_faults(job.viewpoint, kind, run)]
    if differences:
        raise Refusal("\n  ".join([f"Run {name} differs from what its loads give:", *differences]))
    facts = {"run": name, "verified": True, **facts, "loads": loads}
    before = month_of(job.journal.kept_from)
    if not has_expired:
        days = f"every day from {before} on" if job.journal.kept_from > then.journal.kept_from else "every day"
        return Summary(f"Run {name} is right: {days} worked out again gives the same {what}.", facts=facts)
    return Summary(
        f"Run {name} is right as far as it could be checked: its numbering, and any postings from {before} on.",
        warnings=[f"The values before {before} have expired, so its rows of those days and its sums were not checked."],
        facts=facts | {"unchecked_before": before},
    )


def _still_checkable(due: Sequence[DueRows], kept_from: Day) -> list[DueRows]:
    is_kept = f"day >= date_from_unix_date({kept_from:d})"
    return [
        DueRows(
            part.table, part.rows.where(is_kept), part.named, part.also_compared, f"({part.stored_sql}) AND {is_kept}"
        )
        for part in due
        if "day" in part.table.names
    ]


def _differences(stored: DataFrame, due: DueRows) -> list[str]:
    compared = [*due.named, *(name for name in due.also_compared if name not in due.named)]
    sides = ((stored.where(due.stored_sql), 1), (due.rows, -1))
    both = union_all(rows.select(*compared, F.lit(sign).alias("sign")) for rows, sign in sides)
    differing = both.groupBy(*compared).agg(F.sum("sign").alias("surplus")).where("surplus <> 0")
    first = rows_of(differing.select(*due.named, "surplus").orderBy(*due.named).limit(_MOST_NAMED + 1))
    return [
        f"{'Stored, but not due' if row['surplus'] > 0 else 'Due, but not stored'} in {due.table.name}: "
        + ", ".join(f"{name} {plain(row[name])}" for name in due.named if row[name] is not None)
        for row in first[:_MOST_NAMED]
    ] + ["… and more."] * (len(first) > _MOST_NAMED)
