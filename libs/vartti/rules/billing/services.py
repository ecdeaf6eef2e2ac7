"""Who has network service at which point on which days, and whose production counts against it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.market.calendar import Day, Instant
from vartti.market.datasets import METERING_POINTS, NETWORK_CONTRACTS
from vartti.rules.arrays.arrow import Ints
from vartti.rules.arrays.records import Records, of_kind
from vartti.rules.history.period_matrix import NONE, PeriodMatrix, equals, known_at, places

NETWORK_CONTRACT_COLUMNS = (
    "contract_id", "metering_point_id", "customer_id", "customer_kind",
    "product_id", "tax_class", "first_day", "last_day", "load",
)  # fmt: skip
_NO_CONTRACTS = NETWORK_CONTRACTS.arrow_schema.append(pa.field("load", pa.int32())).empty_table()


class Points:
    """All the points that some records name, over some days, as they were known at a time."""

    def __init__(self, records: pa.Table, master: pa.Table, days: Sequence[Day], at: Instant) -> None:
        """Lays the points out by day. `master` is the records' master data, in the order of precedence."""
        self.ids, self.days = pc.unique(records["metering_point_id"]).drop_null(), days
        self.periods = PeriodMatrix(known_at(of_kind(master, METERING_POINTS), at, "first_day"), self.ids, days)
        consumes = equals(self.periods.rows["kind"], "consumption")
        self.consuming = self.periods.spread(consumes, False)
        """Whether it is a consumption point, by point and day."""
        self.producing = self.periods.spread(equals(self.periods.rows["kind"], "production"), False)
        self.ever_consuming = np.isin(np.arange(len(self.ids)), self.periods.point[consumes])
        """Whether it is one on any day at all, by point."""


class OwnPlants(NamedTuple):
    """The days on which a plant is paired with a served point, and has no network contract of its own."""

    contract: Ints
    plant: Ints
    day: Ints
    """Its place among the days."""


class Services:
    """A bucket's network contracts over some days. Every array has a row for each."""

    def __init__(self, contracts: PeriodMatrix, points: Points) -> None:
        self.contracts, self.point = contracts.rows, contracts.point
        self.on = contracts.days_of_rows() & (points.periods.row != NONE)[self.point]
        """By contract and day: whether it holds, and its point is known."""

        rows = points.periods.rows
        paired = np.where(equals(rows["kind"], "production"), places(rows["paired_point_id"], points.ids), NONE)
        meters = points.periods.spread(paired, NONE)
        plant, day = np.nonzero((meters != NONE) & (contracts.row == NONE))
        contract = np.where(points.consuming, contracts.row, NONE)[meters[plant, day], day]
        self.own_plants = OwnPlants(*(column[contract != NONE] for column in (contract, plant, day)))


def network_contracts(records: Records, point_ids: pa.Array, days: Sequence[Day]) -> PeriodMatrix:
    """Lays the network contracts out by point and day."""
    rows = records[NETWORK_CONTRACTS]
    rows = rows.select(NETWORK_CONTRACT_COLUMNS) if len(rows) else _NO_CONTRACTS
    # The id breaks the last tie, so that the order of rows in storage never matters.
    return PeriodMatrix(rows.sort_by([("load", "ascending"), ("contract_id", "ascending")]), point_ids, days)
