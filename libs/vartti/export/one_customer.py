"""The export of one customer's bills, or of its notices and corrections, as an HTML page."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import Row
from vartti.common.summary import Summary, plain, step
from vartti.export.documents import Party, Stamp
from vartti.export.files.destination import Destination
from vartti.export.letter_details import with_addresses, with_bills_details
from vartti.export.letter_rows import bill_rows, correction_rows, notice_rows
from vartti.export.letter_zips import with_daily
from vartti.export.letters.bills import bill_letter
from vartti.export.letters.corrections import correction_letter, notice_letter
from vartti.export.pages.customer import letters_page
from vartti.export.reading import read_parties, run_rows
from vartti.export.waiting import Waiting
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.words import Words
from vartti.rules.billing.row_kinds import BillRow
from vartti.spark.frames import in_parallel, rows_of

MOST_ON_A_PAGE = 2_000
_BILL = ("metering_point_id", "kind", "contract_id")
_FATE = ("replaced_by", "in_force", "cancelled_by")


def export_customer(
    job: Job, run: Run, out: Destination, senders: Sequence[str], customer: str, language: str | None
) -> Summary:
    """Writes the page. A customer that has a successor is found by either id."""
    step("Finding what run %s has for %s", run.name, customer)

    def theirs(rows: DataFrame) -> DataFrame:
        rows = rows.where((F.col("customer_id") == customer) | (F.col("recipient_id") == customer))
        return rows.where(F.col("sender_id").isin(list(senders))) if senders else rows

    def own(rows: DataFrame) -> list[Row]:
        found = with_daily(theirs(rows).limit(MOST_ON_A_PAGE + 1).toArrow())
        if len(found) > MOST_ON_A_PAGE:
            raise Refusal(
                f"Customer {customer} has over {MOST_ON_A_PAGE:,} bills or notices, too many for a page. "
                "Narrow it with --party, or leave --customer out to get them all in zips."
            )
        return found

    if run.kind == "billing":
        bills = with_bills_details(job, run, theirs(bill_rows(job, run)), MOST_ON_A_PAGE)
        documents, notices = _with_fates(job, run, own(bills)), []
        if documents and (waiting := Waiting.of(job, run)).named and not own(waiting.left_out_of(bill_rows(job, run))):
            facts = {"run": run.name, "draft": False, "out": out.location, "folders": {}, "statements": {}, "files": 0}
            return Summary(f"Exported nothing of customer {customer} yet.", warnings=waiting.warnings(), facts=facts)
    else:
        documents, notices = in_parallel(
            lambda: own(with_addresses(job, correction_rows(job, run))),
            lambda: own(with_addresses(job, notice_rows(job, run))),
        )
    if not (rows := [*documents, *notices]):
        raise Refusal(
            f"Run {run.name} has nothing for customer {customer}{f' from {some_of(senders)}' if senders else ''}. "
            "Export it without --customer to see whom it has."
        )
    parties = read_parties(job, {row[end] for row in rows for end in ("sender_id", "recipient_id")} - {None})
    words = Words(language) if language else parties[rows[0]["recipient_id"]].words(*sorted(parties.values()))

    def ends(row: Row) -> tuple[Party, Party, Words]:
        return parties.get(row["sender_id"], Party("")), parties[row["recipient_id"]], words

    if run.kind == "billing":
        name, letters = "bills.html", [bill_letter(row, *ends(row)) for row in _in_order(documents, *_BILL, "dataset")]
        cancellations = sum(row["dataset"] == BillRow.CANCELLATIONS for row in documents)
        what = counted(len(documents) - cancellations, "bill")
        what += f" and {counted(cancellations, 'cancellation')}" if cancellations else ""
    else:
        beside = _postings_of(job, run, documents)
        notices = [
            {**row, "documents": [one for one in documents if one[_BILL[0]] == row[_BILL[0]]]} for row in notices
        ]
        name, letters = (
            "notices.html",
            [notice_letter(row, *ends(row), beside) for row in _in_order(notices, _BILL[0], "first_day")],
        )
        letters += [
            correction_letter(row, *ends(row)) for row in _in_order(documents, _BILL[0], "part", "ground", "sender_id")
        ]
        what = f"{counted(len(notices), 'notice')} and {counted(len(documents), 'correction')}"
    stamp, folder = Stamp.of(run), out.folder_for(customer)
    out.claim(f"customer-{run.kind}", {folder: [name]})
    out.write(folder, name, letters_page(stamp, letters))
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


def _with_fates(job: Job, run: Run, rows: list[Row]) -> list[Row]:
    """Tells of each bill whether a later billing has replaced or cancelled it."""
    history = run_rows(job, run, "bill_history").where(F.col("contract_id").isin([row["contract_id"] for row in rows]))
    fates = {tuple(row[name] for name in _BILL): row for row in rows_of(history.select(*_BILL, *_FATE))} if rows else {}
    return [
        row if row["dataset"] == BillRow.CANCELLATIONS else {**row, **fates[tuple(row[name] for name in _BILL)]}
        for row in rows
    ]


def _postings_of(job: Job, run: Run, corrections: Sequence[Row]) -> list[Row]:
    """Gives the postings behind the corrections that are charged or credited, and not below a minimum."""
    key = ("metering_point_id", "customer_id", "part", "ground")
    sent = {(*(row[name] for name in key), row["sender_id"]) for row in corrections if row["status"] != "below_minimum"}
    postings = run_rows(job, run, "customer_postings").where(F.col("customer_id").isin([pair[1] for pair in sent]))
    return [
        row
        for row in rows_of(postings)
        if (*(row[name] for name in key), row["biller_id"]) in sent and row["delta_kwh"]
    ]


def _in_order(rows: Sequence[Row], *names: str) -> list[Row]:
    return sorted(rows, key=lambda row: [plain(row[name]) for name in names])
