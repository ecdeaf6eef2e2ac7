"""Splits a correction by its bill's charges, and sets what was billed beside each. It changes no amount.

The first stage gives what is due by charge and month, and the bills' own lines. A run stores the former for the months
that it posts, and the next takes that off.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from vartti.common.schema import Row
from vartti.market.calendar import Day
from vartti.market.money import divide_rounding
from vartti.rules.billing.charges import TRANSFER, Charge, Priced, Unit, charges_on
from vartti.rules.billing.shapes import BILL_LINES
from vartti.rules.billing.units import PARTS_IN_PICO, PICOS_IN_CENT, cents, kernel_name, worth
from vartti.rules.corrections.row_kinds import ACCOUNT_COLUMNS, CorrectionRow

BILL_COLUMNS = ("number", "kwh", "priced_micro_kwh", *BILL_LINES)
"""Those that the earlier bills need here, besides `EARLIER_COLUMNS`."""
_BILLED, _CHANGE = ("billed_micro_kwh", "billed_amount"), ("delta_micro_kwh", "amount")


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


class DueByCharge:
    """Gathers what is due in one month, by account, rate of VAT and charge."""

    def __init__(self, first_day: Day) -> None:
        self._first_day = first_day
        self._sums: dict[tuple[Any, ...], Counter[str]] = defaultdict(Counter)

    def add(self, claim: Row, vat_basis_points: int, changes: Iterable[ChargeChange]) -> None:
        account = tuple(map(claim.get, ACCOUNT_COLUMNS))
        for charge, *figures in changes:
            self._sums[account, vat_basis_points, charge.name].update(
                dict(zip(_BILLED + _CHANGE, figures, strict=True))
            )

    def rows(self) -> Iterator[Row]:
        for (account, rate, charge), sums in self._sums.items():
            whose = dict(zip(ACCOUNT_COLUMNS, account, strict=True), day=self._first_day, vat_basis_points=rate)
            yield CorrectionRow.DUE_BY_CHARGE.row(whose, charge=charge, **sums)


def lines_of(bill: Row, sender_id: str | None) -> Iterator[Row]:
    """Yields those of a bill's lines that rest on the meter."""
    whose = {name: bill[name] for name in ("metering_point_id", "customer_id", "first_day", "last_day")}
    whose |= {"part": bill["subject"], "sender_id": sender_id, "corrects": [bill["number"]] * bool(bill["number"])}
    for charge in (charge for charge in charges_on(bill["subject"]) if charge.unit in (Unit.KWH, Unit.KW)):
        micro_kwh = bill["priced_micro_kwh"] if charge is TRANSFER else None if charge.unit is Unit.KWH else 0
        yield CorrectionRow.BILLED.row(
            whose,
            charge=charge.name,
            billed_micro_kwh=bill["micro_kwh"] if micro_kwh is None else micro_kwh,
            billed_amount=(bill[kernel_name(charge.column)] or 0) * PICOS_IN_CENT * PARTS_IN_PICO,
        )


class PostedMonth(NamedTuple):
    """What is known by charge of a month in which an account gets a posting."""

    due: Sequence[Row]
    before: Sequence[Row]
    """What was due when the month was last posted."""
    billed: Sequence[Row] | None
    """The lines that those are changes of, if they are known."""

    @classmethod
    def on_changed_days(
        cls, due: Sequence[Row], before: Sequence[Row], due_days: Collection[Day], earlier_days: Collection[Day]
    ) -> "PostedMonth":
        """With no bill to go by, takes what was billed from the side that has all the other's days."""
        side = due if set(earlier_days) <= set(due_days) else before if set(due_days) <= set(earlier_days) else ()
        return cls(due, before, side or None)


def charges(whose: Row, months: Sequence[PostedMonth], posted: Mapping[int, int]) -> Iterator[Row]:
    """Yields a correction's charges. For each rate of VAT they add up to what is `posted`, in cents.

    An earlier release stored no charges, so what it posted is taken off in a row with none.
    """
    by_rate = _by_rate_and_charge(months)
    is_known = all(month.billed is not None for month in months)
    for rate in sorted({*by_rate, *posted}):
        sums, amount = by_rate[rate], posted.get(rate, 0)
        if unsplit := amount - sum(figures["amount"] for figures in sums.values()):
            sums[None]["amount"] = unsplit
        net = {charge: cents(figures["amount"], PARTS_IN_PICO) for charge, figures in sums.items()}
        # The correction is rounded once, so its largest charge takes what the others leave.
        largest = max(sums, key=lambda charge: (abs(sums[charge]["amount"]), charge or ""))
        net[largest] += cents(amount, PARTS_IN_PICO) - sum(net.values())
        for charge, figures in sums.items():
            if figures["billed_amount"] or figures["amount"]:
                yield CorrectionRow.CHARGES.row(
                    whose,
                    vat_basis_points=rate,
                    charge=charge,
                    billed_micro_kwh=figures["billed_micro_kwh"] if is_known else None,
                    billed_cents=cents(figures["billed_amount"], PARTS_IN_PICO) if is_known else None,
                    delta_micro_kwh=figures["delta_micro_kwh"],
                    net_cents=net[charge],
                    change_price=_mean_price(figures["amount"], figures["delta_micro_kwh"]),
                )


def _by_rate_and_charge(months: Sequence[PostedMonth]) -> dict[int, dict[str | None, Counter[str]]]:
    """What has been billed so far is the bills' lines and the earlier corrections."""
    sums: dict[int, dict[str | None, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    for due, before, billed in months:
        for row in due:
            sums[row["vat_basis_points"]][row["charge"]].update({name: row[name] for name in _CHANGE})
        for row in before:
            figures = sums[row["vat_basis_points"]][row["charge"]]
            figures.subtract({name: row[name] for name in _CHANGE})
            figures.update({name: row[change] for name, change in zip(_BILLED, _CHANGE, strict=True)})
        for changed in [*due, *before][:1]:
            for row in billed or ():
                sums[changed["vat_basis_points"]][row["charge"]].update({name: row[name] for name in _BILLED})
    return sums


def _mean_price(amount: int, micro_kwh: int) -> int | None:
    """Gives none where energy has only moved between prices, and so changed by little or nothing."""
    price = divide_rounding(amount if micro_kwh > 0 else -amount, abs(micro_kwh) * PARTS_IN_PICO or 1)
    return price if micro_kwh and abs(price) < 2**63 else None
