"""Makes the demo's market, and writes it as the files that a user would have."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from vartti.common.schema import INSTANT
from vartti.common.summary import plain
from vartti.demo.synthetic.companies import AREAS, Record
from vartti.demo.synthetic.market import LAST_DAY, Market, Meter
from vartti.demo.synthetic.population import OLD_AREA, populate
from vartti.demo.synthetic.troubles import add_troubles
from vartti.demo.synthetic.weather import decimals, resolutions
from vartti.market.calendar import HOUR, Instant, Span
from vartti.market.datasets import DATASETS
from vartti.market.quality import CORRECTED, MISSING, QUALITY_NAMES


def make_market(points: int, seed: int) -> Market:
    market = Market(seed)
    add_troubles(market, populate(market, points))
    return market


def write_first_reports(market: Market, folder: Path) -> list[Path]:
    """Writes the master and reference data, and each day's values as they were sent the next morning."""
    written = write_rows(market.rows, folder)
    for number, area in enumerate(AREAS, 1):
        meters = [meter for meter in market.meters if meter.area == area]
        values = pa.concat_tables(_measurements(market, meter, (meter.first_day, LAST_DAY)) for meter in meters)
        suffix = "csv" if area == OLD_AREA else "parquet"
        written.append(write_table(values, folder / f"measurements-{number}.{suffix}"))
    return written


def write_corrections(market: Market, folder: Path) -> list[Path]:
    values = pa.concat_tables(_measurements(market, *correction) for correction in market.corrections)
    return [*write_rows(market.late_rows, folder), write_table(values, folder / "measurements.csv")]


def write_rows(datasets: Mapping[str, Sequence[Record]], folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in datasets.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, DATASETS[name].names, lineterminator="\n")
            writer.writeheader()
            writer.writerows({column: plain(value) for column, value in row.items()} for row in rows)
    return [folder / f"{name}.csv" for name in datasets]


def write_table(table: pa.Table, path: Path) -> Path:
    """Writes a table as Parquet or CSV, by the path's suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path, compression="zstd")
        return path
    columns = [_instant_texts(column) if column.type == INSTANT.arrow else column for column in table.columns]
    with path.open("wb") as file:
        file.write(f"{','.join(table.column_names)}\n".encode())
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns, table.column_names), file, options)
    return path


def _instant_texts(instants: pa.ChunkedArray) -> pa.Array:
    coded = instants.combine_chunks().dictionary_encode()
    return pc.strftime(coded.dictionary.cast(pa.timestamp("s")), "%Y-%m-%dT%H:%M:%SZ").take(coded.indices)


def _measurements(market: Market, meter: Meter, days: Span, corrected_at: Instant | None = None) -> pa.Table:
    weather, span = market.weather, market.quarters(meter, days)
    start, day = (column[weather.quarters(*days)] for column in (weather.start, weather.day))
    quarterly = day >= meter.quarterly_from
    rows = np.flatnonzero(quarterly | (start % HOUR == 0))
    if corrected_at is None:
        wh, quality = meter.reported_wh[span], meter.quality[span][rows]
        registered_at = weather.midnights[day[rows] + 1 - weather.days[0]] + 5 * HOUR
    else:
        wh, quality = meter.true_wh[span], np.full(len(rows), CORRECTED)
        registered_at = np.full(len(rows), corrected_at)
    return pa.table(
        {
            "metering_point_id": pa.repeat(meter.id, len(rows)),
            "start": pa.array(start[rows], INSTANT.arrow),
            "resolution": resolutions(quarterly[rows]),
            "kwh": pc.if_else(quality == MISSING, None, decimals(np.add.reduceat(wh, rows), 3)),
            "quality": pa.array(QUALITY_NAMES).take(quality),
            "registered_at": pa.array(registered_at, INSTANT.arrow),
        }
    )
