"""`explain`: why a point's days, or an invoice, came to what they did.

For days, `evidence` fetches the rows, `point_days` works out the `facts`, and `render` and `sections` word them.
"""

from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import Summary
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import Span
from vartti.reports.explain.evidence import fetch_evidence, posted_days
from vartti.reports.explain.invoice import explain_invoices
from vartti.reports.explain.point_days import tell
from vartti.reports.explain.render import summary
from vartti.reports.named_runs import run_named

_USAGE = "Give --point and --day for a point's days, or --run with --supplier or --dso for invoices."


def explain(
    job: Job, *, point: str | None, days: Span | None, run: str | None, dso: str | None, supplier: str | None
) -> Summary:
    if dso is not None or supplier is not None:
        if point is not None or days is not None:
            raise WrongCall(f"A point's days and an invoice are explained apart. {_USAGE}")
        if run is None:
            raise WrongCall(f"An invoice belongs to a run. {_USAGE}")
        return explain_invoices(job, _settlement_named(job, run), dso, supplier)
    if point is None or (days is None and run is None):
        raise WrongCall(f"That is too little to explain. {_USAGE}")
    settlement = None if run is None else _settlement_named(job, run)
    if days is None:
        assert settlement is not None
        days = posted_days(job, settlement, point)
    return summary(tell(fetch_evidence(job, point, days, settlement)))


def _settlement_named(job: Job, name: str) -> Run:
    run = run_named(job.journal, name)
    if run.kind != "settlement":
        raise Refusal(
            f"Run {name} is a {run.kind}, and explain covers settlements. For a customer's bill or notice, use "
            "export --customer; for the versions of a day, leave out --run."
        )
    return run
