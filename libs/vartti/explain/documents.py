"""Finds a document by the number that its recipient quotes, and explains it."""

from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.common.summary import Summary
from vartti.explain.bills import explain_bills
from vartti.explain.corrections import explain_corrections
from vartti.explain.invoice import explain_invoices
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.market.calendar import Span
from vartti.run_kinds import KINDS
from vartti.runs.numbering import ordinal_of
from vartti.spark.frames import rows_of


def explain_document(job: Job, number: str, sender_id: str | None, days: Span | None) -> Summary:
    run, sender_id, ordinal = _found(job.journal, number.strip(), sender_id)
    kind = KINDS[run.kind]
    is_it = (F.col(kind.sender_column) == sender_id) & (F.col("ordinal") == ordinal)
    [row] = rows_of(job.viewpoint.results(kind.tables[0], [run]).where(is_it))
    if run.kind == "settlement":
        return explain_invoices(job, run, sender_id, row["supplier_id"])
    if run.kind == "billing":
        return explain_bills(job, run, None, row["contract_id"], None, days, is_it)
    return explain_corrections(job, run, row["metering_point_id"], days, is_it)


def _found(journal: Journal, number: str, sender_id: str | None) -> tuple[Run, str, int]:
    """Gives the run, the sender and the ordinal. The journal knows them, so no other run's rows are read."""
    every = [
        (run, sender, ordinal)
        for run in journal.all_publications
        for sender in run.numbering
        if (ordinal := ordinal_of(run, sender, number)) is not None
    ]
    own = [one for one in every if sender_id in (None, one[1])]
    in_force = {run.attempt for run in journal.runs}
    found, senders = [one for one in own if one[0].attempt in in_force], some_of(sorted({one[1] for one in every}), 10)
    if len(found) == 1:
        return found[0]
    if len({sender for _, sender, _ in found}) > 1:
        raise Refusal(f"Several parties have sent a document {number}: {senders}. Give --sender.")
    if found:  # a new prefix can make a number that was used before
        runs = some_of(run.name for run, *_ in found)
        raise Refusal(f"{found[0][1]} has a document {number} in each of the runs {runs}. Explain it with --run.")
    if own:
        raise Refusal(f"Document {number} was in run {own[0][0].name}, which has been withdrawn.")
    hint = f"These have: {senders}." if every else "Give its number with any prefix, as the view documents has it."
    raise Refusal(f"{f'{sender_id} has sent no' if sender_id else 'There is no'} document {number}. {hint}")
