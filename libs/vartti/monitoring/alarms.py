"""Whether the nightly work is going well: what is refused, what is late, and the last good night."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyspark.sql import functions as F

from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary
from vartti.ingest.inbox_files import noted_files
from vartti.ingest.senders import LOOSE_FILES
from vartti.lake.job import Job
from vartti.lake.tables.inputs import INBOX_FILES
from vartti.market.calendar import (
    HOUR,
    SECOND,
    Day,
    Instant,
    Span,
    day_text,
    finnish_time_text,
    instant_text,
    span_text,
)
from vartti.market.datasets import PRICES
from vartti.monitoring.metrics import Metrics
from vartti.nightly.validation import last_due_day
from vartti.rules.history.spans import common, day_count
from vartti.spark.frames import among_sql, rows_of

_VACUUM_OVERDUE = 9 * 24 * HOUR


@dataclass(frozen=True)
class Health:
    last_good_night: Instant | None
    """The last that refused no file."""
    last_heard: dict[str, Instant]
    """When the inbox last had a new file of each sender that has sent any in the watched days."""
    refused: dict[str, int]
    """The files that the inbox's last pass refused, by sender."""
    overdue_before: Instant
    unvacuumed_since: Instant | None = None
    """Given if the nights keep failing to vacuum."""
    forbidden: dict[str, int] = field(default_factory=dict)
    """By sender, the rows beyond its rights in the last night's loads, and in those of the days around it."""
    late_areas: Mapping[str, Day] = field(default_factory=dict)
    late_prices: Sequence[Span] = ()

    @property
    def silent(self) -> list[str]:
        return [
            sender for sender, at in self.last_heard.items() if at < self.overdue_before and sender not in self.refused
        ]

    @property
    def problems(self) -> list[str]:
        found = []
        if self.last_good_night is None or self.last_good_night < self.overdue_before:
            since = f"since {finnish_time_text(self.last_good_night)}" if self.last_good_night else "yet"
            found.append(f"No night has ended well {since}. Look at the runs of `nightly`.")
        if self.refused:
            files = counted(sum(self.refused.values()), "file")
            found.append(f"The inbox refused {files} of {some_of(self.refused)}. The view inbox_files says why.")
        if self.forbidden:
            rows = counted(sum(self.forbidden.values()), "row")
            found.append(
                f"The newest loads of {some_of(self.forbidden)} had {rows} "
                "beyond the sender's rights. The views inbox_files and quarantine say why."
            )
        if self.silent:
            silent = (f"{sender} since {finnish_time_text(self.last_heard[sender])}" for sender in self.silent)
            found.append(f"Nothing has come from {some_of(silent, 10)}. Ask them, or name them in unwatched_senders.")
        if self.late_areas:
            late = some_of((f"{area} from {day_text(day)}" for area, day in self.late_areas.items()), 10)
            found.append(f"The last night found values late in {late}. The view findings has the points.")
        if self.late_prices:
            found.append(f"The prices of {some_of(map(span_text, self.late_prices))} are late. Load them.")
        if self.unvacuumed_since:
            found.append(
                f"No night could vacuum since {finnish_time_text(self.unvacuumed_since)}, so what is erased or expired "
                "stays in the files. The warnings of `nightly` say why."
            )
        return found

    @property
    def facts(self) -> dict[str, Any]:
        return {
            "last_good_night": instant_text(self.last_good_night) if self.last_good_night else None,
            "silent_senders": self.silent,
            "refused_files": sum(self.refused.values()),
            "forbidden_rows": sum(self.forbidden.values()),
            "late_areas": {area: day_text(day) for area, day in self.late_areas.items()},
            "late_prices": list(map(span_text, self.late_prices)),
            "problems": self.problems,
        }


