"""The night's kernel. It reads the touched days once, for what they owe and for the lists of their changes."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyarrow as pa

from vartti.common.schema import TEXT, Column, Shape
from vartti.market.calendar import END_OF_TIME
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import columns_of, table_of
from vartti.rules.arrays.records import Records
from vartti.rules.history.series import History
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions
from vartti.rules.settlement.changes import CHANGES, meter_changes
from vartti.rules.settlement.debts import debts_of, point_days_of
from vartti.rules.settlement.ledger import WANTED
from vartti.rules.settlement.series_changes import SERIES_CHANGES, series_changes
from vartti.rules.settlement.shapes import OWED

_COLUMNS = {column.name: column for shape in (OWED, CHANGES, SERIES_CHANGES) for column in shape.columns}
NIGHT = Shape(
    "night",
    "Rows for two tables.",
    (Column("dataset", TEXT, "owed or changes."), *_COLUMNS.values()),
)


@dataclass(frozen=True)
class NightKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]
    successions: Successions = NO_SUCCESSIONS

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        """Gives the `WANTED` point-days' debts, and the changes of those that are to be `listed`."""
        history = History(versions, records.table, self.load_numbers, self.parameters, self.successions)
        wanted = records[WANTED]
        listed = wanted.filter(wanted["listed"]).select(["metering_point_id", "day"])
        keys = set(point_days_of(listed))
        parts = (
            # As of the end of time, which is as of any cutoff after the last registration.
            (OWED.name, debts_of(history, END_OF_TIME, set(point_days_of(wanted))).to_rows()),
            (CHANGES.name, meter_changes(history, keys)),
            (CHANGES.name, series_changes(history, keys)),
            (CHANGES.name, listed),  # the bare keys replace earlier nights' rows even where no change is left
        )
        return pa.concat_tables(
            table_of(NIGHT.arrow_schema, {"dataset": pa.repeat(name, len(rows)), **columns_of(rows)})
            for name, rows in parts
        )
