"""The export of a billing or a correction: each sender's rows and letters."""

from collections.abc import Sequence

from vartti.common.errors import counted
from vartti.common.summary import Summary, step
from vartti.export.documents import Stamp
from vartti.export.files.destination import Destination
from vartti.export.formats import TABLE_FORMATS
from vartti.export.letter_rows import notice_rows
from vartti.export.letter_zips import LetterZips
from vartti.export.messages.lacking import FINVOICE_FORMATS
from vartti.export.party_rows import Listing, export_listings
from vartti.export.reading import read_parties, run_rows, select_parties
from vartti.export.vouchers import document_vouchers
from vartti.export.waiting import Waiting
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.spark.frames import in_parallel

_BY_CUSTOMER = ("customer_id", "metering_point_id")


def export_senders(
    job: Job, run: Run, out: Destination, wanted: Sequence[str], language: str | None, formats: Sequence[str]
) -> Summary:
    """Writes each sender's bills, corrections and notices as tables, and as the letters to send."""
    step("Counting the rows of run %s", run.name)
    prefix, tables = Stamp.of(run).prefix, [name for name in formats if name in TABLE_FORMATS]
    listings = _listings(job, run) if tables else []
    if "vouchers" in formats:
        stem = "bill-vouchers" if run.kind == "billing" else "correction-vouchers"
        listings.append(document_vouchers(job, run, stem)._replace(formats=tables or ["csv"]))
    waiting = Waiting.of(job, run)
    listings = [
        listing._replace(stem=prefix + listing.stem, rows=waiting.left_out_of(listing.rows)) for listing in listings
    ]
    has_notices = run.kind == "correction" and "pdf" in formats
    notices, *counts = in_parallel(
        Listing("", notice_rows(job, run), "sender_id", ()).counts if has_notices else dict,
        *(listing.counts for listing in listings),
    )
    unsent = sum(by_party.pop(None, 0) for by_party in (notices, *counts))
    present = {party for by_party in (run.documents, waiting.senders, notices, *counts) for party in by_party}
    parties = select_parties(job, run, present, wanted)
    senders = read_parties(job, parties)
    zips = LetterZips(job, run, out, senders, language, waiting)
    what = f"{'the draft of ' if prefix else ''}run {run.name}"
    names = {key: sender.title for key, sender in senders.items()}
    counted_listings = list(zip(listings, counts, strict=True))
    summary = export_listings(
        out, run.kind, counted_listings, parties, wanted, what, formats, zips.files(formats, notices), names
    )
    documents = sum(zips.documents.get(party, 0) for party in parties)
    left_out = sum(run.documents.get(party, 0) for party in parties) - documents
    summary.facts.update(run=run.name, draft=bool(prefix), documents=documents, documents_left_out=left_out)
    summary.warnings.extend(waiting.warnings())
    if documents and {"pdf", *FINVOICE_FORMATS}.intersection(formats):
        summary.lines.append(f"The zips are of {counted(documents, 'numbered document')}.")
    if run.kind == "billing" and tables:
        summary.lines.append(
            f"Send what bill-documents-*.{tables[0]} lists, which is what the zips hold. "
            f"bills-*.{tables[0]} also has the bills that stand."
        )
    if unsent and not wanted:
        summary.warnings.append(f"{counted(unsent, 'row')} with no sender went into no folder. The views have them.")
    summary.warnings.extend(zips.lacking.warnings())
    return summary


def _listings(job: Job, run: Run) -> list[Listing]:
    # Named by the kind of run, since a billing and a correction may be exported to one folder.
    stem = "bill-documents" if run.kind == "billing" else "correction-documents"
    to_customers = run_rows(job, run, "documents").where("subject <> 'settlement'")  # so that no postings are read
    documents = Listing(stem, to_customers, "sender_id", ("recipient_id", "subject"))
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
        Listing("correction-charges", run_rows(job, run, "customer_correction_charges"), "biller_id", _BY_CUSTOMER),
        Listing("notices", notices, "sender_id", (*_BY_CUSTOMER, "first_day")),
        Listing("alerts", notices.where("kind = 'supplier_alert'"), "recipient_id", (*_BY_CUSTOMER, "first_day")),
        documents,
    ]
