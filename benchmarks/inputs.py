"""What the baselines read, and the files that are loaded while the clock runs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks import layouts, master
from benchmarks.bench import made
from benchmarks.delta_files import Action, commit, write_file
from benchmarks.history import THREADS, make_lake, months_of
from benchmarks.market import CUTOFF, LAST_DAY, Market, Reports, Spec
from vartti.common.schema import DAY, INSTANT
from vartti.demo.synthetic.companies import DSOS
from vartti.demo.synthetic.files import write_table
from vartti.lake.tables.inputs import VERSIONS
from vartti.market.calendar import FINLAND, OPEN_END, QUARTER, Day, day_text, parse_instant, to_datetime
from vartti.rules.arrays.arrow import decimal_units, integers
from vartti.rules.arrays.packed import unpacked

SENDERS = 80
_ARRAYS = pa.list_(pa.int64())
_POINTS_A_FILE = 50_000
_LATE_DAYS_A_NIGHT = 20


def make_rows(folder: Path, spec: Spec) -> None:
    """A Delta table with a row for each value, partitioned like the lake and sorted by day, point and start."""
    market = Market(spec)

    def write_month(month: str, days: list[Day]) -> list[Action]:
        late = []

        def on_time_rows(day: Day) -> pa.Table:
            on_time = market.on_time(day)
            late.append(layouts.rows(market, market.late(on_time)))
            return layouts.rows(market, on_time)

        files = [write_file(folder, {"late": "false", "month": month}, map(on_time_rows, days), 2**20)]
        return [*files, write_file(folder, {"late": "true", "month": month}, [pa.concat_tables(late)], 2**20)]

    with ThreadPoolExecutor(THREADS) as pool:
        files = [file for month in pool.map(write_month, *zip(*months_of(spec).items(), strict=True)) for file in month]
    schema = layouts.rows(market, market.late(market.on_time(LAST_DAY))).schema
    commit(folder, pa.schema([*schema, ("late", pa.bool_()), ("month", pa.string())]), ("late", "month"), files)


def make_arrays(folder: Path, spec: Spec) -> None:
    """The lake's versions with their quarters as plain Parquet arrays, which any engine can compute on."""
    versions = made(folder.parent.parent, make_lake, spec) / VERSIONS.name

    def unpack(path: Path) -> Action:
        rows = pq.read_table(path, partitioning=None)
        arrays = (unpacked(part).cast(_ARRAYS) for part in rows["micro_kwh"].chunks)
        plain = rows.drop_columns("micro_kwh").append_column("micro_kwh", pa.chunked_array(arrays, _ARRAYS))
        return write_file(folder, dict(part.split("=") for part in path.parent.relative_to(versions).parts), [plain])

    with ThreadPoolExecutor(THREADS) as pool:
        files = list(pool.map(unpack, versions.glob("late=*/*/*.parquet")))
    schema = pa.schema(
        field.with_type(_ARRAYS) if field.name == "micro_kwh" else field for field in VERSIONS.arrow_schema
    )
    commit(folder, schema, VERSIONS.partition_by, files)


def make_lookups(folder: Path, spec: Spec) -> None:
    """Contracts with their ends worked out, and a price for every quarter."""
    market = Market(spec)
    contracts = master.contracts(market)
    point = np.searchsorted(market.numbers, integers(contracts["metering_point_id"]))
    first_day = integers(contracts["first_day"])
    last_day = np.where(np.roll(point, -1) == point, np.roll(first_day, -1) - 1, OPEN_END)
    more = {
        "point": market.numbers[point],
        "last_day": pa.array(last_day.astype(np.int32), DAY.arrow),
        "grid_area_id": pa.array(master.AREAS).take(master.area_numbers(market)[point]),
        "tariff": pa.array([*master.TARIFFS, None]).take(market.kind[point]),
        "plain": market.plain[point],
    }
    wanted = ("contract_id", "metering_point_id", "supplier_id", "first_day")
    folder.mkdir(parents=True)
    pq.write_table(pa.table({name: contracts[name] for name in wanted} | more), folder / "contracts.parquet")

    weather, published = market.weather, market.weather.prices()
    covering = np.searchsorted(integers(published["start"]), weather.start, side="right") - 1
    clock_hour = np.array([to_datetime(start).astimezone(FINLAND).hour for start in weather.start.tolist()])
    prices = {
        "start": pa.array(weather.start, INSTANT.arrow),
        "day": pa.array(weather.day.astype(np.int32), DAY.arrow),
        "cents_mwh": decimal_units(published["eur_per_mwh"])[covering],
        "hour": weather.start // (4 * QUARTER),
        "daytime": (clock_hour >= 7) & (clock_hour < 22),
        "sunday": (weather.day + 3) % 7 == 6,
    }
    pq.write_table(pa.table(prices), folder / "prices.parquet")


