"""`quote`: the cost of unwinding purchases, or of a point's past year on each product."""

from decimal import Decimal

from vartti.advice.products import quote_products
from vartti.advice.unwinding import quote_unwinding
from vartti.common.errors import WrongCall
from vartti.common.summary import Summary
from vartti.lake.job import Job
from vartti.market.calendar import Day


def quote(
    job: Job,
    *,
    contract: str | None,
    portfolio: str | None,
    price_c_kwh: Decimal | None,
    from_day: Day | None,
    fee_eur: Decimal | None,
    point: str | None,
) -> Summary:
    subjects = {"contract": contract, "portfolio": portfolio, "point": point}
    given = [(kind, subject) for kind, subject in subjects.items() if subject is not None]
    if len(given) != 1:
        raise WrongCall("Give one of --contract and --portfolio to unwind purchases, or --point to compare products.")
    if point is not None:
        if (price_c_kwh, from_day, fee_eur) != (None, None, None):
            raise WrongCall("--price, --from and --fee are for unwinding. Leave them out with --point.")
        return quote_products(job, point)
    if price_c_kwh is None:
        raise WrongCall("Unwinding needs the market's price. Give it in c/kWh without VAT, as in --price 4.25.")
    if fee_eur is not None and fee_eur < 0:
        raise WrongCall(f"--fee cannot be {fee_eur}. Give euros without VAT, 0 or more.")
    return quote_unwinding(job, *given[0], price_c_kwh, from_day, fee_eur)
