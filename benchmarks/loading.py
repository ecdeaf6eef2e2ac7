"""Measurements of `ingest`, and of the files that they leave."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks import baselines
from benchmarks.bench import Bench, in_own_process
from benchmarks.history import make_lake
from benchmarks.inputs import make_csv, make_year
from benchmarks.market import LAST_DAY, Market
from benchmarks.probes import disk_probed
from vartti import Lake
from vartti.market.calendar import day_text
from vartti.rules.arrays.packed import unpacked
from vartti.spark.frames import rows_of


def csv(bench: Bench) -> None:
    """Into a lake that has the points' master data, so that the checks against it run too."""
    spec = replace(bench.large, days=11, long_pct=0, scattered_pct=0)
    files, sums = bench.made(make_csv, spec), set()
    for stopwatch in bench.rounds("ingest"):
        with bench.lake(replace(spec, measured=False)) as lake:
            values = stopwatch(partial(lake.ingest, files)).facts["rows"]
            versions = Path(lake.location) / "versions"
            sums.add(in_own_process(_count_and_sum, versions))
            size = _bytes(versions)
    bench.record("storage-ingested", [], values=values, bytes_a_value=round(size / values, 2))
    for stopwatch in bench.rounds("spark-csv"):
        with bench.scratch() as folder:
            stopwatch(partial(baselines.spark_copy_csv, bench.spark, files, folder / "copy"))
            copied = bench.spark.read.format("delta").load(str(folder / "copy"))
            assert {tuple(copied.selectExpr("count(*)", "sum(kwh) * 1000000").first())} == sums


def storage(bench: Bench) -> None:
    values, size = bench.values(bench.large), _bytes(bench.made(make_lake, bench.large))
    bench.record("storage-large", [], values=values, mb=size // 10**6, bytes_a_value=round(size / values, 2))


def moving_in(bench: Bench) -> None:
    """One `ingest` of the small market's year from Parquet: whole, and in waves of a tenth of it."""
    files, values = bench.made(make_year, bench.small), set()
    for name, wave_values in ("moving-in-whole", 10**11), ("moving-in-waves", bench.values(bench.small) // 10):
        with bench.scratch() as folder:
            lake = Lake(folder / "lake", bench.spark, conf={"wave_values": wave_values})
            with disk_probed(bench.spark, folder / "lake" / "scratch") as peaks:
                for stopwatch in bench.rounds(name, exactly=1):
                    values.add(stopwatch(partial(lake.ingest, files)).facts["rows"])
            bench.record(f"{name}-disk", [], lake_mb=_bytes(folder / "lake") // 10**6, **peaks)
    assert len(values) == 1


def one_day(bench: Bench) -> None:
    market, day = Market(bench.large), LAST_DAY - bench.large.days // 2
    point = bench.large.points // 2 + 3
    reported = int(market.on_time(day).micro_kwh[point].sum())
    with bench.lake(bench.large) as lake:
        view = partial(lake.view, "measurement_history", points=str(market.numbers[point]), days=day_text(day))
        files = sum("/versions/" in path for path in view().inputFiles())
        for stopwatch in bench.rounds("one-day", files=files):
            rows = stopwatch(lambda: rows_of(view()))
            assert sum(row["kwh"] for row in rows if row["quality"] == "ok") * 10**6 == reported


def small_files(bench: Bench) -> None:
    """A year's loads, each in files of its own, and then one `nightly`."""
    with bench.lake(bench.scale.spec(200, compacted=False)) as lake:

        def files() -> int:
            return len(bench.spark.read.format("delta").load(f"{lake.location}/versions").inputFiles())

        before, loads = files(), lake.view("loads").count()
        lake.nightly()
        bench.record("small-files", [], loads=loads, files_before=before, files=files())


def _count_and_sum(versions: Path) -> tuple[int, int]:
    values = unpacked(pq.read_table(versions, columns=["micro_kwh"], partitioning=None)["micro_kwh"]).values
    return len(values), pc.sum(values).as_py()


def _bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
