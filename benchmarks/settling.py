"""Measurements of `settle`. Every baseline's totals are held against Vartti's postings on the same data."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from pyspark.sql import SparkSession

from benchmarks import baselines
from benchmarks.baselines import Totals
from benchmarks.bench import Bench, in_own_process
from benchmarks.history import make_lake
from benchmarks.inputs import make_arrays, make_lookups, make_new_estimates, make_rows
from benchmarks.market import CUTOFF, Spec
from vartti import Lake
from vartti.market.money import AMOUNT_PLACES, KWH_PLACES, to_units
from vartti.spark.frames import packed_length_sql, rows_of


def settle(bench: Bench, name: str, spec: Spec) -> None:
    """Published, with every rule and check. Between rounds the run is withdrawn, so that each does all the work."""
    with bench.lake(spec) as lake:
        for nth, stopwatch in enumerate(bench.rounds(name, values=bench.values(spec))):
            if nth:
                lake.withdraw("run", "to time it again")
            assert stopwatch(partial(lake.settle, cutoff=CUTOFF, name="run")).facts["postings"]
        _totals_file(bench, spec).write_text(json.dumps(list(_plain_totals(bench, lake, spec).items())))


def settle_after_a_night(bench: Bench) -> None:
    """The first night accrues all the history's late days. Its time is given apart, and is no part of the run's."""
    with bench.lake(bench.large) as lake:
        for stopwatch in bench.rounds("accrue-large", exactly=1):
            stopwatch(lake.nightly)
        for nth, stopwatch in enumerate(bench.rounds("settle-accrued")):
            if nth:
                lake.withdraw("run", "to time it again")
            facts = stopwatch(partial(lake.settle, cutoff=CUTOFF, name="run")).facts
            assert facts["accrued_point_days"] == facts["point_days"] > 0
            assert _plain_totals(bench, lake, bench.large) == _vartti_totals(bench, bench.large)


def spark_baseline(bench: Bench, name: str, spec: Spec, work: Callable[[SparkSession, Path, Path], Totals]) -> None:
    rows, lookups = bench.made(make_rows, spec), bench.made(make_lookups, spec)
    expected = _vartti_totals(bench, spec)
    for stopwatch in bench.rounds(name):
        assert stopwatch(lambda: work(bench.spark, rows, lookups)) == expected, f"{name} gives other totals"


def duckdb_baseline(bench: Bench, name: str, spec: Spec, on_arrays: bool) -> None:
    work, make = (baselines.duckdb_arrays, make_arrays) if on_arrays else (baselines.duckdb_rows, make_rows)
    values, lookups = bench.made(make, spec), bench.made(make_lookups, spec)
    expected = _vartti_totals(bench, spec)
    times: list[float] = []
    while bench.wants_more(times):
        seconds, totals = in_own_process(work, values, lookups)
        assert totals == expected, f"{name} gives other totals"
        times.append(seconds)
    bench.record(name, times)


def scan(bench: Bench) -> None:
    for name, versions, length_sql in (
        ("scan-arrays", bench.made(make_arrays, bench.large), "size(micro_kwh)"),
        ("scan-packed", bench.made(make_lake, bench.large) / "versions", packed_length_sql("micro_kwh")),
    ):
        for stopwatch in bench.rounds(name):
            values = stopwatch(partial(baselines.spark_scan, bench.spark, versions, length_sql))
            assert values == bench.values(bench.large)


def nothing_new(bench: Bench) -> None:
    """A run that looks at no point-day never calls the kernel, which alone reads arrays."""
    estimates = bench.made(make_new_estimates, bench.large)
    with bench.lake(bench.large) as lake:
        lake.settle(cutoff=CUTOFF, name="first")
        for name, day in (("nothing-new", "02"), ("new-annual-kwh", "03")):
            if name == "new-annual-kwh":
                lake.ingest(estimates)
            for stopwatch in bench.rounds(name, exactly=1):
                found = stopwatch(partial(lake.settle, cutoff=f"2026-06-{day}T00:00:00Z", name=name))
                assert not found.facts["postings"], f"{name} posts something"


def links(bench: Bench) -> None:
    settle(bench, "settle-no-links", replace(bench.small, pairs=False))
    settle(bench, "settle-communities", replace(bench.small, communities=True))


def value_by_value(bench: Bench) -> None:
    """Enough of it is late to fill a bucket."""
    spec = replace(bench.small, days=10, long_pct=0, scattered_pct=20, value_by_value=True)
    settle(bench, "settle-value-by-value", spec)


def wrong_multiplier(bench: Bench) -> None:
    days = 3 * bench.scale.days
    settle(bench, "settle-multiplier", replace(bench.small, days=days, long_days=days, long_pct=5))


def _vartti_totals(bench: Bench, spec: Spec) -> Totals:
    """From the newest timed run, or else from one that is made now."""
    if not _totals_file(bench, spec).exists():
        settle(bench, "settle-large" if spec == bench.large else "settle-small", spec)
    totals = {tuple(key): tuple(sums) for key, sums in json.loads(_totals_file(bench, spec).read_text())}
    assert totals, "there is nothing to compare"
    return totals


def _totals_file(bench: Bench, spec: Spec) -> Path:
    return bench.made(make_lake, spec).with_suffix(".totals.json")


def _plain_totals(bench: Bench, lake: Lake, spec: Spec) -> Totals:
    contracts = bench.spark.read.parquet(str(bench.made(make_lookups, spec) / "contracts.parquet"))
    postings = lake.view("postings").join(contracts.where("plain"), "metering_point_id", "left_semi")
    # The baselines leave it to the reader that production is paid for the other way.
    sums = postings.selectExpr(
        "grid_area_id", "supplier_id", "delta_kwh AS kwh", "if(kind = 'production', -amount_eur, amount_eur) AS eur"
    )
    return {
        (row["grid_area_id"], row["supplier_id"]): (
            to_units(row["sum(kwh)"], KWH_PLACES),
            to_units(row["sum(eur)"], AMOUNT_PLACES),
        )
        for row in rows_of(sums.groupBy("grid_area_id", "supplier_id").sum("kwh", "eur"))
        if row["sum(kwh)"] or row["sum(eur)"]
    }
