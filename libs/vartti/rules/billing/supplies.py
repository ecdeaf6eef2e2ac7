"""Which sales contracts get a bill, for which days, and as of which times."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import OPEN_END, Instant
from vartti.market.datasets import CONTRACTS, PORTFOLIO_MEMBERS, PURCHASES
from vartti.rules.arrays.arrow import Flags, Ints, integers
from vartti.rules.arrays.records import Records, of_kind
from vartti.rules.billing.billed import last_day_long_past
from vartti.rules.billing.month import Month
from vartti.rules.billing.purchases import PURCHASE_COLUMNS, falls_in
from vartti.rules.billing.services import Points
from vartti.rules.billing.units import to_rows
from vartti.rules.history.master import Master
from vartti.rules.history.period_matrix import PeriodMatrix, known_at
from vartti.rules.history.periods import Periods, Reference, reference_periods
from vartti.rules.history.six_week_limit import six_week_limits

MEMBER_COLUMNS = ("portfolio_id", "contract_id", "first_day", "last_day", "load")


class Supplies:
    """A bucket's sales contracts in a month. Every array and list has a row for each."""

    def __init__(self, records: Records, master: pa.Table, points: Points, month: Month, at: Instant) -> None:
        self._month, self._at = month, at
        contracts = PeriodMatrix(known_at(of_kind(master, CONTRACTS), at, "contract_id"), points.ids, month.days)
        self.contracts, self.point = contracts.rows, contracts.point
        self.keys = list(
            zip(*(self.contracts[name].to_pylist() for name in ("metering_point_id", "contract_id")), strict=True)
        )
        holds = contracts.days_of_rows()
        self.on = holds & points.consuming[self.point]
        """By day: whether it holds, and its point is one of consumption."""
        self.producing = holds & points.producing[self.point]

        self.purchases: dict[tuple[str, str], list[Row]] = defaultdict(list)
        """The month's, by point and contract. They are billed even where a contract has no days."""
        for purchase in to_rows(records[PURCHASES], ("metering_point_id", *PURCHASE_COLUMNS)):
            if falls_in(purchase, month):
                self.purchases[purchase["metering_point_id"], purchase["contract_id"]].append(purchase)
        self.portfolios: dict[str, dict[str, Periods[Reference]]] = defaultdict(dict)
        """The memberships of each contract."""
        members = to_rows(records[PORTFOLIO_MEMBERS], MEMBER_COLUMNS)
        for (contract_id, portfolio_id), periods in reference_periods(members, "contract_id", "portfolio_id").items():
            self.portfolios[contract_id][portfolio_id] = periods

        bought = np.fromiter(map(self.purchases.__contains__, self.keys), bool)
        has_product = np.asarray(self.contracts["product_id"].is_valid())
        self.billable = has_product & (self.on.any(axis=1) | bought & points.ever_consuming[self.point])

    def times(self, rows: Ints, on: Flags, latest: Ints, master: Master) -> Ints:
        """Gives each day's `latest` time or its six-week limit, and 0 on the days that a bill is not `on`.

        `master` has at least the points in `ending_ids`.
        """
        times, days = np.tile(latest, (len(rows), 1)), np.array(self._month.days)
        for place, row in enumerate(rows.tolist()):
            if (point_id := self.keys[row][0]) in master.contracts:
                limits = six_week_limits(master, self._month.parameters, point_id, days[on[place]].tolist(), self._at)
                times[place, on[place]] = list(limits)
        return np.minimum(times, latest) * on


def ending_ids(master: pa.Table, month: Month, at: Instant) -> pa.ChunkedArray:
    """Finds the points where a contract ends, or ends another, so that the six-week limit may bear on the month."""
    contracts = of_kind(master.select(["dataset", "metering_point_id", "first_day", "last_day"]), CONTRACTS)
    ends = np.array([integers(contracts["first_day"], OPEN_END) - 1, integers(contracts["last_day"], OPEN_END)])
    long_ago = last_day_long_past(month.parameters, at)
    return contracts["metering_point_id"].filter(((ends >= month.first_day) & (ends <= long_ago)).any(axis=0))
