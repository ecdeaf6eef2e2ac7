"""Documents' numbers, references and due days.

A stored row has only its `ordinal` among its sender's. The publication records where each sender's numbers start, so
publishing a draft writes no row.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pyspark.sql import functions as F

from vartti.lake.entries import Run
from vartti.lake.journal import Journal
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Day, day_at, day_text, now
from vartti.market.datasets import PARTIES
from vartti.market.parameters import Parameters
from vartti.market.working_days import working_days_from
from vartti.runs.kinds import RunKind
from vartti.spark.frames import rows_of

Terms = Mapping[str, Mapping[str, Any]]


def senders_terms(viewpoint: Viewpoint, documents: Mapping[str, int]) -> Terms:
    """Reads each sender's prefix and term of payment."""
    if not documents or not viewpoint.has(PARTIES):
        return {}
    senders = viewpoint.current(PARTIES).where(F.col("party_id").isin(list(documents)))
    return {row["party_id"]: row for row in rows_of(senders.select("party_id", "number_prefix", "payment_days"))}


def next_numbers(
    documents: Mapping[str, int], terms: Terms, parameters: Parameters, invoice_day: Day | None, journal: Journal
) -> dict[str, Any]:
    """Lets each sender go on from its last number. Those of withdrawn runs are never used again."""
    used: Counter[str] = Counter()
    for run in journal.all_publications:
        used.update(run.documents)
    today = day_at(now())  # not when the job began, or a later number could get an earlier day
    dated = max(today, invoice_day or today)
    numbering = {}
    for sender in documents:
        given = terms.get(sender, {})
        payment_days = parameters.payment_days.on(today) if given.get("payment_days") is None else given["payment_days"]
        numbering[sender] = {
            "first": used[sender] + 1,
            "prefix": given.get("number_prefix") or "",
            "payment_days": payment_days,
            "due_day": day_text(next(working_days_from(dated + payment_days))),
        }
    return {"invoice_day": day_text(dated), "numbering": numbering}


def numbering_faults(viewpoint: Viewpoint, kind: RunKind, run: Run) -> list[str]:
    """Finds the senders whose stored ordinals are not 0, 1, 2… up to the count that the journal has."""
    if kind.tables[0].name not in run.tables and not run.documents:
        return []
    numbered = viewpoint.results(kind.tables[0], [run]).where("ordinal IS NOT NULL")
    figures = F.count("*"), F.count_distinct("ordinal"), F.max("ordinal") + 1, F.min("ordinal")
    stored = {row[0]: tuple(row[1:]) for row in numbered.groupBy(kind.sender_column).agg(*figures).collect()}
    due = {sender: (count, count, count, 0) for sender, count in run.documents.items()}
    senders = sorted(sender or "" for sender in stored.keys() | due.keys() if stored.get(sender) != due.get(sender))
    return [f"the documents of {sender} are not numbered once each" for sender in senders]


def ordinal_of(run: Run, sender: str, number: str) -> int | None:
    """Gives the ordinal of a sender's document in a published run, if the run has one of that number."""
    terms = run.numbering[sender]
    if not (serial := re.fullmatch(f"{re.escape(terms['prefix'])}([1-9][0-9]{{0,17}})", number)):
        return None
    ordinal: int = int(serial[1]) - terms["first"]
    return ordinal if 0 <= ordinal < run.documents[sender] else None


def numbered_sql(sender: str) -> str:
    """Gives `number`, `invoice_day`, `due_day` and `reference` for a row with an `ordinal`, joined to `{runs}`."""
    terms = f"try_element_at(made.numbering, {sender})"
    serial = f"{terms}.first + ordinal"
    day = "if(ordinal IS NULL, NULL, CAST(made.invoice_day AS DATE))"
    # A publication of format 1 recorded only the term of payment.
    due_day = f"coalesce(CAST({terms}.due_day AS DATE), date_add({day}, {terms}.payment_days))"
    return (
        f"concat({terms}.prefix, CAST({serial} AS STRING)) AS number, {day} AS invoice_day, "
        f"if(ordinal IS NULL, NULL, {due_day}) AS due_day, {reference_sql(serial)} AS reference"
    )


def reference_sql(serial: str) -> str:
    """Gives the Finnish reference of a sender's nth document. The million makes it as long as banks require."""
    digits = f"CAST(1000000 + {serial} AS STRING)"
    weighed = f"CAST(substring({digits}, -nth, 1) AS INT) * element_at(array(7, 3, 1), (nth - 1) % 3 + 1)"
    total = f"aggregate(sequence(1, length({digits})), 0, (total, nth) -> total + {weighed})"
    return f"concat({digits}, CAST(pmod(-{total}, 10) AS STRING))"
