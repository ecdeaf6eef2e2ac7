"""Points' master data as of one time, for looking up many points and days at once."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from vartti.market.calendar import Day, Instant
from vartti.market.datasets import BALANCE_SUPPLIERS, CONTRACTS, METERING_POINTS, Dataset
from vartti.rules.arrays.records import of_kind
from vartti.rules.history.period_matrix import PeriodMatrix, known_at


class Layout:
    """Takes master data in the order of precedence."""

    def __init__(self, master: pa.Table, point_ids: pa.Array, at: Instant, days: Sequence[Day] = ()) -> None:
        def laid_out(dataset: Dataset, key: str) -> PeriodMatrix:
            return PeriodMatrix(known_at(of_kind(master, dataset), at, key), point_ids, days)

        self.point_ids = point_ids
        self.points = laid_out(METERING_POINTS, "first_day")
        self.contracts = laid_out(CONTRACTS, "contract_id")
        self.balance_suppliers = laid_out(BALANCE_SUPPLIERS, "first_day")


def of_points(rows: pa.Table, *point_ids: pa.Array | pa.ChunkedArray) -> pa.ChunkedArray:
    """Marks the rows of some points."""
    wanted = pa.concat_arrays([pc.unique(ids) for ids in point_ids]).drop_null()
    return pc.is_in(rows["metering_point_id"], wanted)


def ids_where(rows: pa.Table, condition: pc.Expression) -> pa.ChunkedArray:
    """Lists the points of the rows that meet a condition, with repeats."""
    return rows.filter(condition)["metering_point_id"]