def make_csv(folder: Path, spec: Spec) -> None:
    market = Market(spec)

    def write(day: Day) -> None:
        write_table(layouts.measurements(market, market.on_time(day)), folder / f"measurements-{day_text(day)}.csv")

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(write, range(spec.span[0], spec.span[1] + 1)))


def make_night(folder: Path, spec: Spec) -> None:
    """The day after the history's last, and new late values for a hundredth as many point-days of the history."""
    market = Market(spec)
    reports = market.on_time(LAST_DAY + 1)
    for first in range(0, spec.points, _POINTS_A_FILE):
        part = Reports(reports.day, *(column[first : first + _POINTS_A_FILE] for column in reports[1:]))
        write_table(layouts.measurements(market, part), folder / f"measurements-{first}.parquet")
    other = Market(replace(spec, long_pct=0, scattered_pct=1 / _LATE_DAYS_A_NIGHT))
    days = range(LAST_DAY, LAST_DAY - min(spec.days, 3 * _LATE_DAYS_A_NIGHT), -3)
    late = pa.concat_tables(layouts.measurements(other, other.late(market.on_time(day))) for day in days)
    if len(late):
        write_table(_registered_after_cutoff(late), folder / "measurements-late.parquet")


def make_inbox(folder: Path, spec: Spec) -> None:
    """The same night's rows in `inbox`, each point's in one of its grid operator's folders, and their senders.csv."""
    market, rows = Market(spec), pq.read_table(made(folder.parent.parent, make_night, spec))
    dsos, dso = np.unique(master.area_numbers(market) % len(DSOS), return_inverse=True)
    of_point = np.zeros(len(dso), np.int64)
    for nth in range(len(dsos)):
        of_point[dso == nth] = np.resize(np.arange(nth, SENDERS, len(dsos)), np.count_nonzero(dso == nth))
    sender, names = of_point[np.asarray(pc.index_in(rows["metering_point_id"], market.ids))], []
    for nth in range(SENDERS):
        names.append(f"sender-{nth:02}")
        write_table(rows.filter(sender == nth), folder / "inbox" / names[-1] / "measurements.parquet")
    party_ids = [DSOS[number].id for number in np.resize(dsos, SENDERS)]
    write_table(pa.table({"sender": names, "party_id": party_ids}), folder / "senders.csv")


def make_year(folder: Path, spec: Spec) -> None:
    """The on-time values, in a Parquet file for each day."""
    market = Market(spec)
    for day in range(spec.span[0], spec.span[1] + 1):
        write_table(layouts.measurements(market, market.on_time(day)), folder / f"measurements-{day_text(day)}.parquet")


def make_new_estimates(folder: Path, spec: Spec) -> None:
    points = master.metering_points(Market(spec))
    points = points.drop_columns("annual_kwh").append_column("annual_kwh", pc.add(points["annual_kwh"], 100))
    write_table(_registered_after_cutoff(points), folder / "metering_points.parquet")


def _registered_after_cutoff(rows: pa.Table) -> pa.Table:
    at = pa.repeat(pa.scalar(parse_instant(CUTOFF) + QUARTER, INSTANT.arrow), len(rows))
    return rows.drop_columns("registered_at").append_column("registered_at", at)
