"""A bucket's master data: every version of its points, contracts and communities."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.market import datasets
from vartti.market.calendar import Day, Instant
from vartti.rules.arrays.arrow import Ints, integers, values
from vartti.rules.arrays.records import of_kind
from vartti.rules.history.periods import R, Registered, Timeline
from vartti.rules.history.precedence import MASTER_PRECEDENCE, lexsort_keys
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions


@dataclass(slots=True)
class Point(Registered):
    grid_area_id: str
    kind: str
    method: str
    high_voltage: bool
    disconnected: bool
    connection_id: str | None
    plant_kva: Decimal | None
    paired_point_id: str | None
    from_grid_area_id: str | None
    netted: bool | None


@dataclass(slots=True)
class Contract(Registered):
    contract_id: str
    supplier_id: str
    customer_id: str
    customer_kind: str
    product_id: str | None

    @property
    def key(self) -> Hashable:
        return self.contract_id


@dataclass(slots=True)
class BalanceSupplier(Registered):
    supplier_id: str | None


@dataclass(slots=True)
class CommunityTerms(Registered):
    model: str
    surplus_point_id: str


@dataclass(slots=True)
class Membership(Registered):
    share_pct: Decimal | None


_ROW_TYPES = (Point, Contract, BalanceSupplier, CommunityTerms, Membership)
MASTER_COLUMNS = (
    "dataset", "metering_point_id", "community_id", "stated_at",
    *dict.fromkeys(field.name for row_type in _ROW_TYPES for field in fields(row_type)),
)  # fmt: skip
"""What the kernel reads of the table `records`."""

NOTHING: Timeline[Any] = Timeline()


def counting(rows: pa.Table, load_numbers: Mapping[int, int]) -> tuple[pa.Table, Ints]:
    """Keeps the rows of the loads that count, and gives the load of each."""
    attempts, position = np.unique(integers(rows["attempt"]), return_inverse=True)
    loads = np.array([load_numbers.get(int(attempt), 0) for attempt in attempts], np.int64)[position]
    return (rows, loads) if loads.all() else (rows.filter(loads > 0), loads[loads > 0])


def in_precedence(rows: pa.Table, load_numbers: Mapping[int, int]) -> pa.Table:
    """Sorts the master rows that count, each after those that it beats."""
    rows, loads = counting(rows.select(MASTER_COLUMNS), load_numbers)
    # The contract's id breaks the last tie, so that the order of rows in storage never matters.
    by_contract = integers(pc.rank(rows["contract_id"].combine_chunks(), sort_keys="ascending"))
    return rows.take(np.lexsort([by_contract, *lexsort_keys(MASTER_PRECEDENCE, rows, loads)]))


class Master:
    def __init__(
        self, rows: pa.Table, load_numbers: Mapping[int, int], successions: Successions = NO_SUCCESSIONS
    ) -> None:
        self.successions = successions
        rows = in_precedence(rows, load_numbers)
        registrations = zip(values(rows["metering_point_id"]), values(rows["registered_at"]), strict=True)
        self._last_registered = {point_id: at for point_id, at in registrations if at is not None}
        self.points = _timelines(of_kind(rows, datasets.METERING_POINTS), Point, "metering_point_id")
        self.contracts = _timelines(of_kind(rows, datasets.CONTRACTS), Contract, "metering_point_id")
        self.balance_suppliers = _timelines(
            of_kind(rows, datasets.BALANCE_SUPPLIERS), BalanceSupplier, "metering_point_id"
        )
        self.communities = _timelines(of_kind(rows, datasets.COMMUNITIES), CommunityTerms, "community_id")
        self.memberships = _timelines(
            of_kind(rows, datasets.COMMUNITY_MEMBERS), Membership, "community_id", "metering_point_id"
        )

    def point(self, point_id: str, day: Day, at: Instant) -> Point | None:
        return self.points.get(point_id, NOTHING).as_of(at).on(day)

    def contract(self, point_id: str, day: Day, at: Instant) -> Contract | None:
        return self.contracts.get(point_id, NOTHING).as_of(at).on(day)

    def stated_balance(self, point_id: str, day: Day, at: Instant) -> BalanceSupplier | None:
        return self.balance_suppliers.get(point_id, NOTHING).as_of(at).on(day)

    def balance_supplier(self, point_id: str, day: Day, at: Instant, contract: Contract | None = None) -> str | None:
        """Gives whose balance a point is in: by `balance_suppliers`, else by the given contract or the day's."""
        row = self.stated_balance(point_id, day, at) or contract or self.contract(point_id, day, at)
        return row.supplier_id if row else None

    def unchanged_since(self, point_id: str, at: Instant) -> bool:
        return bool(self._last_registered.get(point_id, -1) < at)

    def newest_before(self, point_id: str, at: Instant) -> Instant:
        """Gives the last registration of the point's own master data before an instant, or 0."""
        histories = (self.points, self.contracts, self.balance_suppliers)
        return max(timelines.get(point_id, NOTHING).newest_before(at) for timelines in histories)


def _timelines(rows: pa.Table, row_type: type[R], *entity: str) -> dict[Any, Timeline[R]]:
    ids = [values(rows[name]) for name in entity]
    typed = map(row_type, *(values(rows[field.name]) for field in fields(row_type)))
    grouped = defaultdict(list)
    for key, row in zip(ids[0] if len(ids) == 1 else zip(*ids, strict=True), typed, strict=True):
        grouped[key].append(row)
    return {key: Timeline(versions) for key, versions in grouped.items()}
