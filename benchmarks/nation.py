"""One night at the nation's width, beside Spark merely copying that night's rows to Delta."""

import shutil
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from benchmarks.bench import Bench, in_own_process
from benchmarks.events import Work, logged_events, with_settings
from benchmarks.market import Spec
from benchmarks.plain_market import connect, point_id, write_master, write_values
from benchmarks.replay import predicted_s
from vartti import Lake
from vartti.spark.frames import rows_of

NIGHT = ("ingest", "nightly", "validate", "status")
_FIRST_DAY = date(2026, 6, 1)
_POINTS_A_FILE = 200_000
_LATE_ONE_IN = 97
# Spark cuts its work by these, so the replay gets the tasks that a cluster would.
_AS_ON_128_CORES = {
    "spark.sql.shuffle.partitions": "200",
    "spark.sql.leafNodeDefaultParallelism": "128",
    "spark.sql.adaptive.coalescePartitions.minPartitionNum": "128",
}


def make_nation(folder: Path, spec: Spec) -> None:
    new_day = _FIRST_DAY + timedelta(spec.days)
    write_master(folder / "master", spec.points, _FIRST_DAY, date(2026, 6, 30), areas=80, suppliers=80)
    for day in (_FIRST_DAY + timedelta(nth) for nth in range(spec.days + 1)):
        for start in range(0, spec.points, _POINTS_A_FILE):
            file = folder / ("night" if day == new_day else "history") / f"measurements-{day}-{start}.parquet"
            end = min(start + _POINTS_A_FILE, spec.points)
            write_values(file, f"SELECT i, date '{day}' AS d FROM range({start}, {end}) r(i)")
    late = (
        f"SELECT i, date '{_FIRST_DAY}' + (i % {spec.days})::int AS d FROM range(0, {spec.points}, {_LATE_ONE_IN}) r(i)"
    )
    write_values(folder / "night/measurements-late.parquet", late, "midnight(d + 30)", salt=1)


def nation(bench: Bench) -> None:
    spec = Spec(bench.scale.nation_points, days=2)
    files, new_day = bench.made(make_nation, spec), _FIRST_DAY + timedelta(spec.days)
    with bench.scratch() as folder, with_settings(bench.spark, _AS_ON_128_CORES):
        lake, seconds, predicted = Lake(folder / "lake", bench.spark), {}, {}

        def timed(name: str, work: Callable[[], Any]) -> Any:
            log = bench.folder / "events" / f"{bench.scale.name}-{name}"
            shutil.rmtree(log, ignore_errors=True)
            with logged_events(bench.spark, log) as events:
                result, seconds[name], costs = bench.measured(work)
            predicted[name] = predicted_s(events, seconds[name])
            figures = {**costs, **Work.of(events)._asdict(), "predicted_s": predicted[name]}
            bench.record(f"nation-{name}", [seconds[name]], points=spec.points, **figures)
            return result

        timed("master", lambda: lake.ingest(files / "master"))
        lake.ingest(files / "history")
        lake.nightly()
        rows = bench.spark.read.parquet(str(files / "night"))
        timed("copy", lambda: rows.write.format("delta").save(str(folder / "copy")))
        shutil.rmtree(folder / "copy")

        timed("ingest", lambda: lake.ingest(files / "night"))
        assert timed("nightly", lake.nightly).facts["balanced_days"] == 1
        timed("validate", lambda: lake.validate(as_of=f"{new_day + timedelta(1)}T06:00:00Z"))
        timed("status", lake.status)
        together = {cores: round(sum(predicted[name][cores] for name in NIGHT), 1) for cores in predicted["status"]}
        bench.record("nation-night", [sum(seconds[name] for name in NIGHT)], points=spec.points, predicted_s=together)

        timed("settle", lambda: lake.settle("2026-09-30"))
        (posted,) = rows_of(lake.sql("SELECT sum(amount_eur) AS eur FROM postings"))
        assert posted["eur"] == in_own_process(_owed_eur, files)
        timed("correct", lambda: lake.correct(name="customers"))
        timed("explain", lambda: lake.explain(point_id(_LATE_ONE_IN), _FIRST_DAY + timedelta(_LATE_ONE_IN % spec.days)))
        a_day = f"SELECT sum(kwh) AS kwh FROM measurements WHERE day = '{new_day}'"
        assert timed("sum", lambda: rows_of(lake.sql(a_day)))[0]["kwh"] == in_own_process(_sent_kwh, files, new_day)
        timed("bill", lambda: lake.bill("2026-06"))


def _owed_eur(files: Path) -> Decimal:
    query = """SELECT sum((late.kwh - booked.kwh)::decimal(28, 6) * eur_per_mwh) * 0.001
        FROM read_parquet(?) booked JOIN read_parquet(?) late USING (metering_point_id, start)
        JOIN read_parquet(?) USING (start)"""
    paths = "history/*.parquet", "night/measurements-late.parquet", "master/prices.parquet"
    return Decimal(connect().execute(query, [f"{files}/{path}" for path in paths]).fetchall()[0][0])


def _sent_kwh(files: Path, day: date) -> Decimal:
    paths = f"{files}/night/measurements-{day}-*.parquet"
    return Decimal(connect().execute("SELECT sum(kwh) FROM read_parquet(?)", [paths]).fetchall()[0][0])
