"""A settlement's export: the small files from the driver, and those that grow with the postings from the executors."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.summary import Summary, step, text_table
from vartti.export.basis import PART_POSTINGS, BasisPart, basis_names, f19_name
from vartti.export.documents import ROLES, PartyResult, Stamp
from vartti.export.files.destination import Destination, removal_lines, safe_names
from vartti.export.files.parts import WrittenFile, part_count, write_parts
from vartti.export.files.workbook import SHEET_ROWS, QuarterBook, monthly_book, workbook_name
from vartti.export.messages.settlement_messages import SettlementMessages
from vartti.export.pages.statement import STATEMENT, statement
from vartti.export.quarters import ByQuarter
from vartti.export.reading import read_parties, select_parties
from vartti.export.settlement_rows import SettlementRows
from vartti.export.vouchers import settlement_vouchers
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import day_at
from vartti.market.money import exact_sum
from vartti.spark.frames import in_parallel

_KIND = "settlement"
_POSTINGS_A_BATCH = 500


def export_settlement(
    job: Job, run: Run, out: Destination, wanted: Sequence[str], language: str | None, formats: Sequence[str]
) -> Summary:
    """Writes each party's basis data, F19 messages, workbook, Finvoices and statement, or some of them."""
    step("[1/4] Summing run %s by party", run.name)
    stamp, rows = Stamp.of(run), SettlementRows(job, run)
    everyone = _results_by_party(job, stamp, rows, language)
    results = {party: everyone[party] for party in select_parties(job, run, everyone, wanted)}
    folders = safe_names(everyone)
    messages = SettlementMessages(results, folders, formats)
    parts = {party: part_count(result.postings, PART_POSTINGS) for party, result in results.items()}
    for party, content in settlement_vouchers(job, run).items() if "vouchers" in formats else ():
        messages.files.get(party, {})[f"{stamp.prefix}vouchers.csv"] = content
    # A party whose every posting is held gets only its statement.
    books = {party: [workbook_name(stamp)] * bool("xlsx" in formats and results[party].sums) for party in results}
    names = {party: [*[STATEMENT] * ("html" in formats), *books[party], *messages.files[party]] for party in results}
    planned = {folders[party]: list(names[party]) for party in results}
    for party in results:
        for part in range(1, parts[party] + 1):
            from_dsos = (f19_name(stamp, folders[dso], part) for dso in messages.accounts[party])
            planned[folders[party]] += [*basis_names(stamp, part, formats), *from_dsos]
    out.claim(_KIND, planned)

    step("[2/4] Writing the basis data of %s", counted(len(results), "party", "parties"))
    writer = ByQuarter(BasisPart(out, folders, stamp, messages.accounts, formats))
    written = write_parts(rows.basis(results), sum(parts.values()), out, writer, _POSTINGS_A_BATCH)
    quarters = _count_quarters(results, written)
    for file in written:
        names[file.party] += [file.name] if file.name else []

    fitting = {party: result for party, result in results.items() if books[party] and quarters[party] <= SHEET_ROWS}
    if "xlsx" in formats:
        step("[3/4] Writing workbooks")
        whole = rows.basis(fitting).withColumn("part", F.lit(1))
        book_writer = ByQuarter(QuarterBook(out, folders, fitting, quarters))
        write_parts(whole, len(fitting), out, book_writer, _POSTINGS_A_BATCH // 5)
        for party in (party for party in results if books[party] and party not in fitting):
            out.write(folders[party], workbook_name(stamp), monthly_book(results[party]))

    step("[4/4] Writing statements and invoices")
    for party, result in results.items():
        if "html" in formats:
            page = statement(
                result, names[party], quarters[party], quarters[party] <= SHEET_ROWS, messages.unfit[party]
            )
            out.write(folders[party], STATEMENT, page)
        for name, content in messages.files[party].items():
            out.write(folders[party], name, content)
    removed = out.finish(_KIND, {folders[party]: names[party] for party in results}, everyone=not wanted)

    files = sum(map(len, names.values()))
    places = {party: f"{out.location}/{folders[party]}" for party in results}
    statements = {party: out.path(folders[party], STATEMENT) for party in results if "html" in formats}
    table = [
        (result.party.title, ", ".join(result.roles), result.postings, (statements or places)[party])
        for party, result in results.items()
    ]
    header = "party", "role", "postings", "statement" if statements else "folder"
    lines = text_table(header, table) if table else ["The run has no postings."]
    return Summary(
        f"Exported {'the draft of ' if stamp.draft else ''}run {run.name}: {counted(files, 'file')} for "
        f"{counted(len(results), 'party', 'parties')} in {out.location}.",
        [*lines, *removal_lines(removed)],
        messages.warnings(),
        {
            "run": run.name,
            "draft": stamp.draft,
            "out": out.location,
            "folders": places,
            "statements": statements,
            "files": files,
            "removed": removed,
        },
    )


def _results_by_party(job: Job, stamp: Stamp, rows: SettlementRows, language: str | None) -> dict[str, PartyResult]:
    """Divides the run's sums, invoices and largest errors among the parties that may see them."""
    sums, errors, held = in_parallel(rows.month_sums, rows.largest_errors, rows.held_days)
    own_sums, own_invoices = defaultdict(list), defaultdict(list)
    for month_sum in sums:
        for party in {month_sum.party_in(role) for role in ROLES} - {None}:
            own_sums[party].append(month_sum)
    for invoice in rows.invoices:
        for party in {invoice.dso_id, invoice.supplier_id}:
            own_invoices[party].append(invoice)
    named = {
        party: {party, *(other for row in own_sums[party] for other in (row.dso_id, row.supplier_id, row.invoiced_id))}
        | {days.supplier_id for days in held.get(party, ())}
        for party in {*own_sums, *held}
    }
    parties = read_parties(job, set().union(*named.values()))
    return {
        party: PartyResult(
            stamp,
            party,
            language or parties[party].words().language,
            {other: parties[other] for other in others},
            own_sums[party],
            own_invoices[party],
            errors.get(party, {}),
            rows.parameters.invoice_minimum_eur.on(day_at(stamp.cutoff)),
            held.get(party, ()),
        )
        for party, others in named.items()
    }


def _count_quarters(results: Mapping[str, PartyResult], written: Sequence[WrittenFile]) -> dict[str, int]:
    """Counts each party's written quarters, and refuses unless their worth adds up to its postings."""
    quarters = {}
    for party, result in results.items():
        its_files = [file for file in written if file.party == party]
        in_files = exact_sum(file.amount_eur for file in its_files if file.amount_eur is not None)
        if in_files != (posted := exact_sum(month_sum.amount_eur for month_sum in result.sums)):
            raise Refusal(
                f"The quarters written for {party} are worth {in_files:f} €, and its postings {posted:f} €. "
                "Send nothing of this export, and check the run with `vartti verify`."
            )
        quarters[party] = sum(file.rows for file in its_files)
    return quarters
