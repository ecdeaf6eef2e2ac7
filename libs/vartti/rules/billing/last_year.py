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
from vartti.rules.arrays.arrow import real_quarters, table_of, to_lists
from vartti.rules.arrays.records import Records
from vartti.rules.history.readings import SeriesQueries
from vartti.rules.history.series import History

LAST_YEAR = Shape(
    "last_year",
    "A point's month.",
    (
        POINT,
        Column("last_year", array(LONG), "Each day's millionths of a kWh."),
        Column("last_year_pct", array(LONG), "The share of each day's quarters that have a value, rounded down."),
    ),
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
        measured_pct = 100 * (series.quality > MISSING).sum(axis=1) // real_quarters(day).sum(axis=1)
        every = np.ones((len(point_ids), len(days)), bool)
        by_day = {"last_year": series.micro_kwh.sum(axis=1), "last_year_pct": measured_pct}
        lists = {name: to_lists(figures.reshape(every.shape), every) for name, figures in by_day.items()}
        return table_of(LAST_YEAR.arrow_schema, {"metering_point_id": point_ids, **lists})
