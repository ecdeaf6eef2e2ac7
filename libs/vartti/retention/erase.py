"""`erase`: blanks a person's name, address and contact details wherever the lake has them."""

import json
import os
import re
from collections.abc import Collection, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import is_a
from vartti.common.summary import Summary, step
from vartti.ingest.erased import homes_of, vacated
from vartti.lake.job import Job
from vartti.lake.personal import (
    DETAILS,
    ERASED,
    IDENTIFYING,
    OF_A_HOME,
    cell_pattern_of,
    is_party,
    is_point,
    names_a_customer_sql,
    pattern_of,
)
from vartti.lake.store import statistics_of
from vartti.lake.tables.billing import CORRECTIONS
from vartti.lake.tables.inputs import FINDINGS, INBOX_FILES, JOURNAL, QUARANTINE, RECORDS
from vartti.lake.tables.settlement import POSTINGS
from vartti.lake.tables.table import Table
from vartti.market.calendar import OPEN_END, day_at, day_text
from vartti.market.datasets import CONTRACTS, METERING_POINTS, NETWORK_CONTRACTS, PARTIES, PARTY_USERS, SENDERS, Dataset
from vartti.retention import confirm
from vartti.rules.history.periods import CONTRACT_TIES, period_end_sql
from vartti.spark.frames import among_sql, day_lit, rows_of, text_sql

_TEXTS: dict[Table, tuple[str, ...]] = {
    QUARANTINE: ("file", "reason", "row"),
    FINDINGS: ("subject_id", "message"),
    INBOX_FILES: ("path", "message"),
    CORRECTIONS: ("text",),
    POSTINGS: ("hold_reason",),
    RECORDS: ("file", "reason"),
}
_QUOTES_ROWS = {QUARANTINE: ("reason", "row"), INBOX_FILES: ("message",)}
"""These are blanked whole, since a bad row may have details that were never loaded."""
_SHORTEST_SOUGHT = 4
_DATA_DAYS, _LOG_DAYS = 16, 37
"""Delta keeps replaced files for 7 days and its log for 30. Vacuums are up to 8 days apart, and a crash adds one."""


def erase(job: Job, customer_id: str, reason: str, yes: bool) -> Summary:
    _refuse_unless_a_customer(job, customer_id)
    every_id = _ids_of(job, customer_id)
    whose = " and ".join(every_id)
    earlier = [entry for entry in job.journal.of_kind("erasure") if set(entry.details["customer_ids"]) & set(every_id)]
    if new_ids := set(every_id) - job.journal.erased:
        _refuse_while_a_contract_runs(job, new_ids)
    if not yes:
        confirm(f"This blanks the name, address and contact details of {whose} in {job.store.location}.")
    homes = homes_of(job.viewpoint, every_id)
    sought = _details_of(job, every_id, vacated(homes))
    told = earlier[0].details["reason"] if earlier else reason  # a new one could have details that are forgotten
    told = re.sub(pattern_of(sought), ERASED, told) if sought else told
    warnings = _what_stays(job, sought, homes.keys() - vacated(homes))
    job.record("erasure", lambda _: {"customer_ids": every_id, "reason": told}, name=customer_id)
    rows = blank(job.next(), every_id)
    gone_by, log_by = (day_text(day_at(job.now) + days) for days in (_DATA_DAYS, _LOG_DAYS))
    return Summary(
        f"The details of {whose} are erased from {counted(rows, 'row')}. Later rows of parties are blanked too.",
        [
            f"They leave the lake's files by {gone_by}, if `nightly` runs and Delta's retention is the default.",
            f"A table that an earlier release made may keep the start of a text in its log, "
            f"until Delta first cleans that after {log_by}.",
            "Amounts stay under the id. Input files, exports and backups are yours to clean.",
            "Rename any new file in the inbox that is named after the person, or the next night stores that name.",
        ],
        warnings,
        facts={"customer_id": customer_id, "rows": rows, "gone_by": gone_by, "gone_from_older_logs_by": log_by},
    )


def finish_erasures(job: Job) -> Job:
    """Does the erasures since the last night again. Gives a job that has read the journal as they left it."""
    erasures = job.journal.since_the_last_night("erasure")
    pending = {customer_id for erasure in erasures for customer_id in erasure.details["customer_ids"]}
    if not pending:
        return job
    blank(job, pending)
    return Job(job.store, job.conf)


