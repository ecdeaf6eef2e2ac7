"""A finding, and the table that a kernel gives them in."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

import pyarrow as pa

from vartti.common.schema import DAY, TEXT, Column, Shape
from vartti.market.calendar import OPEN_END, Span
from vartti.rules.history.spans import united

Severity = Literal["error", "warning"]


class Finding(NamedTuple):
    check: str
    severity: Severity
    subject_id: str
    days: Span
    message: str


FOUND = Shape(
    "found",
    "Rows of the table `findings`, which explains the columns.",
    (
        *(Column(name, TEXT, "") for name in ("check", "severity", "subject_id")),
        *(Column(name, DAY, "") for name in ("first_day", "last_day")),
        Column("message", TEXT, ""),
    ),
)


def stretched(findings: Iterable[Finding]) -> list[Finding]:
    """Merges findings that say the same of neighbouring days."""
    days_of = defaultdict(list)
    for finding in findings:
        days_of[finding._replace(days=(0, 0))].append(finding.days)
    return [finding._replace(days=span) for finding, days in days_of.items() for span in united(days)]


def findings_table(findings: Iterable[Finding]) -> pa.Table:
    rows = (
        (check, severity, subject_id, first, last if last < OPEN_END else None, message)
        for check, severity, subject_id, (first, last), message in stretched(findings)
    )
    return pa.Table.from_pylist([dict(zip(FOUND.names, row, strict=True)) for row in rows], FOUND.arrow_schema)
