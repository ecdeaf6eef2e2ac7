"""A billing: a month's energy and network bills, from the order to their publication."""

import shlex
from collections.abc import Sequence
from itertools import count

from vartti.billing.month_bills import month_bills
from vartti.billing.reading import read_catalogue
from vartti.billing.taken_back import taken_back
from vartti.billing.tally import Tally
from vartti.checks.gate import judge, store_verdicts, warm_up, warnings_of
from vartti.lake.frames import together
from vartti.lake.job import Job
from vartti.lake.journal import Journal, Run
from vartti.lake.runs import Made, already_published, changed_parameters, check_name, close_run
from vartti.lake.tables.billing import BILLS
from vartti.market.calendar import Instant, days_of_month, instant_text, midnight
from vartti.market.datasets import CONTRACTS, NETWORK_CONTRACTS, PURCHASES
from vartti.market.errors import Refusal, counted, some_of
from vartti.market.money import exact_sum
from vartti.market.summary import Summary, progress, text_table
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.notes import UNBILLED_PURCHASE

_KINDS = ("energy", "network")


def bill(
    job: Job,
    month: str,
    *,
    as_of: Instant | None,
    parties: Sequence[str],
    points: Sequence[str],
    name: str | None,
    draft: bool,
) -> Summary:
    name = _next_name(job.journal, month) if name is None else name
    check_name(name)
    scope = {"month": month, "parties": sorted(set(parties)), "points": sorted(set(points))}
    if repeated := job.journal.published(name):
        if (repeated.kind, repeated.scope) != ("billing", scope) or as_of not in (None, repeated.cutoff):
            raise Refusal(f"The name {name} belongs to another run. Choose another name, or withdraw that run.")
        return already_published(repeated)
    as_of = job.now if as_of is None else as_of
    if as_of > job.now:
        raise Refusal(f"--as-of {instant_text(as_of)} is in the future. Give a time that has passed, or leave it out.")
    if not job.view.has(CONTRACTS, NETWORK_CONTRACTS, PURCHASES):
        raise Refusal("The lake has no contracts or network_contracts, so there is nothing to bill. Load them first.")
    billing = Billing(month, as_of, job.view.load_numbers, frozenset(parties), frozenset(points))
    given = job.parameters
    for rates in (given.vat_energy_pct, given.vat_network_pct, given.tax_class_1_c_kwh, given.tax_class_2_c_kwh):
        rates.on(days_of_month(month)[0])  # refuses here, and not on an executor, a month before the first rate

    progress.info("[1/3] Working out the bills of %s", month)
    warm_up()
    with month_bills(job, billing, read_catalogue(job, days_of_month(month))) as rows:
        numbered = "dataset IN ('energy', 'network') AND sender_id IS NOT NULL"
        order = ("contract_id", "dataset", "metering_point_id")
        # Journaling the start is a second of mostly waiting, which the kernel's pass hides.
        tally, _ = together(lambda: Tally(rows, numbered, order), lambda: job.attempt)
        tally.refuse_what_lacks(", or leave those bills out with --party or --point")
        bills = tally.count(*_KINDS)

        progress.info("[2/3] Checking %s", counted(bills, "bill"))
        verdicts = judge(job.settings, "billing", tally.profile(*_KINDS)) if bills else []
        corrections, named = taken_back(job.view, billing)
        warnings = changed_parameters(job, "billing") + _warnings(billing, tally) + warnings_of(verdicts) + named

        progress.info("[3/3] Numbering and %s", "saving the draft" if draft else "publishing")
        writes = (lambda: job.write(BILLS, tally.with_ordinals(*_KINDS)), lambda: store_verdicts(job, verdicts))
        made = Made("billing", as_of, scope=scope, documents=tally.documents())
        run = close_run(job, name, made, draft, writes if bills else ())
    return _summary(run, tally, corrections, warnings)


def _next_name(journal: Journal, month: str) -> str:
    made = sum(run.scope["month"] == month for run in journal.runs_of("billing"))
    names = (f"bill-{month}-{number}" for number in count(made + 1))
    return next(name for name in names if not journal.published(name))


def _warnings(billing: Billing, tally: Tally) -> list[str]:
    warnings, bills = [], tally.groups(*_KINDS)
    if billing.as_of < midnight(days_of_month(billing.month)[1] + 1):
        warnings.append(f"{billing.month} had not ended at {instant_text(billing.as_of)}, but is billed whole.")
    if not bills:
        warnings.append(
            "It has no bills, yet the month now counts as billed for what it covers. If that is a mistake, withdraw it."
        )
    elif idle := billing.parties - {group["sender_id"] for group in bills}:
        warnings.append(f"No bill is sent by {some_of(sorted(idle))}. Check the id.")
    if incomplete := sum(group["incomplete"] for group in bills):
        warnings.append(f"Absent, missing or uncertain quarters leave {counted(incomplete, 'bill')} not complete.")
    if unsent := sum(group["rows"] for group in bills if group["sender_id"] is None):
        warnings.append(f"With no member to name a supplier, {counted(unsent, 'portfolio bill')} got no number.")
    if contracts := tally.noted(UNBILLED_PURCHASE):
        warnings.append(
            f"The purchases of {some_of(contracts)} are on no bill: a contract must be known, have a product, and be "
            "on a consumption point."
        )
    return warnings


def _summary(run: Run, tally: Tally, corrections: int, warnings: list[str]) -> Summary:
    published, sums = run.entry.kind == "publication", tally.sums(*_KINDS)
    net_eur = exact_sum(net for *_, net, _ in sums)
    lines = [f"{run.scope['month']} as of {instant_text(run.cutoff)}."]
    lines += text_table(("sender", "kind", "bills", "net €", "gross €"), sums) if sums else []
    if not published:
        lines.append(
            f"Review the views draft_energy_bills and draft_network_bills, then: vartti publish {shlex.quote(run.name)}"
        )
    energy, network = map(tally.count, _KINDS)
    return Summary(
        f"{'Published' if published else 'Drafted'} billing {run.name}: {counted(energy, 'energy bill')} and "
        f"{counted(network, 'network bill')} worth {net_eur:,.2f} € without VAT.",
        lines,
        warnings,
        {
            "run": run.name,
            "published": published,
            "month": run.scope["month"],
            "as_of": instant_text(run.cutoff),
            "energy_bills": energy,
            "network_bills": network,
            "net_eur": net_eur,
            "corrections_to_take_back": corrections,
        },
    )
