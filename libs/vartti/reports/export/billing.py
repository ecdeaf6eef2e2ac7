"""The export of a billing or a correction: each sender's rows, or one customer's page."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.summary import Summary, progress
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.reports.export.documents import Stamp
from vartti.reports.export.files.destination import Destination
from vartti.reports.export.files.parts import select_parties
from vartti.reports.export.pages.customer import bills_page, notices_page
from vartti.reports.export.party_rows import Listing, export_listings
from vartti.reports.export.reading import read_parties, run_rows
from vartti.reports.export.words import Words, language_of
from vartti.spark.frames import in_parallel, rows_of, union_all

MOST_ON_A_PAGE = 2_000
_BY_CUSTOMER = ("customer_id", "metering_point_id")


def export_senders(job: Job, run: Run, out: Destination, wanted: Sequence[str], formats: Sequence[str]) -> Summary:
    """Writes each sender's bills, corrections, notices and documents as tables."""
    progress.info("Counting the rows of run %s", run.name)
    prefix = Stamp.of(run).prefix
    listings = [listing._replace(stem=prefix + listing.stem) for listing in _listings(job, run)]
    counts = in_parallel(*(listing.counts for listing in listings))
    unsent = sum(own.pop(None, 0) for own in counts)
    parties = select_parties({party for own in counts for party in own}, wanted, f"Run {run.name}")
    what = f"{'the draft of ' if prefix else ''}run {run.name}"
    summary = export_listings(out, run.kind, list(zip(listings, counts, strict=True)), parties, wanted, what, formats)
    summary.facts.update(run=run.name, draft=bool(prefix))
    if run.kind == "billing":
        summary.lines.append(
            f"Send what bill-documents-*.{formats[0]} lists. bills-*.{formats[0]} also has the bills that stand."
        )
    if unsent and not wanted:
        summary.warnings.append(f"{counted(unsent, 'row')} with no sender went into no folder. The views have them.")
    return summary


def _listings(job: Job, run: Run) -> list[Listing]:
    # Named by the kind of run, since a billing and a correction may be exported to one folder.
    stem = "bill-documents" if run.kind == "billing" else "correction-documents"
    documents = Listing(stem, run_rows(job, run, "documents"), "sender_id", ("recipient_id", "subject"))
    if run.kind == "billing":
        return [
            Listing("bills", run_rows(job, run, "bill_history"), "sender_id", ("kind", "contract_id")),
            Listing("cancellations", run_rows(job, run, "bill_cancellations"), "sender_id", ("kind", "contract_id")),
            documents,
        ]
    notices = run_rows(job, run, "notices")
    return [
        Listing("corrections", run_rows(job, run, "customer_corrections"), "biller_id", _BY_CUSTOMER),
        Listing("correction-lines", run_rows(job, run, "customer_correction_lines"), "biller_id", _BY_CUSTOMER),
        Listing("notices", notices, "sender_id", (*_BY_CUSTOMER, "first_day")),
        Listing("alerts", notices.where("kind = 'supplier_alert'"), "recipient_id", (*_BY_CUSTOMER, "first_day")),
        documents,
    ]


def export_customer(
    job: Job, run: Run, out: Destination, senders: Sequence[str], customer: str, language: str | None
) -> Summary:
    """Writes one customer's bills, or its notices and corrections, as an HTML page."""
    progress.info("Finding what run %s has for %s", run.name, customer)

    def own(view: str, sender: str) -> DataFrame:
        rows = run_rows(job, run, view).where(F.col("customer_id") == customer).withColumn("sender_id", F.col(sender))
        return rows.where(F.col("sender_id").isin(list(senders))) if senders else rows

    lines, notices = [], []
    if run.kind == "billing":
        bills = union_all(own(view, "sender_id") for view in ("bill_history", "bill_cancellations"))
        documents = _collect_for_page(bills, customer)
    else:
        documents, lines, notices = in_parallel(
            lambda: _collect_for_page(own("customer_corrections", "biller_id"), customer),
            lambda: rows_of(own("customer_correction_lines", "biller_id").limit(100 * MOST_ON_A_PAGE)),
            lambda: _collect_for_page(own("notices", "sender_id").where("kind = 'customer'"), customer),
        )
    if not documents and not notices:
        raise Refusal(
            f"Run {run.name} has nothing for customer {customer}{f' from {some_of(senders)}' if senders else ''}. "
            "Export it without --customer to see whom it has."
        )
    parties = read_parties(job, {customer, *(row["sender_id"] for row in (*documents, *notices))} - {None})
    # As a notice's own text does, the page follows the sender where the customer's language is unknown.
    readers = [parties[customer], *(parties[party] for party in sorted(parties))]
    words = Words(language or language_of(next((party for party in readers if party.language), readers[0])))
    stamp = Stamp.of(run)
    if run.kind == "billing":
        name, page = "bills.html", bills_page(stamp, customer, parties, documents, words)
        cancellations = sum(row["stands"] is None for row in documents)
        what = counted(len(documents) - cancellations, "bill")
        what += f" and {counted(cancellations, 'cancellation')}" if cancellations else ""
    else:
        name, page = "notices.html", notices_page(stamp, customer, parties, notices, documents, lines, words)
        what = f"{counted(len(notices), 'notice')} and {counted(len(documents), 'correction')}"

    folder, kind = out.folder_for(customer), f"customer-{run.kind}"
    out.claim(kind, {folder: [name]})
    out.write(folder, name, page)
    replacing = sorted({row["replaced_by"] for row in documents if row.get("replaced_by") and not row["in_force"]})
    return Summary(
        f"Exported {what} of customer {customer}{', as drafted' if stamp.draft else ''}: {out.path(folder, name)}",
        warnings=[f"Run {some_of(replacing)} has replaced bills on the page, which says so."] if replacing else [],
        facts={
            "run": run.name,
            "draft": stamp.draft,
            "out": out.location,
            "folders": {customer: f"{out.location}/{folder}"},
            "statements": {customer: out.path(folder, name)},
            "files": 1,
        },
    )


def _collect_for_page(rows: DataFrame, customer: str) -> list[dict[str, Any]]:
    found = rows_of(rows.limit(MOST_ON_A_PAGE + 1))
    if len(found) > MOST_ON_A_PAGE:
        raise Refusal(
            f"Customer {customer} has over {MOST_ON_A_PAGE:,} bills or notices, too many for a page. "
            "Narrow it with --party, or leave --customer out to get CSV."
        )
    return found
