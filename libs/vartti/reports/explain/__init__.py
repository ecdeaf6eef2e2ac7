"""Why a point's days, or an invoice, came to what they did."""

from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import Summary
from vartti.lake.job import Job
from vartti.lake.journal import Run
from vartti.market.calendar import Span
from vartti.reports.explain.evidence import gather, posted_days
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
        return explain_invoices(job, _settlement(job, run), dso, supplier)
    if point is None or (days is None and run is None):
        raise WrongCall(f"That is too little to explain. {_USAGE}")
    seen_by = None if run is None else _settlement(job, run)
    if days is None:
        assert seen_by is not None
        days = posted_days(job, seen_by, point)
    return summary(tell(gather(job, point, days, seen_by)))


def _settlement(job: Job, name: str) -> Run:
    run = run_named(job.journal, name)
    if run.kind != "settlement":
        raise Refusal(
            f"Run {name} is a {run.kind}, and explain covers settlements. For a customer's bill or notice, use "
            "export --customer; for the versions of a day, leave out --run."
        )
    return run
