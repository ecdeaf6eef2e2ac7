"""The kernel that looks at each point: its values, and whether its meter suits its contract."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from vartti.common.schema import RowKind
from vartti.market.calendar import END_OF_TIME, Span
from vartti.rules.arrays.records import Records
from vartti.rules.findings.finding import Finding, findings_table
from vartti.rules.findings.series import CheckedDays, series_findings
from vartti.rules.history.master import NOTHING, Master
from vartti.rules.history.spans import common, held

EARLIER = RowKind("earlier")
"""The last night's findings."""


@dataclass(frozen=True)
class PointFindingsKernel:
    checked: CheckedDays
    load_numbers: Mapping[int, int]
    spot_days: Mapping[str, Sequence[Span]]
    """By sales product."""

    def __call__(self, versions: pa.Table, others: Records) -> pa.Table:
        master = Master(others.table, self.load_numbers)
        of_series = series_findings(self.checked, versions, others[EARLIER], master, self.load_numbers)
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
