"""`export` writes a folder for each party, which holds nothing of any other party's.

`export` below hands over to `settlement.py`, `billing.py` or `party_rows.py`, which read the lake. The renderers in
`pages/`, `messages/` and `files/` get the plain values of `documents.py`.
"""

from vartti.common.errors import Refusal, WrongCall, some_of
from vartti.common.summary import Summary
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.reports.export.billing import export_customer, export_senders
from vartti.reports.export.files.destination import Destination, storage_errors_refused
from vartti.reports.export.formats import OF_A_PAGE, OF_A_SETTLEMENT, OF_ROWS
from vartti.reports.export.party_rows import export_changes
from vartti.reports.export.settlement import export_settlement
from vartti.reports.export.words import LANGUAGES


def export(
    job: Job,
    *,
    run: str | None,
    out: str,
    parties: list[str],
    changes_since: str | None,
    customer: str | None,
    language: str | None,
    formats: list[str],
) -> Summary:
    """Exports a run, one customer's page of it, or the late changes since a load."""
    if (run is None) == (changes_since is None):
        raise WrongCall("Give either --run or --changes-since, to say what to export.")
    if language is not None and language not in LANGUAGES:
        raise WrongCall(f"Nothing is written in '{language}'. Give --language {' or '.join(LANGUAGES)}.")
    found = None if run is None else _find(job.journal, run)
    if customer is not None and (found is None or found.kind == "settlement"):
        raise WrongCall("--customer goes with the --run of a billing or a correction. For a party, give --party.")
    if language is not None and customer is None and (found is None or found.kind != "settlement"):
        raise WrongCall("This export is tables alone, which have no language. Leave --language out.")
    is_settlement = found is not None and found.kind == "settlement"
    chosen = (OF_A_SETTLEMENT if is_settlement else OF_ROWS if customer is None else OF_A_PAGE).chosen(formats)
    with storage_errors_refused(out):
        destination = Destination.at(out)
        if found is None:
            return export_changes(job, str(changes_since), destination, parties, chosen)
        if is_settlement:
            return export_settlement(job, found, destination, parties, language, chosen)
        if customer is None:
            return export_senders(job, found, destination, parties, chosen)
        return export_customer(job, found, destination, parties, customer, language)


def _find(journal: Journal, name: str) -> Run:
    if run := journal.published(name) or journal.draft(name):
        return run
    names = [run.name for run in reversed((*journal.runs, *journal.drafts))]
    hint = f"The newest are {some_of(names)}." if names else "The lake has none yet."
    raise Refusal(f"No published run or draft is named {name}. {hint}")
