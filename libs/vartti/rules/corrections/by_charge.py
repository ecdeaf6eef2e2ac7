"""Splits a correction by the bill's charges, and sets what was billed beside each. It changes no amount."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from vartti.common.schema import Row
from vartti.market.calendar import Day
from vartti.market.money import divide_rounding
from vartti.rules.billing.charges import TRANSFER, Charge, Priced, Unit
from vartti.rules.billing.shapes import BILL_LINES
from vartti.rules.billing.units import PARTS_IN_PICO, PICOS_IN_CENT, cents, kernel_name, worth
from vartti.rules.corrections.row_kinds import ACCOUNT_COLUMNS, CorrectionRow

BILL_COLUMNS = ("number", "kwh", "priced_micro_kwh", *BILL_LINES)
"""Those that the earlier bills need here, besides `EARLIER_COLUMNS`."""
_FIGURES = ("billed_micro_kwh", "billed_amount", "delta_micro_kwh", "amount")


class ChargeChange(NamedTuple):
    """A charge on some days: as it was billed, and its change. One that is not by the kWh has no energy."""

    charge: Charge
    billed_micro_kwh: int
    billed_amount: int
    delta_micro_kwh: int
    amount: int

    @classmethod
    def of_a_day(cls, billed: Priced, change: Priced, place: int) -> "ChargeChange":
        sides = ((int(side.quantity[place].sum()), side.parts[place]) for side in (billed, change))
        return cls(change.charge, *(figure for side in sides for figure in side))

    @classmethod
    def of_a_month(cls, priced: Priced, changed: Sequence[int]) -> "ChargeChange":
        """Takes a new bill and an old one. Only the `changed` days are sure to have been read."""
        new, old = priced.parts
        if priced.charge.unit is not Unit.KWH:
            return cls(priced.charge, 0, old, 0, new - old)
        quantity = priced.quantity[:, changed]
        new_micro_kwh, old_micro_kwh = (int(side.sum()) for side in quantity)
        billed_amount = worth(quantity, priced.price[:, changed])[1] * PARTS_IN_PICO
        return cls(priced.charge, old_micro_kwh, billed_amount, new_micro_kwh - old_micro_kwh, new - old)

    def beside(self, bill: Row) -> "ChargeChange":
        """Puts a whole bill's line in place of the changed days', so that the customer knows the figures."""
        micro_kwh = bill["priced_micro_kwh"] if self.charge is TRANSFER else None
        micro_kwh = bill["micro_kwh"] if micro_kwh is None else micro_kwh
        return self._replace(
            billed_micro_kwh=micro_kwh if self.charge.unit is Unit.KWH else 0,
            billed_amount=(bill[kernel_name(self.charge.column)] or 0) * PICOS_IN_CENT * PARTS_IN_PICO,
        )


class DueByCharge:
    """Gathers what is due in one month, by account, rate of VAT and charge."""

    def __init__(self, first_day: Day) -> None:
        self._first_day = first_day
        self._sums: dict[tuple[Any, ...], Counter[str]] = defaultdict(Counter)
        self._counted_bills: set[tuple[Any, ...]] = set()

    def add(self, claim: Row, vat_basis_points: int, bill: Row | None, changes: Iterable[ChargeChange]) -> None:
        """Takes the biller's own bill for the days, if it has one."""
        account, number = tuple(map(claim.get, ACCOUNT_COLUMNS)), bill and bill["number"]
        if bill and claim["ground"] == "current":  # the other grounds begin where that one ends
            is_counted = (key := (account, bill["contract_id"])) in self._counted_bills
            self._counted_bills.add(key)
            changes = (
                change._replace(billed_micro_kwh=0, billed_amount=0) if is_counted else change.beside(bill)
                for change in changes
            )
        for charge, *figures in changes:
            self._sums[account, vat_basis_points, charge.name, number].update(dict(zip(_FIGURES, figures, strict=True)))

    def rows(self) -> Iterator[Row]:
        for (account, rate, charge, number), sums in self._sums.items():
            whose = dict(zip(ACCOUNT_COLUMNS, account, strict=True), day=self._first_day, vat_basis_points=rate)
            yield CorrectionRow.DUE_BY_CHARGE.row(whose, charge=charge, corrects=[number] * bool(number), **sums)


def charges(whose: Row, due: Iterable[Row], posted: Mapping[int, int]) -> Iterator[Row]:
    """Yields a correction's charges. For each rate of VAT they add up to what is `posted`, in cents.

    What is due and not posted now was posted before, and gets a row with no charge.
    """
    by_rate: dict[int, dict[str | None, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    for row in due:
        by_rate[row["vat_basis_points"]][row["charge"]].update({name: row[name] for name in _FIGURES})
    for rate in sorted({*by_rate, *posted}):
        sums, amount = by_rate[rate], posted.get(rate, 0)
        if before := amount - sum(figures["amount"] for figures in sums.values()):
            sums[None]["amount"] = before
        net = {charge: cents(figures["amount"], PARTS_IN_PICO) for charge, figures in sums.items()}
        # The correction is rounded once, so its largest charge takes what the others leave.
        largest = max(sums, key=lambda charge: (abs(sums[charge]["amount"]), charge or ""))
        net[largest] += cents(amount, PARTS_IN_PICO) - sum(net.values())
        for charge, figures in sums.items():
            if figures["billed_amount"] or figures["amount"]:
                yield CorrectionRow.CHARGES.row(
                    whose,
                    **{name: figures[name] for name in ("billed_micro_kwh", "delta_micro_kwh")},
                    vat_basis_points=rate,
                    charge=charge,
                    billed_cents=cents(figures["billed_amount"], PARTS_IN_PICO),
                    net_cents=net[charge],
                    change_price=_mean_price(figures["amount"], figures["delta_micro_kwh"]),
                )


def _mean_price(amount: int, micro_kwh: int) -> int | None:
    """Gives none where energy has only moved between prices, and so changed by little or nothing."""
    price = divide_rounding(amount if micro_kwh > 0 else -amount, abs(micro_kwh) * PARTS_IN_PICO or 1)
    return price if micro_kwh and abs(price) < 2**63 else None
