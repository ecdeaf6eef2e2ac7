"""The journal, and what loads write."""

from vartti.common.schema import DAY, EUR, FLAG, INSTANT, INT, LONG, PACKED, TEXT, Column, Shape, array, union_of
from vartti.lake.tables.table import ATTEMPT, DATASET, Table
from vartti.market.datasets import (
    DELIVERY_DAY,
    DIRECTION,
    MASTER_DATASETS,
    MEASUREMENTS,
    POINT,
    REFERENCE_DATASETS,
    REGISTERED_AT,
)

MONTH = Column("month", TEXT, "The month of delivery, as 2026-01.")
STATED_AT = Column("stated_at", INSTANT, "The registration time that --as-settled or the inbox overrode, if any.")
SENT_BY = Column("sent_by", TEXT, "The party that sent the row to the inbox, if one did.")

JOURNAL = Table(
    "journal",
    "What has happened to the lake. Rows of other tables count only once an entry here closes their attempt.",
    (
        Column("number", LONG, "Runs from 1 without gaps."),
        Column(
            "kind",
            TEXT,
            "start, load, void, draft, discard, publication, withdrawal, nightly, idle, inbox, validation, "
            "abandonment, erasure or expiry.",
        ),
        Column("at", INSTANT, "When the entry was made."),
        Column("by", TEXT, "Who made it."),
        Column("format", INT, "The lake format of the release that made it."),
        Column("attempt", LONG, "The attempt that the entry starts, closes or takes back."),
        Column("name", TEXT, "The name of the load or run."),
        Column("details", TEXT, "The rest, as JSON."),
    ),
)
VERSIONS = Table(
    "versions",
    "Every version of every point's day, from its first quarter to its last.",
    (
        POINT,
        DELIVERY_DAY,
        ATTEMPT,
        REGISTERED_AT,
        STATED_AT,
        Column("resolution_min", INT, "15 or 60. An hour's value is stored split into its quarters."),
        Column("first_quarter", INT, "The quarter of the day, from 0, at which the two next columns begin."),
        Column("qualities", TEXT, "A digit a quarter: 0 says nothing, then 1 missing to 5 corrected."),
        Column("micro_kwh", PACKED, "Millionths of a kWh for each quarter; 0 where there is no value."),
        *MEASUREMENTS.pick(*DIRECTION),
        Column("accepted", FLAG, "Whether it is an estimate that `accept` loaded."),
        Column("late", FLAG, "Registered at or after the day's close."),
        MONTH,
    ),
    partition_by=("late", "month"),
    sort_by=("day", "metering_point_id"),
)
EXCERPTS = Table(
    "excerpts",
    "Copies of the on-time versions of days that have changed late, which are only a cache.",
    (
        *(column for column in VERSIONS.columns if column.name not in VERSIONS.partition_by),
        Column("copied_from", LONG, "The version's own attempt. A row without one marks the day as copied."),
        Column("viewpoint", LONG, "The last journal number that the copying job saw."),
    ),
    is_cache=True,
)
FILES = Shape(
    "files",
    "The files of a load.",
    (
        Column("file", TEXT, "Its path."),
        Column("digest", TEXT, "A hash of its content."),
        Column("rows", LONG, "The rows read from it."),
        Column("size_bytes", LONG, "Its size."),
        Column("modified_at", INSTANT, "When it was last written."),
        Column("forbidden_rows", LONG, "Its rows that were beyond the sender's rights, if any."),
    ),
)
RECORDS = Table(
    "records",
    "Every row of master and reference data, and the list of each load's files.",
    (DATASET, ATTEMPT, STATED_AT, *union_of(*MASTER_DATASETS, *REFERENCE_DATASETS, FILES), SENT_BY),
    partition_by=("dataset",),
    sort_by=("metering_point_id", "start"),
)
QUARANTINE = Table(
    "quarantine",
    "Bad rows, as they came.",
    (
        ATTEMPT,
        Column("file", TEXT, "The file, table or frame."),
        Column("line", LONG, "The line in it, from 1, where it has lines."),
        DATASET,
        Column("reason", TEXT, "What is wrong, and how to mend it."),
        Column("row", TEXT, "The row as it came."),
    ),
)
FINDING = Shape(
    "finding",
    "Something that is worth a look.",
    (
        Column("check", TEXT, "The name of the check."),
        Column("severity", TEXT, "error or warning."),
        Column("subject_id", TEXT, "The point, community, contract, product, area or file concerned."),
        Column("first_day", DAY, "The first day concerned."),
        Column("last_day", DAY, "The last day concerned."),
        Column("message", TEXT, "What was found, and what to do about it."),
    ),
)
FINDINGS = Table(
    "findings",
    "What a load, a run or a night found worth a look, and the warned points behind each run.",
    (
        ATTEMPT,
        *FINDING.columns,
        Column("load", INT, "Of a run's warned point: the newest load that was warned of it."),
        Column("amount_eur", EUR, "What the run's rows on its warned days come to, without VAT."),
    ),
)
IS_WARNED_POINT = "amount_eur IS NOT NULL"
INBOX_FILES = Table(
    "inbox_files",
    "What became of each file that was found in the inbox.",
    (
        ATTEMPT,
        Column("sender", TEXT, "The inbox's folder that it is in."),
        Column("path", TEXT, "The file."),
        Column("seen_at", INSTANT, "When the pass that dealt with it looked."),
        Column("outcome", TEXT, "loaded, skipped or refused."),
        Column("load", INT, "The load that has its rows, whether from this file or from an equal one."),
        Column("message", TEXT, "Why it was skipped or refused, or why the sender may not send some of its rows."),
        *FILES.pick("size_bytes", "modified_at", "forbidden_rows"),
        Column("digests", array(TEXT), "The hashes of its content, if it was skipped."),
    ),
)