def blank(job: Job, customer_ids: Collection[str]) -> int:
    """Blanks the texts first and the parties' rows last, since those tell what to look for. Gives the rows changed."""
    job.store.refuse_unless_commits_are_atomic(job.settings)
    step("Erasing the details of %s", counted(len(customer_ids), "customer"))
    point_ids = vacated(homes_of(job.viewpoint, customer_ids))
    sought = _details_of(job, customer_ids, point_ids)
    rows = sum(_blank_texts(job, table, customer_ids, sought) for table in _TEXTS if job.store.exists(table))
    rows += _blank_journal(job, sought) if sought else 0
    rows += _blank_records(job, METERING_POINTS, point_ids, OF_A_HOME) if point_ids else 0
    return rows + _blank_records(job, PARTIES, customer_ids, DETAILS)


def _blank_records(job: Job, dataset: Dataset, ids: Collection[str], names: Sequence[str]) -> int:
    theirs = f"{is_a(dataset)} AND {dataset.key[0]} IN ({', '.join(map(text_sql, sorted(ids)))})"
    if rows := job.store.read(RECORDS).where(theirs).where(F.coalesce(*names).isNotNull()).count():
        _update(job, RECORDS, dict.fromkeys(names, "NULL"), theirs)
    return rows


def _ids_of(job: Job, customer_id: str) -> list[str]:
    """Lists the person's earlier and later ids too, by `successions`."""
    successions = job.viewpoint.successions
    newest = successions.on(customer_id, OPEN_END)
    return sorted({customer_id, newest, *successions.predecessors([newest], OPEN_END)})


def _refuse_unless_a_customer(job: Job, customer_id: str) -> None:
    roles = ("party_id", "customer_id", "supplier_id", "dso_id", "brp_id")
    named = (F.count_if(F.col(role) == customer_id).alias(role) for role in roles)
    [found] = rows_of(job.viewpoint.table(RECORDS).select(*named))
    if any(found[role] for role in roles[2:]):
        raise Refusal(f"{customer_id} is a supplier, grid operator or BRP, whose invoices need its details.")
    in_bad_rows = job.viewpoint.table(QUARANTINE).where(names_a_customer_sql([customer_id]))
    if not any(found.values()) and in_bad_rows.isEmpty():
        raise Refusal(f"The lake has no customer {customer_id}. Check the id in the view contracts or parties.")


def _refuse_while_a_contract_runs(job: Job, customer_ids: Collection[str]) -> None:
    running = []
    for dataset, ties in ((CONTRACTS, CONTRACT_TIES), (NETWORK_CONTRACTS, ("load", "contract_id"))):
        contracts = job.viewpoint.current(dataset, with_stated_at=True)
        ended = contracts.withColumn("period_end", F.expr(period_end_sql("metering_point_id", ties=ties)))
        runs = F.col("period_end") >= F.greatest("first_day", day_lit(day_at(job.now)))
        ongoing = rows_of(ended.where(runs & F.col("customer_id").isin(list(customer_ids))).select("contract_id"))
        running += sorted(f"{row['contract_id']} in {dataset.name}" for row in ongoing)
    if running:
        raise Refusal(
            f"The customer still has {some_of(running, 20)}, whose bills would have no address for good. "
            "Load a last_day for each, send the final bills, and erase after that day."
        )


def _details_of(job: Job, customer_ids: Collection[str], point_ids: Collection[str]) -> set[str]:
    """Reads every version of them, those of voided and unfinished loads too."""
    theirs = job.store.read(RECORDS).where(is_party(customer_ids) | is_point(point_ids))
    rows = rows_of(theirs.select(*IDENTIFYING).distinct())
    texts = {text for row in rows for text in row.values() if text and len(text) >= _SHORTEST_SOUGHT}
    return texts - set(customer_ids)


