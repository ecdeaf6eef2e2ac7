"""The model's loads as the Arrow tables that the product's kernels take. A load's attempt is its number."""

from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pyarrow.compute as pc

from tests.model.clock import DAWN
from tests.simulation.compare import plain
from vartti.common.schema import INT
from vartti.ingest.staging.packing import pack
from vartti.lake.tables.inputs import RECORDS
from vartti.market.calendar import AS_SETTLED, to_datetime
from vartti.market.datasets import DATASETS, MEASUREMENTS
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.prices import Prices
from vartti.rules.history.successions import Successions


def _stored(row):
    values = {column.name: column.default for column in DATASETS[row.dataset].columns} | vars(row)
    if row.registered_at == DAWN:
        values["registered_at"] = to_datetime(AS_SETTLED)
    if row.dataset == "measurements":
        values["quality"] = row.quality or ("missing" if row.kwh is None else "ok")
    decimals = {name: Decimal(v.numerator) / v.denominator for name, v in values.items() if isinstance(v, Fraction)}
    counts = {c.name: int(v) for c in DATASETS[row.dataset].columns if c.type is INT and (v := values[c.name])}
    return values | decimals | counts | {"attempt": row.load}


class Tables:
    """Rows of voided loads stay, as they do in a lake."""

    def __init__(self):
        self._versions, self._records = {}, {}

    def add(self, loads):
        for load in (load for load in loads if load.number not in self._records):
            rows = [_stored(row) for row in load.rows]
            records = [row for row in rows if row["dataset"] != "measurements"]
            self._records[load.number] = pa.Table.from_pylist(records, RECORDS.arrow_schema)
            if values := [row for row in rows if row["dataset"] == "measurements"]:
                versions = pack(pa.Table.from_pylist(values, MEASUREMENTS.arrow_schema))
                versions = versions.append_column("attempt", pa.repeat(load.number, len(versions)))
                stated_at = pa.nulls(len(versions), RECORDS["stated_at"].type.arrow)
                self._versions[load.number] = versions.append_column("stated_at", stated_at)

    @property
    def versions(self):
        return pa.concat_tables(self._versions.values())

    @property
    def records(self):
        return pa.concat_tables(self._records.values())

    def loaded(self, dataset, known):
        """With their `load`."""
        rows = pa.concat_tables(self._records[load.number] for load in known.loads)
        rows = rows.filter(pc.field("dataset") == dataset)
        return rows.append_column("load", rows["attempt"])

    def successions(self, known):
        return Successions.of(plain_rows(self.loaded("successions", known)), load_numbers(known))

    def prices(self, known):
        return Prices.of(self.loaded("prices", known))


def load_numbers(known):
    return {load.number: load.number for load in known.loads}


def rows_of(table):
    return [{column: plain(value) for column, value in row.items()} for row in table.to_pylist()]
