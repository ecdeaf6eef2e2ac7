"""The same values in three shapes: the lake's versions, the baselines' rows, and a sender's rows."""

import numpy as np
import pyarrow as pa

from benchmarks.market import Market, Reports
from vartti.common.schema import DAY, INSTANT
from vartti.demo.synthetic.weather import decimals
from vartti.lake.tables.inputs import VERSIONS
from vartti.market.calendar import QUARTER, SECOND, Day, midnight
from vartti.market.quality import CORRECTED, OK
from vartti.rules.arrays.arrow import ranges, table_of
from vartti.rules.arrays.packed import packed


def attempt_of(market: Market, night: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Each load takes two numbers of the journal, as does a night after several senders. Master data comes first."""
    senders = market.spec.senders
    if not senders:
        return np.full(len(night), 3)
    return 3 + 2 * ((night - market.spec.span[0] - 1) * (senders + (senders > 1)) + point % senders)


def versions(market: Market, reports: Reports, late: bool) -> pa.Table:
    """Without the columns that the folders' names hold."""
    row = np.repeat(np.arange(len(reports.point)), reports.parts)
    part, parts = ranges(np.zeros_like(reports.parts), reports.parts), reports.parts[row]
    quarters = reports.micro_kwh.shape[1]
    first_quarter = part * (quarters // parts)
    offsets = np.append(row * quarters + first_quarter, reports.micro_kwh.size).astype(np.int32)
    digits = pa.py_buffer(str(CORRECTED if late else OK).encode() * reports.micro_kwh.size)
    columns = {
        "metering_point_id": market.ids.take(reports.point[row]),
        "day": _days(reports.day, len(row)),
        "attempt": attempt_of(market, reports.night[row], reports.point[row]),
        "registered_at": reports.registered_at[row] - (parts - 1 - part) * SECOND,
        "resolution_min": np.full(len(row), 15, np.int32),
        "first_quarter": first_quarter.astype(np.int32),
        "qualities": pa.StringArray.from_buffers(len(row), pa.py_buffer(offsets), digits),
        "micro_kwh": packed(pa.ListArray.from_arrays(offsets, reports.micro_kwh.ravel())),
    }
    return table_of(VERSIONS.arrow_schema, columns).drop_columns(list(VERSIONS.partition_by))


def rows(market: Market, reports: Reports) -> pa.Table:
    """As narrow as rows can be: the point is a number, energy is an integer, and there is no quality."""
    points, quarters = reports.micro_kwh.shape
    return pa.table(
        {
            "point": np.repeat(market.numbers[reports.point], quarters),
            "day": _days(reports.day, points * quarters),
            "start": pa.array(np.tile(midnight(reports.day) + QUARTER * np.arange(quarters), points), INSTANT.arrow),
            "micro_kwh": reports.micro_kwh.ravel(),
            "registered_at": pa.array(np.repeat(reports.registered_at, quarters), INSTANT.arrow),
        }
    )


def measurements(market: Market, reports: Reports) -> pa.Table:
    own = rows(market, reports)
    return pa.table(
        {
            "metering_point_id": market.ids.take(np.repeat(reports.point, reports.micro_kwh.shape[1])),
            "start": own["start"],
            "resolution": pa.repeat("PT15M", len(own)),
            "kwh": decimals(reports.micro_kwh.ravel() // 1000, 3),
            "quality": pa.repeat("ok", len(own)),
            "registered_at": own["registered_at"],
        }
    )


def _days(day: Day, count: int) -> pa.Array:
    return pa.array(np.full(count, day, np.int32), DAY.arrow)