def _blank_texts(job: Job, table: Table, customer_ids: Collection[str], sought: Collection[str]) -> int:
    blanked = {name: f"regexp_replace(`{name}`, sought, '{ERASED}')" for name in _TEXTS[table] if sought}
    if whole := _QUOTES_ROWS.get(table):
        text = f"concat_ws(' ', `{'`, `'.join(whole)}`)"
        by_id = f"{text} RLIKE {text_sql(cell_pattern_of(customer_ids))}"
        named = names_a_customer_sql(customer_ids) if table is QUARANTINE else by_id
        named += f" OR {text} RLIKE sought" if sought else ""
        blanked |= {name: f"if({named}, '{ERASED}', `{name}`)" for name in whole}
    if not blanked:
        return 0
    given = _as_data(job, sought=pattern_of(sought))
    changes = " OR ".join(f"NOT `{name}` <=> {new}" for name, new in blanked.items())
    by_attempt = rows_of(job.store.read(table).crossJoin(F.broadcast(given)).where(changes).groupBy("attempt").count())
    if by_attempt:
        _update(job, table, blanked, among_sql(row["attempt"] for row in by_attempt), given)
    return sum(row["count"] for row in by_attempt)


def _blank_journal(job: Job, sought: Collection[str]) -> int:
    """Blanks the entries' reasons, and loads' names."""
    pattern, changed = re.compile(pattern_of(sought)), 0
    for entry in job.unfolded().journal.entries:
        values = {}
        if pattern.search(reason := entry.details.get("reason") or ""):
            values["details"] = text_sql(json.dumps({**entry.details, "reason": pattern.sub(ERASED, reason)}))
        if entry.kind in ("load", "void") and pattern.search(name := entry.name or ""):
            values["name"] = text_sql(pattern.sub(ERASED, name))
        if values:
            _update(job, JOURNAL, values, f"number = {entry.number}")
            changed += 1
    return changed


def _what_stays(job: Job, sought: Collection[str], others_points: Collection[str]) -> list[str]:
    warnings = []
    if keys := _keys_with(job, sought):
        warnings.append(f"The details stay in {some_of(keys)}, since other rows go by those names.")
    addressed = job.viewpoint.current(METERING_POINTS).where(F.col("street").isNotNull()).select("metering_point_id")
    theirs = addressed.where(F.col("metering_point_id").isin(sorted(others_points))).distinct()
    if others_points and (points := sorted(row["metering_point_id"] for row in rows_of(theirs))):
        warnings.append(f"The address of point {some_of(points)} stays, since another customer's bills need it.")
    return warnings


def _keys_with(job: Job, sought: Collection[str]) -> list[str]:
    """Names what has the details and cannot be blanked."""
    named = job.viewpoint.records(SENDERS).select("sender")
    senders = rows_of(job.viewpoint.table(INBOX_FILES).select("sender").union(named).distinct())
    users = rows_of(job.viewpoint.records(PARTY_USERS).select("user").distinct())
    keys = {
        *(("run", entry.name) for entry in job.journal.of_kind("draft", "publication")),
        *(("batch", load.batch) for load in job.unfolded().journal.all_loads),
        *(("inbox folder", row["sender"]) for row in senders),
        *(("user", row["user"]) for row in users),
    }
    return sorted(f"the {what} {name}" for what, name in keys if sought and re.search(pattern_of(sought), name or ""))


def _as_data(job: Job, sought: str) -> DataFrame:
    """Makes a row of the pattern. In a statement's text, Delta's log and a platform's query history would keep it."""
    return job.spark.createDataFrame(pa.table({"sought": [sought]}))


def _update(job: Job, table: Table, values: dict[str, str], where: str, given: DataFrame | None = None) -> None:
    """Sets columns to SQL's values, which may name the columns of one `given` row."""
    job.store.complete(table)
    for name, value in statistics_of(table).items():  # an earlier release's table has them of every column
        job.store.execute(table, f"ALTER TABLE {{table}} SET TBLPROPERTIES ('{name}' = '{value}')")
    assignments = ", ".join(f"`{name}` = {value}" for name, value in values.items())
    if given is None:
        job.store.execute(table, f"UPDATE {{table}} SET {assignments} WHERE {where}")
        return
    given.createTempView(view := f"erasing_{os.urandom(8).hex()}")
    try:
        job.store.execute(
            table, f"MERGE INTO {{table}} USING {view} ON {where} WHEN MATCHED THEN UPDATE SET {assignments}"
        )
    finally:
        job.spark.catalog.dropTempView(view)
