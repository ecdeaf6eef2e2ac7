"""The kernel that sums what points have used, by month."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from vartti.common.schema import LONG, Column, Shape
from vartti.market.calendar import END_OF_TIME, month_of
from vartti.market.datasets import FORECASTS, POINT
from vartti.market.parameters import Parameters
from vartti.market.quality import MISSING
from vartti.rules.arrays.arrow import table_of
from vartti.rules.arrays.records import Records
from vartti.rules.history.series import History

USE = Shape(
    "use",
    "A point's month, or the part of it that one bucket has.",
    (
        POINT,
        FORECASTS["month"],
        Column("used_micro_kwh", LONG, "The newest series, after netting and communities."),
        Column("quarters", LONG, "The quarters that have a value."),
    ),
)


class MonthlyUse(NamedTuple):
    micro_kwh: int
    quarters: int


@dataclass(frozen=True)
class MonthlyUseKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        history = History(versions, records.table, self.load_numbers, self.parameters)
        keys = history.point_days()
        series = history.series([(*key, END_OF_TIME) for key in keys])
        valued = series.quality > MISSING
        days = zip(keys, (series.micro_kwh * valued).sum(axis=1).tolist(), valued.sum(axis=1).tolist(), strict=True)
        months: dict[tuple[str, str], MonthlyUse] = defaultdict(lambda: MonthlyUse(0, 0))
        for (point_id, day), micro_kwh, quarters in days:
            so_far = months[point_id, month_of(day)]
            months[point_id, month_of(day)] = MonthlyUse(so_far.micro_kwh + micro_kwh, so_far.quarters + quarters)
        rows = [(*key, *use) for key, use in months.items()]
        return table_of(USE.arrow_schema, {name: [row[n] for row in rows] for n, name in enumerate(USE.names)})
