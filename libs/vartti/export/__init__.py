"""`export` writes a folder for each party, which holds nothing of any other party's.

`export` below hands over to `settlement.py`, `billing.py` or `party_rows.py`, which read the lake. The renderers in
`pages/`, `messages/` and `files/` get the plain values of `documents.py` and `letters/`.
"""

from vartti.common.errors import Refusal, WrongCall, some_of
from vartti.common.summary import Summary
from vartti.export.billing import export_senders
from vartti.export.files.destination import Destination, storage_errors_refused
from vartti.export.formats import OF_A_PAGE, OF_A_SETTLEMENT, OF_A_VIEW, OF_LETTERS, OF_ROWS
from vartti.export.one_customer import export_customer
from vartti.export.party_rows import export_changes
from vartti.export.settlement import export_settlement
from vartti.export.vouchers import export_accrual
from vartti.export.whole_views import export_views
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.market.calendar import Instant
from vartti.market.words import LANGUAGES
from vartti.views import open_view
from vartti.views.view import Narrowing


def export(
    job: Job,
    *,
    run: str | None,
    out: str,
    parties: list[str],
    changes_since: str | None,
    accrual: str | None,
    views: list[str],
    as_of: Instant | None,
    customer: str | None,
    language: str | None,
    formats: list[str],
) -> Summary:
    """Exports a run, one customer's page of it, the late changes since a load, a month's accrual, or views."""
    if sum(what is not None for what in (run, changes_since, accrual, views or None)) != 1:
        raise WrongCall("Give one of --run, --changes-since, --accrual and --view, to say what to export.")
    if language is not None and language not in LANGUAGES:
        raise WrongCall(
            f"Nothing is written in '{language}'. Give --language {', '.join(LANGUAGES[:-1])} or {LANGUAGES[-1]}."
        )
    if (as_of is not None and not views) or (views and len(parties) > 1):
        raise WrongCall("--as-of goes with --view, which takes at most one --party.")
    found = None if run is None else _find(job.journal, run)
    if customer is not None and (found is None or found.kind == "settlement"):
        raise WrongCall("--customer goes with the --run of a billing or a correction. For a party, give --party.")
    if language is not None and found is None:
        raise WrongCall("This export is tables alone, which have no language. Leave --language out.")
    of_run = (
        OF_A_PAGE if customer is not None else OF_A_SETTLEMENT if found and found.kind == "settlement" else OF_LETTERS
    )
    chosen = (OF_A_VIEW if views else OF_ROWS if found is None else of_run).chosen(formats)
    with storage_errors_refused(out):
        destination = Destination.at(out)
        if views:
            narrowing = Narrowing(party=next(iter(parties), None), as_of=as_of)
            return export_views({name.lower(): open_view(job, name, narrowing) for name in views}, destination, chosen)
        if accrual is not None:
            return export_accrual(job, accrual, destination, parties, chosen)
        if found is None:
            return export_changes(job, str(changes_since), destination, parties, chosen)
        if found.kind == "settlement":
            return export_settlement(job, found, destination, parties, language, chosen)
        if customer is None:
            return export_senders(job, found, destination, parties, language, chosen)
        return export_customer(job, found, destination, parties, customer, language)


def _find(journal: Journal, name: str) -> Run:
    if run := journal.published(name) or journal.draft(name):
        return run
    names = [run.name for run in reversed((*journal.runs, *journal.drafts))]
    hint = f"The newest are {some_of(names)}." if names else "The lake has none yet."
    raise Refusal(f"No published run or draft is named {name}. {hint}")
