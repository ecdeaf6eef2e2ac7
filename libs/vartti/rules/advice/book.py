"""All that is known today of some points and their advance purchases."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from vartti.common.schema import Row as Row
from vartti.market.calendar import Day, Span
from vartti.market.datasets import CONTRACTS, FORECASTS, METERING_POINTS, PORTFOLIO_MEMBERS, PURCHASES, Dataset
from vartti.market.money import exact_sum
from vartti.rules.advice.use import USE, MonthlyUse
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.precedence import MASTER_PRECEDENCE
from vartti.rules.history.spans import held, pieces


class Book:
    """Some points' contracts, purchases, forecasts and use, from rows of `records` with their `load` and of `USE`."""

    def __init__(self, rows: Iterable[Row]) -> None:
        by_dataset = _grouped(rows, "dataset")
        self.points = _periods(_current(by_dataset[METERING_POINTS.name], METERING_POINTS), "metering_point_id")
        contracts = _current(by_dataset[CONTRACTS.name], CONTRACTS)
        self.contracts = {row["contract_id"]: row for row in contracts}
        self.contract_days: dict[str, Span] = {
            period.row["contract_id"]: span
            for periods in _periods(contracts, "metering_point_id").values()
            for span, period in held(periods)
        }
        """The days on which each contract holds. One that another with the same first day replaced is left out."""
        members = _grouped(_current(by_dataset[PORTFOLIO_MEMBERS.name], PORTFOLIO_MEMBERS), "portfolio_id")
        self.members: dict[str, list[tuple[str, Span]]] = {
            portfolio_id: [
                (contract_id, span)
                for contract_id, periods in _periods(of_portfolio, "contract_id").items()
                for span, _ in held(periods)
            ]
            for portfolio_id, of_portfolio in members.items()
        }
        self.purchases = sorted(_current(by_dataset[PURCHASES.name], PURCHASES), key=lambda row: row["purchase_id"])
        self.own_forecasts: dict[tuple[str, str], Decimal] = {
            (row["metering_point_id"], row["month"]): row["kwh"]
            for row in _current(by_dataset[FORECASTS.name], FORECASTS)
        }
        self.use: dict[str, dict[str, MonthlyUse]] = defaultdict(dict)
        for row in by_dataset[USE.name]:
            months = self.use[row["metering_point_id"]]
            micro_kwh, quarters = months.get(row["month"], (0, 0))
            months[row["month"]] = MonthlyUse(micro_kwh + row["used_micro_kwh"], quarters + row["quarters"])

    def point(self, point_id: str, days: Span) -> Row | None:
        """Gives a point as it is on the last of the days on which it is known."""
        periods = held(self.points.get(point_id, Periods([])))
        known = [period.row for (first, last), period in periods if first <= days[1] and last >= days[0]]
        return known[-1] if known else None


def deliveries(purchase: Row) -> list[tuple[Span, Decimal]]:
    """Gives the days and power of a purchase, less what has been unwound."""
    first, last, kw = purchase["first_day"], purchase["last_day"], purchase["kw"]
    if (unwound_from := purchase["unwound_from"]) is None:
        parts = [((first, last), kw)]
    else:
        left_kw = exact_sum([kw, (kw if purchase["unwound_kw"] is None else purchase["unwound_kw"]).copy_negate()])
        parts = [((first, min(last, unwound_from - 1)), kw), ((max(first, unwound_from), last), left_kw)]
    return [(days, kw) for days, kw in parts if days[0] <= days[1] and kw]


def last_bought_day(purchases: Iterable[Row]) -> Day | None:
    return max((days[1] for purchase in purchases for days, _ in deliveries(purchase)), default=None)


def bought_kw(purchases: Iterable[Row], days: Span) -> Decimal:
    """Gives the most power that the purchases deliver together on any of the days."""
    parts = [
        ((max(first, days[0]), min(last, days[1])), kw)
        for purchase in purchases
        for (first, last), kw in deliveries(purchase)
        if first <= days[1] and last >= days[0]
    ]
    starts = [first for first, _ in pieces(span for span, _ in parts)]
    together = (exact_sum(kw for (first, last), kw in parts if first <= day <= last) for day in starts)
    return max(together, default=Decimal("0.000"))


def _current(rows: Iterable[Row], dataset: Dataset) -> list[Row]:
    """Keeps each key's newest row unless it is cancelled, oldest first."""
    ordered = sorted(rows, key=lambda row: [row.get(name) or 0 for name, _ in MASTER_PRECEDENCE] + _key(row, dataset))
    newest = {tuple(_key(row, dataset)): row for row in ordered}
    return [row for row in ordered if row is newest[tuple(_key(row, dataset))] and not row["cancelled"]]


def _key(row: Row, dataset: Dataset) -> list[Any]:
    return [row[name] for name in dataset.key]


def _grouped(rows: Iterable[Row], name: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[name]].append(row)
    return groups


def _periods(rows: Iterable[Row], entity: str) -> dict[str, Periods[Reference]]:
    return {
        key: Periods(Reference(row["first_day"], row["last_day"], row) for row in of_entity)
        for key, of_entity in _grouped(rows, entity).items()
    }
