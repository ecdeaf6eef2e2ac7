"""The key that corrections are gathered by, and an account's balance: what is due, less what was posted."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import MAX_QUARTERS, Day, month_of
from vartti.rules.arrays.arrow import Ints
from vartti.rules.revisions import MONTHLY_CREDITS_REVISION


class CorrectionAccount(NamedTuple):
    """The key that corrections are gathered by. The biller is the supplier or, with none, the area's DSO."""

    metering_point_id: str
    customer_id: str
    part: str
    ground: str
    supplier_id: str | None
    grid_area_id: str | None


def by_account(rows: Iterable[Row]) -> dict[CorrectionAccount, list[Row]]:
    own = defaultdict(list)
    for row in rows:
        own[CorrectionAccount(*(row[name] for name in CorrectionAccount._fields))].append(row)
    return own


def old_credits(due: Sequence[Row], revision: int) -> list[Row]:
    """Keeps, of an account's errors over three years old, the calendar months whose own sum is a credit.

    A consumer is credited for ten years and charged for three (the guideline, 5.1), so an old charge may not eat
    another month's credit. The month is Vartti's choice (docs/billing.md). Revision 1 summed all months.
    """

    def period(row: Row) -> str:
        return month_of(row["day"]) if revision >= MONTHLY_CREDITS_REVISION else "all"

    sums: Counter[str] = Counter()
    for row in due:
        sums[period(row)] += row["amount"] or 0
    return [row for row in due if sums[period(row)] < 0]


@dataclass
class Balance:
    """An account's energy and money by day: what is due, less what was posted."""

    energy: dict[Day, Ints] = field(default_factory=lambda: defaultdict(lambda: np.zeros(MAX_QUARTERS, np.int64)))
    money: dict[Day, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))
    """By VAT rate."""
    origin: dict[Day, Row] = field(default_factory=dict)
    due_days: dict[str, set[Day]] = field(default_factory=lambda: defaultdict(set))
    """By month."""
    posted_days: dict[str, dict[int, set[Day]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(set)))
    """By month and attempt."""

    def add(self, row: Row, sign: int) -> None:
        day = row["day"]
        self.energy[day] += sign * row["micro_kwh"]
        if row["amount"]:
            self.money[day][row["vat_basis_points"]] += sign * row["amount"]
        changed_at = row["changed_at"] if sign > 0 else None
        self.origin.setdefault(
            day, {"billed_by": row["billed_by"], "changed_at": changed_at, "customer_kind": row["customer_kind"]}
        )
        (self.due_days[month_of(day)] if sign > 0 else self.posted_days[month_of(day)][row["attempt"]]).add(day)

    def by_rate(self) -> dict[int, int]:
        amounts: Counter[int] = Counter()
        for of_rates in self.money.values():
            amounts.update(of_rates)
        return {rate: amount for rate, amount in sorted(amounts.items()) if amount}

    def postings(self) -> Iterator[Row]:
        for day, micro_kwh in self.energy.items():
            amounts = self.money[day].items()
            parts: list[dict[str, Any]] = [
                {"vat_basis_points": rate, "amount": amount} for rate, amount in amounts if amount
            ]
            if micro_kwh.any():
                parts = parts or [{}]
                parts[0] |= {"micro_kwh": micro_kwh, "delta_micro_kwh": int(micro_kwh.sum())}
            for part in parts:
                yield {"day": day, "delta_micro_kwh": 0, "amount": 0, **self.origin[day], **part}
