"""Two series that a correction run compares, and the rows that their difference gives."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from vartti.market.calendar import Instant
from vartti.rules.billing.energy import energy_charges
from vartti.rules.billing.network import use_charges
from vartti.rules.billing.notes import NO_PRICE, WAITING
from vartti.rules.billing.series_batch import PendingSeries
from vartti.rules.billing.shapes import PARTS_IN_PICO
from vartti.rules.billing.units import Row
from vartti.rules.corrections.month_context import MonthContext
from vartti.rules.corrections.network_flows import Flows, use_of


def _is_billed_in_this_run(scene: MonthContext, row: Row) -> bool:
    return scene.run.is_for(scene.run.biller(row.get("supplier_id"), row.get("grid_area_id")))


class EnergyClaim(NamedTuple):
    """One day, on one ground."""

    product_id: str | None
    price: int | None
    """If given, it holds in place of the product."""
    row: Row
    new: PendingSeries
    old: PendingSeries
    rebilled: tuple[PendingSeries, Instant] | None = None
    """If billing the month again would replace `old`: with which series, and the time that it is as of."""


def priced(claims: Sequence[EnergyClaim], scene: MonthContext) -> Iterator[Row]:
    """The rows of those whose two series differ. They are priced together, since they are many and small."""
    claims = [one for one in claims if one.new != one.old and (one.new.micro_kwh != one.old.micro_kwh).any()]
    if not claims:
        return
    changes = np.array([claim.new.micro_kwh - claim.old.micro_kwh for claim in claims])
    days = np.array([[claim.row["day"]] for claim in claims])
    tariff = scene.tariffs.sales([claim.product_id for claim in claims], days)
    charges = energy_charges(tariff, changes)
    on_product = charges.energy + charges.margin + charges.balance_fee
    for place, (product_id, price, row, _, old, rebilled) in enumerate(claims):
        if price is None and not tariff.known[place, 0]:
            yield row | {"dataset": "unpriced", "subject_id": product_id}
        elif _is_billed_in_this_run(scene, row):
            day, change = row["day"], changes[place, 0]
            if price is None and charges.unpriced[place, 0]:
                scene.notes.add(NO_PRICE, days=[day])
            picos = on_product[place] if price is None else int(change.sum()) * price
            due = row | {"vat_pct": int(scene.month.vat_pct("energy", day)), "amount": picos * PARTS_IN_PICO}
            if rebilled and (rebilled[0].micro_kwh != old.micro_kwh).any():
                due["changed_at"] = scene.now.newest_before(row["metering_point_id"], day, rebilled[1])
            yield due | {"dataset": "due", "micro_kwh": change}


class NetworkClaim(NamedTuple):
    """A contract's month, on one ground."""

    row: Row
    new: Flows
    old: Flows
    times: Sequence[Instant] | None
    """Those of the new series, if billing the month again would take the change in."""

    def rows(self, scene: MonthContext) -> Iterator[Row]:
        service, month = self.new.service, scene.month
        change = self.new.used.micro_kwh - self.old.used.micro_kwh
        changed = np.flatnonzero((change | (self.new.taken() - self.old.taken())).any(axis=1)).tolist()
        if not changed:
            return
        product_id, point_id = service.contract["product_id"], service.contract["metering_point_id"]
        tariff = scene.tariffs.network([product_id] * 2, np.array([service.days] * 2))
        if not tariff.known.all():
            for at in changed:
                yield self.row | {"dataset": "unpriced", "subject_id": product_id, "day": service.days[at]}
        elif _is_billed_in_this_run(scene, self.row):
            row = self.row | {"dataset": "due"}
            if self.times:
                row["changed_at"] = min(
                    scene.now.newest_before(point_id, service.days[at], self.times[at]) for at in changed
                )
            for at in changed:
                yield row | {"day": service.days[at], "micro_kwh": change[at].copy()}
            charges = use_charges(tariff, use_of([self.new, self.old]), month)
            new, old = (charges.energy + charges.tax) * PARTS_IN_PICO + charges.power_days * (
                PARTS_IN_PICO // len(month.days)
            )
            yield row | {
                "day": month.first_day,
                "vat_pct": int(month.vat_pct("network", service.days[-1])),
                "amount": new - old,
            }


class ChangedDay(NamedTuple):
    """A day on which the customer may have something to be told."""

    row: Row
    new: PendingSeries
    billed: PendingSeries

    def rows(self, scene: MonthContext) -> Iterator[Row]:
        new = self.new.micro_kwh[0]
        change = new - scene.told.get((self.row["metering_point_id"], self.row["day"]), self.billed.micro_kwh[0])
        if change.any() and scene.run.is_for(self.row["sender_id"]):
            yield self.row | {"dataset": "errors", "micro_kwh": new.copy(), "delta_kwh": int(change.sum())}


class Waiting(NamedTuple):
    """A day of a month that waits for its bill."""

    new: PendingSeries
    at_close: PendingSeries

    def rows(self, scene: MonthContext) -> Iterator[Row]:
        if (self.new.micro_kwh != self.at_close.micro_kwh).any():
            scene.notes.add(WAITING, scene.month.name)
        return iter(())


Claim: TypeAlias = EnergyClaim | NetworkClaim | ChangedDay | Waiting