def health_of(job: Job, price_gaps: Sequence[Span]) -> Health:
    nights, senders, due = job.journal.nights, _senders(job), last_due_day(job.settings, job.now)
    # A lake that has no prices at all, as a grid operator's may, waits for none.
    watched = [(due - job.settings.watch_days + 1, due)] * job.viewpoint.has(PRICES)
    late_areas = nights[-1].late_areas if nights else {}
    unwatched = {LOOSE_FILES, *map(str.strip, job.settings.unwatched_senders.split(","))}
    vacuumed_at = nights[-1].vacuumed_at if nights else None
    good = [night.entry for night in nights if not night.refused_files]
    if nights and not nights[-1].refused_files:
        good += job.journal.of_kind("idle", after=nights[-1].entry.number)
    return Health(
        max((entry.at for entry in good), default=None),
        {row["sender"]: row["heard"] for row in senders if row["heard"] and row["sender"] not in unwatched},
        {row["sender"]: row["refused"] for row in senders if row["refused"]},
        job.now - job.settings.silent_after_hours * HOUR,
        vacuumed_at if vacuumed_at and nights[-1].entry.at - vacuumed_at > _VACUUM_OVERDUE else None,
        {row["sender"]: row["forbidden"] for row in senders if row["forbidden"]},
        {area: day for area, day in late_areas.items() if area not in unwatched},
        common(price_gaps, watched),
    )


def _senders(job: Job) -> list[dict[str, Any]]:
    """Gives when each sender was last `heard`, and its `refused` files and `forbidden` rows."""
    passes = job.journal.inbox_passes
    if not passes or INBOX_FILES.name not in job.journal.tables:
        return []
    watched = [entry for entry in passes if entry.at > job.now - job.settings.watch_days * 24 * HOUR]
    # Those of the day too, or the next pass would hide what one had found before anyone had looked.
    night_before = max((night.entry.number for night in job.journal.nights[:-1]), default=0)
    newest = [passes[-1], *(entry for entry in watched if entry.number > night_before)]
    is_newest = among_sql(attempt for entry in newest for attempt in entry.attempts)
    sums = (
        "max(if(outcome = 'refused', NULL, unix_micros(seen_at))) AS heard",
        f"count_if(outcome = 'refused' AND attempt = {passes[-1].attempt}) AS refused",
        f"sum(if({is_newest}, forbidden_rows, NULL)) AS forbidden",
    )
    files = noted_files(job.viewpoint, [*watched, passes[-1]])
    return rows_of(files.groupBy("sender").agg(*map(F.expr, sums)).orderBy("sender"))


def write_prometheus(out: Path, health: Health, status: Summary) -> None:
    metrics, facts = Metrics(len(health.problems)), status.facts
    gauge = metrics.gauge
    good_at = (health.last_good_night or 0) // SECOND
    gauge("last_good_night_timestamp_seconds", "The end of the last night that refused no file.").set(good_at)
    gauge("refused_files", "Files that the inbox's last pass refused.").set(facts["refused_files"])
    gauge("forbidden_rows", "Rows of the newest loads beyond their senders' rights.").set(facts["forbidden_rows"])
    gauge("silent_senders", "Senders from whom nothing has come in time.").set(len(health.silent))
    gauge("late_areas", "Grid areas whose values the last night found late.").set(len(health.late_areas))
    gauge("late_price_days", "Recent measured days whose prices are due and lacking.").set(
        day_count(health.late_prices)
    )
    left = gauge("days_left_to_catch_up", "Days that the last night left for the next ones.", "result")
    for result, days in facts["days_left"].items():
        left.labels(result).set(days)
    gauge("unfinished_jobs", "Jobs that are running, or were refused or died.").set(facts["unfinished_jobs"])
    gauge("quarantined_rows", "Bad rows of the loads that count.").set(facts["quarantined_rows"])
    heard = gauge("sender_heard_timestamp_seconds", "When the inbox last had a new file of the sender.", "sender")
    for sender, at in health.last_heard.items():
        heard.labels(sender).set(at // SECOND)
    findings = gauge("findings", "Open findings.", "check")
    for check, count in facts["findings"].items():
        findings.labels(check).set(count)
    metrics.write(out)
