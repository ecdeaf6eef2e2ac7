"""Claims: pairs of series that a correction run compares, and the rows that their difference gives."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import Day, Instant
from vartti.rules.arrays.arrow import Ints
from vartti.rules.billing.charges import ENERGY, priced_by_the_meter
from vartti.rules.billing.notes import NO_PRICE, WAITING
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.series_batch import PendingSeries
from vartti.rules.billing.units import PARTS_IN_PICO
from vartti.rules.billing.use import SalesUse
from vartti.rules.corrections.by_charge import ChargeChange
from vartti.rules.corrections.errors import ChangedDay
from vartti.rules.corrections.month_context import MonthContext
from vartti.rules.corrections.network_flows import Flows, use_of
from vartti.rules.corrections.row_kinds import CorrectionRow


def _is_billed_in_this_run(context: MonthContext, row: Row) -> bool:
    return context.run.is_for(context.run.biller_of(row))


def _waived(context: MonthContext, row: Row, day: Day, change: Ints) -> Iterator[Row]:
    if change.any() and _is_billed_in_this_run(context, row):
        yield CorrectionRow.WAIVED.row(
            row, day=day, delta_micro_kwh=int(change.sum()), sender_id=context.run.biller_of(row)
        )


class EnergyClaim(NamedTuple):
    """The energy of one day, on one ground."""

    product_id: str | None
    price_micro_eur_kwh: int | None
    """If given, it holds in place of the product."""
    row: Row
    new: PendingSeries
    old: PendingSeries
    rebilled: tuple[PendingSeries, Instant] | None = None
    """If billing the month again would replace `old`: with which series, and the time that it is as of."""


def priced(claims: Sequence[EnergyClaim], context: MonthContext) -> Iterator[Row]:
    """Prices the claims whose two series differ. They are priced together, since they are many and small."""
    claims = [
        claim for claim in claims if claim.new != claim.old and (claim.new.micro_kwh != claim.old.micro_kwh).any()
    ]
    if not claims:
        return
    changes = np.array([claim.new.micro_kwh - claim.old.micro_kwh for claim in claims])
    days = np.array([[claim.row["day"]] for claim in claims])
    tariff = context.tariffs.sales([claim.product_id for claim in claims], days)
    use = SalesUse(tariff, context.month, tariff.known, changes)
    billed = SalesUse(tariff, context.month, tariff.known, np.array([claim.old.micro_kwh for claim in claims]))
    on_product = list(zip(*(priced_by_the_meter(BillRow.ENERGY, side) for side in (billed, use)), strict=True))
    for place, (product_id, price, row, _, old, rebilled) in enumerate(claims):
        if context.waivers.waive(row, row["day"]):
            yield from _waived(context, row, row["day"], changes[place, 0])
        elif price is None and not tariff.known[place, 0]:
            yield CorrectionRow.UNPRICED.row(row, subject_id=product_id, micro_kwh=changes[place, 0])
        elif _is_billed_in_this_run(context, row):
            day, change = row["day"], changes[place, 0]
            if price is None and use.unpriced[place, 0]:
                context.notes.add(NO_PRICE, days=[day])
            if price is None:
                charges = [ChargeChange.of_a_day(before, more, place) for before, more in on_product]
            else:
                old_sum, delta, parts = int(old.micro_kwh.sum()), int(change.sum()), price * PARTS_IN_PICO
                charges = [ChargeChange(ENERGY, old_sum, old_sum * parts, delta, delta * parts)]
            due = {"vat_basis_points": int(context.month.vat_basis_points("energy", day))}
            context.by_charge.add(row, due["vat_basis_points"], charges)
            if rebilled and (rebilled[0].micro_kwh != old.micro_kwh).any():
                due["changed_at"] = context.now.newest_before(row["metering_point_id"], day, rebilled[1])
            yield CorrectionRow.DUE.row(row, **due, amount=sum(charge.amount for charge in charges), micro_kwh=change)


class NetworkClaim(NamedTuple):
    """The network service of a contract's month, on one ground."""

    row: Row
    new: Flows
    old: Flows
    times: Sequence[Instant] | None
    """Those of the new series, if billing the month again would take the change in."""

    def rows(self, context: MonthContext) -> Iterator[Row]:
        """Yields each changed day's energy, and the change in the month's charges."""
        service, month = self.new.service, context.month
        for at in np.flatnonzero(self.new.waived).tolist() if self.new.billed else ():
            unwaived = self.new.used.micro_kwh[at] - self.old.used.micro_kwh[at]
            yield from _waived(context, self.row, service.days[at], unwaived)
        change = self.new.used_micro_kwh() - self.old.used_micro_kwh()
        changed = np.flatnonzero((change | (self.new.net_micro_kwh() - self.old.net_micro_kwh())).any(axis=1)).tolist()
        if not changed:
            return
        product_id, point_id = service.contract["product_id"], service.contract["metering_point_id"]
        use = use_of([self.new, self.old], context.tariffs)
        if not use.tariff.known.all():
            for at in changed:
                yield CorrectionRow.UNPRICED.row(
                    self.row, subject_id=product_id, day=service.days[at], micro_kwh=change[at]
                )
        elif _is_billed_in_this_run(context, self.row):
            row = dict(self.row)
            if self.times:
                row["changed_at"] = min(
                    context.now.newest_before(point_id, service.days[at], self.times[at]) for at in changed
                )
            for at in changed:
                yield CorrectionRow.DUE.row(row, day=service.days[at], micro_kwh=change[at].copy())
            charges = [ChargeChange.of_a_month(priced, changed) for priced in priced_by_the_meter(BillRow.NETWORK, use)]
            rate, amount = int(month.vat_basis_points("network", service.days[-1])), sum(one.amount for one in charges)
            context.by_charge.add(row, rate, charges)
            yield CorrectionRow.DUE.row(row, day=month.first_day, vat_basis_points=rate, amount=amount)


class Waiting(NamedTuple):
    """A day of a month that waits for its bill."""

    new: PendingSeries
    at_close: PendingSeries

    def rows(self, context: MonthContext) -> Iterator[Row]:
        if (self.new.micro_kwh != self.at_close.micro_kwh).any():
            context.notes.add(WAITING, context.month.name)
        return iter(())


Claim: TypeAlias = EnergyClaim | NetworkClaim | ChangedDay | Waiting
