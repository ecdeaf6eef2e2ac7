"""Builds a kernel's two tables from a few plain rows."""

from decimal import Decimal

import numpy as np
import pyarrow as pa

from tests.rules.records import fetched
from vartti.config.load import load_conf
from vartti.lake.tables.inputs import RECORDS, VERSIONS
from vartti.market.calendar import QUARTER, midnight, parse_day, parse_instant
from vartti.market.quality import OK
from vartti.rules.arrays.packed import packed
from vartti.rules.history.prices import Prices
from vartti.rules.history.series import History

PARAMETERS = load_conf().parameters
LONG_AGO = parse_instant("2010-01-01T00:00Z")
LOADS = {1: 1, 2: 2}


def as_stored(micro_kwh):
    return packed(pa.array([list(micro_kwh)], pa.list_(pa.int64())))[0].as_py()


class Bucket:
    def __init__(self, day="2024-05-10"):
        self.day = parse_day(day)
        self.close = PARAMETERS.close(self.day)
        self._versions, self._records = [], []

    def reading(self, point, micro_kwh, at=LONG_AGO, first_quarter=0, qualities=None, attempt=1, **columns):
        row = {"metering_point_id": point, "day": self.day, "attempt": attempt, "registered_at": at}
        row |= {"resolution_min": 15, "first_quarter": first_quarter, "micro_kwh": as_stored(micro_kwh)}
        self._versions.append({**row, "qualities": qualities or str(OK) * len(micro_kwh), **columns})

    def record(self, dataset, at=LONG_AGO, **columns):
        row = {"dataset": dataset, "attempt": 1, "registered_at": at, "cancelled": False, "first_day": 0}
        self._records.append(row | columns)

    def point(self, point, kind="consumption", **columns):
        usual = {"grid_area_id": "area", "method": "interval", "high_voltage": False, "disconnected": False}
        self.record("metering_points", metering_point_id=point, kind=kind, **(usual | columns))

    def contract(self, point, contract="first", supplier="supplier", customer="customer", **columns):
        parties = {"supplier_id": supplier, "customer_id": customer}
        self.record("contracts", metering_point_id=point, contract_id=f"{point}/{contract}", **parties, **columns)

    def community(self, model, surplus_point, shares_pct, name="community"):
        self.record("communities", community_id=name, model=model, surplus_point_id=surplus_point)
        for point, pct in shares_pct.items():
            self.record("community_members", community_id=name, metering_point_id=point, share_pct=pct and Decimal(pct))

    def tables(self):
        return (
            pa.Table.from_pylist(self._versions, VERSIONS.arrow_schema),
            pa.Table.from_pylist(self._records, RECORDS.arrow_schema),
        )

    def inputs(self):
        versions, records = self.tables()
        return versions, fetched(records)

    def history(self):
        return History(*self.tables(), LOADS, PARAMETERS)

    def series(self, *points):
        return self.history().series([(point, self.day, self.close) for point in points])

    def prices(self, cents_mwh):
        """From the day's first quarter on. There are none after these."""
        cents = np.zeros(100, np.int64)
        cents[: len(cents_mwh)] = cents_mwh
        return Prices(midnight(self.day) // QUARTER, cents, np.arange(100) < len(cents_mwh))
