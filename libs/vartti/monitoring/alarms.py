"""Whether the nightly work is going well: silent senders, refused files, forbidden rows and the last good night."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyspark.sql import functions as F

from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary
from vartti.ingest.senders import LOOSE_FILES
from vartti.lake.job import Job
from vartti.lake.tables.inputs import INBOX_FILES
from vartti.market.calendar import HOUR, SECOND, Instant, finnish_time_text, instant_text
from vartti.monitoring.metrics import Metrics
from vartti.spark.frames import among, rows_of

_VACUUM_OVERDUE = 9 * 24 * HOUR


@dataclass(frozen=True)
class Health:
    last_good_night: Instant | None
    """The last that refused no file."""
    last_heard: dict[str, Instant]
    """When a night last took a file of each sender that has sent any in the watched days."""
    refused: dict[str, int]
    """The last night's refused files, by sender."""
    overdue_before: Instant
    unvacuumed_since: Instant | None = None
    """Given if the nights keep failing to vacuum."""
    forbidden: dict[str, int] = field(default_factory=dict)
    """By sender, the rows beyond its rights in the last night's loads."""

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
            found.append(f"The last night refused {files} of {some_of(self.refused)}. The view inbox_files says why.")
        if self.forbidden:
            rows = counted(sum(self.forbidden.values()), "row")
            found.append(
                f"The last night's loads of {some_of(self.forbidden)} had {rows} "
                "beyond the sender's rights. The views inbox_files and quarantine say why."
            )
        if self.silent:
            silent = (f"{sender} since {finnish_time_text(self.last_heard[sender])}" for sender in self.silent)
            found.append(f"Nothing has come from {some_of(silent, 10)}. Ask them, or name them in unwatched_senders.")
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
            "problems": self.problems,
        }


def health_of(job: Job) -> Health:
    nights, senders = job.journal.nights, []
    with_inbox = [night for night in nights if night.took_inbox]
    watched = [night for night in with_inbox if night.entry.at > job.now - job.settings.watch_days * 24 * HOUR]
    if with_inbox and INBOX_FILES.name in job.journal.tables:
        files = job.viewpoint.table(INBOX_FILES).where(among(night.attempt for night in (*watched, with_inbox[-1])))
        heard = F.expr("max(if(outcome = 'refused', NULL, unix_micros(seen_at))) AS heard")
        refused = F.expr(f"count_if(outcome = 'refused' AND attempt = {with_inbox[-1].attempt}) AS refused")
        forbidden = F.expr(f"sum(if(attempt = {with_inbox[-1].attempt}, forbidden_rows, NULL)) AS forbidden")
        senders = rows_of(files.groupBy("sender").agg(heard, refused, forbidden).orderBy("sender"))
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
    )


def write_prometheus(out: Path, health: Health, status: Summary) -> None:
    metrics, facts = Metrics(len(health.problems)), status.facts
    gauge = metrics.gauge
    good_at = (health.last_good_night or 0) // SECOND
    gauge("last_good_night_timestamp_seconds", "The end of the last night that refused no file.").set(good_at)
    gauge("refused_files", "Files that the last night refused.").set(facts["refused_files"])
    gauge("forbidden_rows", "Rows of the last night's loads beyond their senders' rights.").set(facts["forbidden_rows"])
    gauge("silent_senders", "Senders from whom nothing has come in time.").set(len(health.silent))
    gauge("unfinished_jobs", "Jobs that are running, or were refused or died.").set(facts["unfinished_jobs"])
    gauge("quarantined_rows", "Bad rows of the loads that count.").set(facts["quarantined_rows"])
    heard = gauge("sender_heard_timestamp_seconds", "When a night last took a file of the sender.", "sender")
    for sender, at in health.last_heard.items():
        heard.labels(sender).set(at // SECOND)
    findings = gauge("findings", "Open findings.", "check")
    for check, count in facts["findings"].items():
        findings.labels(check).set(count)
    metrics.write(out)
