"""`explain`: why a point's days, an `invoice`, `bills` or `corrections` came to what they did.

For days, `evidence` fetches the rows, `point_days` works out the `facts`, and `render` and `sections` word them.
"""

from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import Summary
from vartti.explain.bills import explain_bills
from vartti.explain.corrections import explain_corrections
from vartti.explain.documents import explain_document
from vartti.explain.evidence import fetch_evidence, posted_days
from vartti.explain.invoice import explain_invoices
from vartti.explain.point_days import tell
from vartti.explain.render import summary
from vartti.lake.job import Job
from vartti.market.calendar import Span, day_text
from vartti.runs.named_runs import run_named

_USAGE = (
    "Give --point and --day for a point's days, --run with --supplier or --dso for invoices, --contract and --month "
    "for a bill, a correction's --run with --point, or a document's number as --document."
)


def explain(
    job: Job,
    *,
    point: str | None,
    days: Span | None,
    run: str | None,
    dso: str | None,
    supplier: str | None,
    contract: str | None,
    month: str | None,
    document: str | None,
    sender: str | None,
) -> Summary:
    if document is not None and (point, run, dso, supplier, contract, month) == (None,) * 6:
        return explain_document(job, document, sender, days)
    if document is not None or sender is not None:
        raise WrongCall(f"--document takes only --sender and --day, and --sender only goes with it. {_USAGE}")
    if dso is not None or supplier is not None:
        if (point, days, contract, month) != (None,) * 4:
            raise WrongCall(f"A point's days and an invoice are explained apart. {_USAGE}")
        if run is None:
            raise WrongCall(f"An invoice belongs to a run. {_USAGE}")
    elif (point is None) == (contract is None) or (run, month, None if contract else days) == (None,) * 3:
        raise WrongCall(f"That is too {'much' if point and contract else 'little'} to explain. {_USAGE}")
    found = None if run is None else run_named(job.journal, run)
    kind = found.kind if found else "settlement" if month is None else "billing"
    if found and (kind != "settlement" if dso or supplier else kind != "billing" and (contract or month)):
        raise Refusal(f"Run {run} is a {kind}, so that is not in it. {_USAGE}")
    if kind == "billing":
        if found and month not in (None, found.scope.month):
            raise Refusal(f"{run} is a billing of {found.scope.month}, and not of {month}. Leave one of the two out.")
        return explain_bills(job, found, month, contract, point, days)
    if found and point is None:
        return explain_invoices(job, found, dso, supplier)
    assert point is not None
    if found and kind == "correction":
        return explain_corrections(job, found, point, days)
    if days is None:
        assert found is not None
        days = posted_days(job, found, point)
    job.refuse_if_expired(days[0], f"The days from {day_text(days[0])}")
    return summary(tell(fetch_evidence(job, point, days, found)))
