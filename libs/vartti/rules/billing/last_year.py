"""The kernel that sums a month's days, for the comparison with last year that a bill gives."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vartti.common.schema import LONG, Column, Shape, array
from vartti.market.calendar import Instant, Span
from vartti.market.datasets import POINT
from vartti.market.parameters import Parameters
from vartti.market.quality import MISSING
from vartti.rules.arrays.arrow import table_of, to_lists
from vartti.rules.arrays.records import Records
from vartti.rules.history.readings import SeriesQueries
from vartti.rules.history.series import History

NO_VALUE = -1
LAST_YEAR = Shape(
    "last_year",
    "A point's month.",
    (POINT, Column("last_year", array(LONG), f"Each day's millionths of a kWh, or {NO_VALUE} if it has no value.")),
)


@dataclass(frozen=True)
class LastYearKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]
    month: Span
    as_of: Instant

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        """Sums the settlement series, as a bill does, so that netting and communities make no difference."""
        history = History(versions, records.table, self.load_numbers, self.parameters)
        point_ids, days = history.readings.point_days()[0], np.arange(self.month[0], self.month[1] + 1)
        point, day = (grid.ravel() for grid in np.meshgrid(np.arange(len(point_ids)), days, indexing="ij"))
        series = history.series(SeriesQueries(point_ids, point, day, np.full(len(day), self.as_of)))
        sums = np.where((series.quality > MISSING).any(axis=1), series.micro_kwh.sum(axis=1), NO_VALUE)
        by_day = sums.reshape(len(point_ids), len(days))
        columns = {"metering_point_id": point_ids, "last_year": to_lists(by_day, np.ones(by_day.shape, bool))}
        return table_of(LAST_YEAR.arrow_schema, columns)
