"""`reconcile --run` of a billing: holds another system's sum for each contract against the bills."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import IS_BILL
from vartti.common.errors import Refusal, some_of
from vartti.common.schema import EUR, TEXT, Column, Shape
from vartti.common.summary import Summary, step
from vartti.export.letter_rows import bill_rows
from vartti.ingest.readers.values.headers import Header
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import day_at
from vartti.market.datasets import CONTRACT, FIRST_DAY, LAST_DAY, POINT, Dataset
from vartti.reconcile.files import Wanted, has_columns_of, header_of, read_files, refuse_repeats
from vartti.reconcile.summary import of_a_run
from vartti.rules.billing.row_kinds import BILL_KINDS
from vartti.spark.frames import conform, rows_of
from vartti.spark.keeping import cached

_SUBJECT = Column("subject", TEXT, "The kind of bill.", optional=True, choices=tuple(kind.name for kind in BILL_KINDS))
THEIR_BILLS = Dataset(
    "their_bills",
    "What another system billed for a contract. A file's rows for one contract are added up.",
    (CONTRACT, Column("net_eur", EUR, "Without VAT."), _SUBJECT),
    (CONTRACT.name, _SUBJECT.name),
    "reference",
)
_ADVICE = "Against a billing, give a table of contract_id and net_eur, without VAT."
_CLASSES = {
    "amount": "both have a bill for the contract, with another sum",
    "only_theirs": "the run has no bill for the contract",
    "only_ours": "the files do not have the contract",
}
_DIFFERENCES = Shape(
    "differences",
    "Between another system's bills and a billing.",
    (
        Column("class", TEXT, ", ".join(_CLASSES) + "."),
        *(CONTRACT, _SUBJECT, POINT, FIRST_DAY, LAST_DAY),
        Column("their_eur", EUR, "The net in the files."),
        Column("our_eur", EUR, "The bill's net."),
        Column("difference_eur", EUR, "Theirs less ours."),
    ),
)


def read_header(file: str, headings: Sequence[str]) -> Header:
    if not has_columns_of(THEIR_BILLS, headings):
        raise Refusal(
            f"{file} has no contracts and sums: its columns are {some_of(map(shown, headings), 8)}. {_ADVICE}"
        )
    return header_of(THEIR_BILLS, file, headings)


def against_billing(job: Job, sources: Sequence[str], run: Run, sender_id: str | None, out: Path | None) -> Summary:
    with ExitStack() as stack:
        step("[1/2] Reading their files")
        read, warnings = stack.enter_context(read_files(job, sources, Wanted((THEIR_BILLS,), _ADVICE, read_header)))
        refuse_repeats(read[THEIR_BILLS.name], THEIR_BILLS)
        theirs = read[THEIR_BILLS.name].groupBy(*THEIR_BILLS.key).agg(F.sum("net_eur").alias("their_eur"))

        step("[2/2] Comparing")
        kept = (CONTRACT.name, "kind", "sender_id", POINT.name, "first_day", "last_day", "net_eur AS our_eur")
        bills = stack.enter_context(cached(bill_rows(job, run).where(IS_BILL).selectExpr(*kept)))
        senders, others = _senders(job, run, bills, theirs, sender_id)
        if others:
            warnings.append(f"The run also has bills of {some_of(others)}. They are left out: the files have none.")
        ours = bills.where(F.coalesce("sender_id", F.lit("")).isin(senders))
        about = (F.min(name).alias(name) for name in (POINT.name, "first_day", "last_day"))
        # A portfolio's own bill may have a contract's id.
        summed = ours.groupBy(CONTRACT.name, F.col("kind").alias("subject")).agg(
            *about, F.sum("our_eur").alias("our_eur")
        )
        both = _with_subjects(theirs, ours).join(summed, [*THEIR_BILLS.key], "full")
        found = both.where("NOT their_eur <=> our_eur").selectExpr(
            "*",
            "if(our_eur IS NULL, 'only_theirs', if(their_eur IS NULL, 'only_ours', 'amount')) AS class",
            "coalesce(their_eur, 0) - coalesce(our_eur, 0) AS difference_eur",
        )
        differences = stack.enter_context(cached(conform(found, _DIFFERENCES)))
        return of_a_run(job, run, senders, differences, _DIFFERENCES, _CLASSES, out, warnings)


def _senders(
    job: Job, run: Run, bills: DataFrame, theirs: DataFrame, sender_id: str | None
) -> tuple[list[str], list[str]]:
    """Gives the senders whose bills are compared and, unless one was asked for, those that the files do not name."""
    named = theirs.selectExpr("contract_id AS named", "subject")
    marked = bills.join(named, F.expr("contract_id = named AND kind = coalesce(subject, kind)"), "left")
    counts = rows_of(marked.groupBy("sender_id").agg(F.count("named").alias("named")))
    is_named = {row["sender_id"] or "": row["named"] > 0 for row in counts}
    if sender_id is None:
        wanted = {sender for sender in is_named if is_named[sender]}
    else:
        successions, today = job.viewpoint.successions, day_at(job.now)
        wanted = {sender for sender in is_named if successions.on(sender, today) == successions.on(sender_id, today)}
    if not wanted:
        whose = f"from {sender_id}" if sender_id else "for any contract in the files"
        raise Refusal(f"{run.name} has no bill {whose}. Check the ids in the view bill_history.")
    return sorted(wanted), [] if sender_id else sorted(is_named.keys() - wanted)


def _with_subjects(theirs: DataFrame, ours: DataFrame) -> DataFrame:
    """Gives a row that names no subject that of its contract's bill. A sales and a network contract can share an id."""
    kinds = ours.groupBy(CONTRACT.name).agg(F.min("kind").alias("one"), F.max("kind").alias("other"))
    known = theirs.join(kinds, CONTRACT.name, "left")
    for row in rows_of(known.where("subject IS NULL AND one <> other").orderBy(CONTRACT.name).limit(1)):
        raise Refusal(
            f"Contract {row['contract_id']} has both the {row['one']} and the {row['other']} bill. "
            "Add the column subject to say which a row is, or give its sender as --supplier."
        )
    keys = CONTRACT.name, F.coalesce("subject", "one").alias("subject")
    return known.groupBy(*keys).agg(F.sum("their_eur").alias("their_eur"))
