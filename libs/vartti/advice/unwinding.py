"""The quote for selling back a contract's or a portfolio's purchases."""

from decimal import Decimal
from fractions import Fraction

from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.summary import Summary, step, text_table
from vartti.lake.job import Job
from vartti.market.calendar import OPEN_END, Day, day_at, day_text, span_text
from vartti.market.datasets import CONTRACTS, PURCHASES
from vartti.market.money import exact_sum, rounded, vat_on
from vartti.rules.advice.book import Book, last_bought_day
from vartti.rules.advice.unwinding import Unwinding, unwindings
from vartti.rules.arrays.arrow import plain_rows
from vartti.work.kernels import stacked

_OPEN_TO = {
    "consumer": "A consumer may unwind when their use changes for reasons beyond their control, or the margin changes.",
    "business": "A business may unwind by agreement, at the market's bid, or when the margin changes.",
}


def quote_unwinding(
    job: Job, kind: str, holder: str, price_c_kwh: Decimal, from_day: Day | None, fee_eur: Decimal | None
) -> Summary:
    """Prices selling back a holder's purchases, as docs/advice.md describes. `kind` is contract or portfolio."""
    step("Reading the purchases of %s %s", kind, holder)
    book = _book(job, kind, holder)
    today = day_at(job.now)
    after_notice = today + job.parameters.leaving_notice_days.on(today) + 1
    from_day = after_notice if from_day is None else from_day
    sold = unwindings(book.purchases, from_day, price_c_kwh)
    fee = Fraction(fee_eur or 0) if sold else Fraction()
    net_eur = rounded(sum(sale.eur for sale in sold) + fee)
    customer_kind = book.contracts[holder]["customer_kind"] if kind == "contract" else "business"
    is_vat_free = customer_kind == "consumer" and net_eur < 0
    vat_eur = vat_on(net_eur, Decimal(0) if is_vat_free else job.parameters.vat_energy_pct.on(from_day))
    kwh, gross_eur = rounded(sum(sale.kwh for sale in sold), 3), exact_sum([net_eur, vat_eur])
    bound_until = last_bought_day(book.purchases)
    rows = [_row(sale) for sale in sold]
    last_day = day_text(from_day - 1)
    facts = {
        f"{kind}_id": holder,
        "from_day": day_text(from_day),
        "kwh": kwh,
        "fee_eur": rounded(fee),
        "net_eur": net_eur,
        "vat_eur": vat_eur,
        "gross_eur": gross_eur,
        "earliest_last_day": last_day,
        "fixed_term_until": None if bound_until is None else day_text(bound_until),
        "purchases": rows,
    }
    subject = "The contract" if kind == "contract" else "Its last contract"
    if not sold:
        headline = f"{kind.capitalize()} {holder} has nothing to unwind from {day_text(from_day)} on."
        line = f"No purchase keeps {subject.lower()} from ending on {last_day}."
        return Summary(headline, [line], [], facts)
    lines = [
        *text_table(list(rows[0]), [list(row.values()) for row in rows]),
        *([f"The sum includes a service fee of {rounded(fee):,} €."] if fee else []),
        f"{subject} can then end on {last_day}; without unwinding, not before {facts['fixed_term_until']}.",
        _OPEN_TO[customer_kind],
    ]
    warnings = []
    if from_day < after_notice:
        warnings.append(f"On notice given today, the first day that can be unwound is {day_text(after_notice)}.")
    if again := [sale.purchase["purchase_id"] for sale in sold if sale.purchase["unwound_from"] is not None]:
        warnings.append(f"Part of purchase {some_of(again)} is already unwound. This quote is for the rest.")
    return Summary(
        f"Unwinding {counted(len(sold), 'purchase')} of {kind} {holder} from {day_text(from_day)} at {price_c_kwh:f} "
        f"c/kWh {'costs' if net_eur >= 0 else 'credits'} the customer {net_eur.copy_abs():,} € for {kwh:,} kWh, or "
        f"{gross_eur.copy_abs():,} € with VAT.",
        lines,
        warnings,
        facts,
    )


def _row(sold: Unwinding) -> dict[str, object]:
    return {
        "purchase_id": sold.purchase["purchase_id"],
        "days": span_text(sold.days),
        "price_c_kwh": sold.purchase["price_c_kwh"],
        "kwh": rounded(sold.kwh, 3),
        "eur": rounded(sold.eur),
    }


def _book(job: Job, kind: str, holder: str) -> Book:
    rows = stacked({PURCHASES: job.viewpoint.current(PURCHASES), CONTRACTS: job.viewpoint.records(CONTRACTS)}).rows
    book = Book(plain_rows(rows.where(F.col(f"{kind}_id") == holder).toArrow()))
    if kind == "contract" and holder not in book.contracts:
        raise Refusal(f"There is no contract {holder}. Check the id; the view contracts lists them.")
    if kind == "portfolio" and not book.purchases:
        raise Refusal(f"Portfolio {holder} has no purchases. Check the id; the view purchases lists them.")
    if endless := [row["purchase_id"] for row in book.purchases if row["last_day"] >= OPEN_END - 1]:
        raise Refusal(f"Purchase {some_of(endless)} never ends, so its energy has no size. Load its true last_day.")
    return book
