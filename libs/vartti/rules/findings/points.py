"""The kernel that looks at each point: its values, and whether its meter suits its contract."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import RowKind
from vartti.market.calendar import END_OF_TIME, Span
from vartti.market.datasets import DIRECTION
from vartti.market.quality import UNCERTAIN
from vartti.rules.arrays.arrow import real_quarters
from vartti.rules.arrays.records import Records
from vartti.rules.findings.finding import Finding, findings_table
from vartti.rules.findings.series import CheckedDays, series_findings
from vartti.rules.history.layout import Layout, ids_where, of_points
from vartti.rules.history.master import NOTHING, Master, in_precedence
from vartti.rules.history.period_matrix import NONE
from vartti.rules.history.readings import Readings, SeriesQueries
from vartti.rules.history.spans import common, day_count, held

EARLIER = RowKind("earlier")
"""The last night's findings."""


@dataclass(frozen=True)
class PointFindingsKernel:
    checked: CheckedDays
    load_numbers: Mapping[int, int]
    spot_days: Mapping[str, Sequence[Span]]
    """By sales product."""

    def __call__(self, versions: pa.Table, others: Records) -> pa.Table:
        rows, earlier = in_precedence(others.table, self.load_numbers), others[EARLIER]
        in_order = _in_order(self.checked, versions, rows, self.load_numbers)
        special = (
            earlier["metering_point_id"],  # also those of which another day is read
            ids_where(rows, pc.field("method") == "load_profile"),
            ids_where(versions, pc.field(DIRECTION[0]).is_valid()),
        )
        passed = in_order.filter(pc.invert(of_points(in_order, *special)))["metering_point_id"]
        versions, rows = (table.filter(pc.invert(of_points(table, passed))) for table in (versions, rows))
        master = Master(rows, self.load_numbers)
        of_series = series_findings(self.checked, versions, earlier, master, self.load_numbers)
        return findings_table([*of_series, *self._spot_without_interval_meter(master)])

    def _spot_without_interval_meter(self, master: Master) -> Iterator[Finding]:
        """Finds spot contracts on load-profile points, since the spot terms require an interval meter."""
        for point_id, timeline in master.points.items():
            profiled = [span for span, point in held(timeline.as_of(END_OF_TIME)) if point.method == "load_profile"]
            if not profiled:
                continue
            for span, contract in held(master.contracts.get(point_id, NOTHING).as_of(END_OF_TIME)):
                message = (
                    f"Its product {contract.product_id} follows the spot price, but point {point_id} has no interval "
                    "meter. Change the product or the meter."
                )
                for days in common(common([span], profiled), self.spot_days.get(contract.product_id or "", ())):
                    yield Finding("spot_without_interval_meter", "warning", contract.contract_id, days, message)


def _in_order(checked: CheckedDays, versions: pa.Table, master: pa.Table, load_numbers: Mapping[int, int]) -> pa.Table:
    """Lists the points that have a row, a contract and sure values on every checked day. Most do, and need no more."""
    point_ids, point, days = (readings := Readings(versions, load_numbers)).point_days()
    ids = pa.array(point_ids, pa.string())
    layout = Layout(master, ids, END_OF_TIME)
    quality = readings.as_of(SeriesQueries(point_ids, point, days, np.full(len(days), END_OF_TIME))).quality
    is_sure = ((quality > UNCERTAIN) == real_quarters(days)).all(axis=1)
    is_good = is_sure & (layout.points.on(point, days) != NONE) & (layout.contracts.on(point, days) != NONE)
    good_days = np.bincount(point[is_good], minlength=len(ids))
    return pa.table({"metering_point_id": ids.filter(good_days == day_count(checked.days))})
