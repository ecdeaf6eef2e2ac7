"""The small reference datasets, which a job fetches to the driver once and all together."""

import threading
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import Shape
from vartti.lake.audit import Audit
from vartti.lake.entries import Load
from vartti.lake.opening import SMALL_DATASETS, small_datasets
from vartti.lake.store import Store
from vartti.lake.tables.inputs import RECORDS
from vartti.lake.tables.table import ATTEMPT
from vartti.market.datasets import Dataset


class Reference:
    """Has the rows of every attempt, counting or not, so that one reading serves all of a job's viewpoints."""

    def __init__(self, store: Store, audit: Audit, at_opening: pa.Table | None) -> None:
        self._store, self._audit, self._lock = store, audit, threading.Lock()
        self._fetched = at_opening
        self._fetched_for: set[int] = set()

    def rows(self, dataset: Dataset, loads: Iterable[Load]) -> pa.Table:
        """Gives some loads' rows of a dataset, with their `attempt` and `load`, in the order of loading."""
        assert dataset in SMALL_DATASETS
        having = [load for load in loads if load.has(dataset)]
        numbers = {attempt: number for load in having for attempt, number in load.numbers.items()}
        shape = Shape(dataset.name, dataset.doc, (ATTEMPT, *dataset.columns))
        rows = self._stored(dataset, having) if having else shape.arrow_schema.empty_table()
        place = pc.index_in(rows["attempt"], pa.array(numbers, pa.int64()))
        rows = rows.append_column("load", pa.array(numbers.values(), pa.int32()).take(place))
        return rows.filter(place.is_valid()).sort_by("load")

    def _stored(self, dataset: Dataset, loads: Iterable[Load]) -> pa.Table:
        """Reads the table unless the rows at hand have every load's. One may have closed since they were read."""
        self._audit.check(RECORDS)
        with self._lock:
            unseen = {load.attempt for load in loads if not load.folded} - self._fetched_for
            if self._fetched is not None:
                rows = _rows_of(dataset, self._fetched)
                if unseen <= set(rows["attempt"].unique().to_pylist()):
                    return rows
            self._fetched = small_datasets(self._store.read(RECORDS)).toArrow()
            self._fetched_for |= unseen
            return _rows_of(dataset, self._fetched)


def _rows_of(dataset: Dataset, fetched: pa.Table) -> pa.Table:
    return pa.Table.from_struct_array(pc.list_flatten(fetched[dataset.name]).combine_chunks())
