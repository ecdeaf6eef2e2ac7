"""Checks advance purchases against the purchase terms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import (
    OPEN_END,
    Day,
    Span,
    day_text,
    days_of_month,
    finnish_time_text,
    midnight,
    month_of,
)
from vartti.rules.advice.book import Book, bought_kw, deliveries
from vartti.rules.advice.forecast import forecast_of, whole_watts
from vartti.rules.advice.months import hours_in, months_of
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.arrays.records import Records
from vartti.rules.findings.finding import Finding, findings_table
from vartti.rules.history.spans import common, without

FORECAST_CHECKS = ("purchase_above_forecast", "purchase_without_forecast")
PURCHASE_CHECKS = (*FORECAST_CHECKS, "purchase_too_late", "purchase_without_contract", "contract_ended_under_purchase")


@dataclass(frozen=True)
class PurchaseFindingsKernel:
    judged: Span
    """The months whose purchases are held against their forecasts."""
    last_measured: Day | None

    def __call__(self, rows: Records) -> pa.Table:
        return findings_table(self.findings(Book(plain_rows(rows.table))))

    def findings(self, book: Book) -> Iterator[Finding]:
        by_holder = defaultdict(list)
        for purchase in book.purchases:
            by_holder[purchase["contract_id"], purchase["portfolio_id"]].append(purchase)
            yield from _too_late(purchase)
        for (contract_id, portfolio_id), purchases in by_holder.items():
            if contract_id is None:
                yield from self._against_forecast(book, portfolio_id, purchases, _member_days(book, portfolio_id))
                continue
            yield from _outside_contract(book, contract_id, purchases)
            if contract_id in book.contract_days:
                point_id = book.contracts[contract_id]["metering_point_id"]
                yield from self._against_forecast(book, contract_id, purchases, [(point_id, (-OPEN_END, OPEN_END))])

    def _against_forecast(
        self, book: Book, holder: str, purchases: Sequence[Row], points: Sequence[tuple[str, Span]]
    ) -> Iterator[Finding]:
        """Finds months bought above the points' forecast mean power (purchase terms, 1), each for its own hours."""
        delivered = common((days for purchase in purchases for days, _ in deliveries(purchase)), [self.judged])
        for month in sorted({month for days in delivered for month in months_of(days)}):
            days = days_of_month(month)
            forecast_kw, unknown = Fraction(), None
            for point_id, span in points:
                for own_days in common([span], [days]):
                    if forecast := forecast_of(book, point_id, month, self.last_measured):
                        forecast_kw += forecast.mean_kw * hours_in(own_days) / hours_in(days)
                    else:
                        unknown = point_id
            if (kw := bought_kw(purchases, days)) <= forecast_kw:
                continue
            if unknown:
                message = (
                    f"{kw} kW is bought for {month}, and point {unknown} has no forecast. Load one, or annual_kwh."
                )
                yield Finding("purchase_without_forecast", "warning", holder, days, message)
            else:
                message = (
                    f"{kw} kW is bought for {month}, above the forecast mean power of {whole_watts(forecast_kw)} kW. "
                    "Check the purchases and the forecast."
                )
                yield Finding("purchase_above_forecast", "warning", holder, days, message)


def _member_days(book: Book, portfolio_id: str) -> list[tuple[str, Span]]:
    return [
        (book.contracts[contract_id]["metering_point_id"], days)
        for contract_id, span in book.members.get(portfolio_id, ())
        if contract_id in book.contract_days
        for days in common([span], [book.contract_days[contract_id]])
    ]


def _too_late(purchase: Row) -> Iterator[Finding]:
    """Finds a purchase that was not made before its first delivery month (purchase terms, 1)."""
    month = month_of(purchase["first_day"])
    if purchase["purchased_at"] >= midnight(days_of_month(month)[0]):
        message = (
            f"It was bought at {finnish_time_text(purchase['purchased_at'])}, when its first delivery month, "
            f"{month}, had "
            "begun. Check purchased_at and first_day."
        )
        days = purchase["first_day"], purchase["last_day"]
        yield Finding("purchase_too_late", "warning", purchase["purchase_id"], days, message)


def _outside_contract(book: Book, contract_id: str, purchases: Sequence[Row]) -> Iterator[Finding]:
    """Finds deliveries outside the contract, which must last until its last purchase ends (purchase terms, 4)."""
    first, last = book.contract_days.get(contract_id, (OPEN_END + 1, OPEN_END))
    for purchase in purchases:
        delivered = [days for days, _ in deliveries(purchase)]
        for days in without(delivered, [(first, OPEN_END)]):
            message = f"Its contract {contract_id} is unknown, or begins after these days. Load or mend the contract."
            yield Finding("purchase_without_contract", "warning", purchase["purchase_id"], days, message)
        for days in common(delivered, [(last + 1, OPEN_END)]):
            message = (
                f"It ends on {day_text(last)}, but purchase {purchase['purchase_id']} runs on and is still billed. "
                "Unwind the purchase; `vartti quote` gives the cost."
            )
            yield Finding("contract_ended_under_purchase", "warning", contract_id, days, message)
