"""The days on which a new bill keeps the series that an earlier one had, so that what is waived stays waived."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import Day, day_at
from vartti.market.datasets import WAIVERS
from vartti.rules.arrays.arrow import Flags, Ints, plain_rows, to_lists
from vartti.rules.arrays.packed import packed
from vartti.rules.arrays.records import Records
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.earlier import EarlierBills, Histories
from vartti.rules.billing.tariffs import Tariffs
from vartti.rules.billing.units import Columns, to_rows
from vartti.rules.billing.waivers import WAIVER_COLUMNS, Waivers
from vartti.rules.history.readings import Series
from vartti.rules.revisions import BILLS_IN_FORCE_REVISION


class Kept(NamedTuple):
    """What some bills keep. Every array has a row for each."""

    sources: Ints
    """By day: the attempt of the billing whose series the bill has, or 0 for the present one."""
    waived_micro_kwh: Ints

    def columns(self) -> Columns:
        if not (keeping := self.sources.any(axis=1)).any():
            return {}
        sources = packed(to_lists(self.sources, np.ones(self.sources.shape, bool))).to_pylist()
        return {
            "kept_from": [source if keeps else None for source, keeps in zip(sources, np.ravel(keeping), strict=True)],
            "waived_micro_kwh": pa.array(self.waived_micro_kwh, mask=~keeping),
        }


class Keeper:
    """Puts earlier bills' series into a bucket's new bills."""

    def __init__(
        self, billing: Billing, earlier: Sequence[Billing], tariffs: Tariffs, versions: pa.Table, records: Records
    ) -> None:
        self._billing, self._catalogue, self._days = billing, tariffs.catalogue, tariffs.month.days
        self._tables = versions, records.table
        self._earlier = EarlierBills(records, billing.month, earlier)
        self._successor = partial(billing.successions.on, day=day_at(billing.as_of))
        self._waivers = Waivers(to_rows(records[WAIVERS], WAIVER_COLUMNS), self._successor, self._billers)

    @cached_property
    def _histories(self) -> Histories:
        return Histories(*self._tables, self._catalogue.parameters)

    def keep(
        self, part: str, contracts: pa.Table, sender_ids: Sequence[str | None], on: Flags, used: Series, frozen: bool
    ) -> Kept:
        """Changes some bills' series in place, on the days that they are `on`.

        A waived day keeps the series that its customer was last billed, unless the bill's waived energy fell in all
        (docs/billing.md). If `frozen`, every day first gets the series of its contract's bill in force.
        """
        billed, waived = np.zeros(on.shape, np.int64), np.zeros(on.shape, np.int64)
        if not self._earlier.billings:
            return Kept(waived, waived[:, 0])
        bills = plain_rows(contracts.select(["metering_point_id", "contract_id", "customer_id"]))
        for place, bill in enumerate(bills):
            days = [day for day, is_on in zip(self._days, on[place], strict=True) if is_on]
            if frozen:
                billed[place, on[place]] = [self._in_force(part, bill, day) for day in days]
            if self._waivers.bear_on(bill["metering_point_id"]):
                account = {**bill, "part": part, "sender_id": sender_ids[place]}
                waived[place, on[place]] = [self._last_billed(account, day) for day in days]
        point_ids = np.array([bill["metering_point_id"] for bill in bills], object)[:, None]
        self.overlay(part, point_ids, np.array(self._days), billed, used)

        kept = Series(used.micro_kwh.copy(), used.quality.copy())
        self.overlay(part, point_ids, np.array(self._days), waived, kept)
        rise = (used.micro_kwh - kept.micro_kwh).sum(axis=(1, 2))
        waived[rise < 0] = 0
        used.micro_kwh[rise >= 0], used.quality[rise >= 0] = kept.micro_kwh[rise >= 0], kept.quality[rise >= 0]
        return Kept(np.where(waived, waived, billed), np.maximum(rise, 0))

    def overlay(self, part: str, point_ids: np.ndarray, days: Ints, sources: Ints, series: Series) -> None:
        """Writes into `series` each point's day as its source billed it. The arrays broadcast to the sources' shape."""
        point_ids, days, _ = np.broadcast_arrays(point_ids, days, sources)
        for attempt in np.unique(sources[sources > 0]).tolist():
            billing, is_from_it = self._earlier.billings[attempt], sources == attempt
            keys = zip(point_ids[is_from_it].tolist(), days[is_from_it].tolist(), strict=True)
            queries = [(*key, self._histories.billed_at(billing, part, *key)) for key in keys]
            series.micro_kwh[is_from_it], series.quality[is_from_it] = self._histories.seen_by(billing).series(queries)

    def _in_force(self, part: str, contract: Row, day: Day) -> int:
        bills = self._earlier.in_force(part, contract["metering_point_id"])
        spanning = (bill for bill in bills if bill.row["contract_id"] == contract["contract_id"] and bill.spans(day))
        return next((bill.source(day) for bill in spanning), 0)

    def _last_billed(self, account: Row, day: Day) -> int:
        """Finds the billing whose series a day's customer was last billed, if the day is waived."""
        if not (loads := [waiver["first_load"] for waiver in self._waivers.covering(account, day)]):
            return 0
        customer_id = self._successor(account["customer_id"])
        bills = [
            bill
            for bill in self._earlier.made(account["part"], account["metering_point_id"])
            if bill.spans(day) and self._successor(bill.row["customer_id"]) == customer_id
        ]
        # Earlier rules billed a month again in spite of the waiver, which the next bill thus mends.
        while bills[1:] and (last := bills[-1].billing).revision < BILLS_IN_FORCE_REVISION:
            if last.last_load < min(loads):
                break
            bills.pop()
        return bills[-1].source(day) if bills else 0

    def _billers(self, account: Row, day: Day) -> set[str | None]:
        """Names the parties whose waiver holds: the bill's sender, and whoever would send its corrections."""
        if account["part"] == "energy":
            return {self._successor(account["sender_id"])}
        master, as_of = self._histories.seen_by(self._billing).master, self._billing.as_of
        point = master.point(account["metering_point_id"], day, as_of)
        assert point is not None
        holders = (self._catalogue.area_dso(point.grid_area_id, when) for when in (day, day_at(as_of)))
        return {account["sender_id"], *holders}
