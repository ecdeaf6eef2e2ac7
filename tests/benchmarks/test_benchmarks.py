import numpy as np
import pyarrow as pa
import pytest

from benchmarks import layouts, master, report
from benchmarks.bench import RESULTS, SCALES, Bench
from benchmarks.history import make_lake
from benchmarks.market import CUTOFF, LAST_DAY, Market, Spec
from benchmarks.measurements import MEASUREMENTS
from benchmarks.rehearsal.__main__ import rehearse
from vartti import Lake
from vartti.config.load import load_conf
from vartti.demo.synthetic import ids
from vartti.demo.synthetic.files import write_table
from vartti.market.calendar import parse_instant
from vartti.spark.frames import rows_of


def test_the_market_is_as_described():
    market, close = Market(Spec(1000, 365)), load_conf().parameters.close
    late_point_days = 0
    for day in range(market.spec.span[0], LAST_DAY + 1):
        on_time = market.on_time(day)
        late = market.late(on_time)
        assert on_time.registered_at.max() < close(day)
        assert all(close(day) <= at < parse_instant(CUTOFF) for at in late.registered_at)
        late_point_days += len(late.point)
    assert 0.009 < late_point_days / 365_000 < 0.011
    assert market.netted.mean() == 0.05 and 0.08 < market.switches.mean() < 0.12
    assert (on_time.parts == 4).mean() == (master.area_numbers(market) == 0).mean() == 0.2
    assert market.ids.to_pylist() == [ids.gsrn(number) for number in range(1, 1001)]
    assert np.array_equal(Market(market.spec).on_time(LAST_DAY).micro_kwh, on_time.micro_kwh)


def test_the_report_says_what_is_faster_and_slower_of_what_was_measured(tmp_path):
    times = {"settle-large": 20, "spark-changed-keys": 130, "duckdb-rows": 10}
    common = {"scale": "full", "machine": "a machine", "values": 10**9}
    results = {name: {"seconds": seconds, "all_seconds": [seconds], **common} for name, seconds in times.items()}
    text = report.tables(results)
    assert "| 130.0 s (once) | 6.5× faster |\n" in text
    assert "| 10.0 s (once) | 2.0× as slow |\n" in text
    assert "a bare Spark scan of plain arrays" not in text
    report.plot(results, tmp_path / "plot.svg")
    assert "130.0 s" in (tmp_path / "plot.svg").read_text()


@pytest.mark.slow
def test_a_history_written_straight_to_files_settles_like_one_that_is_loaded(lake, spark, tmp_path):
    spec = Spec(80, 40, long_pct=5, long_days=20, scattered_pct=3, communities=True)
    market = Market(spec)
    on_time = [market.on_time(day) for day in range(spec.span[0], LAST_DAY + 1)]
    values = pa.concat_tables(layouts.measurements(market, one) for one in (*on_time, *map(market.late, on_time)))
    for name, table in (master.datasets(market) | {"measurements": values}).items():
        write_table(table, tmp_path / "input" / f"{name}.parquet")
    lake.ingest(tmp_path / "input")
    make_lake(tmp_path / "written", spec)

    def postings(own):
        own.settle(cutoff=CUTOFF, name="run")
        return rows_of(own.sql("SELECT * FROM postings ORDER BY ALL"))

    assert postings(Lake(tmp_path / "written", spark)) == postings(lake) != []


@pytest.mark.slow
@pytest.mark.usefixtures("spark")
def test_a_short_rehearsal_restores_its_backup_and_verifies_every_run(tmp_path, capsys):
    operator = rehearse(tmp_path, months=3, points=40, nights_a_month=1)
    assert operator.lake.name == "restored" and "all of its 5 runs verify" in capsys.readouterr().out


@pytest.mark.slow
def test_every_measurement_runs_and_its_baselines_agree(spark, tmp_path):
    bench = Bench(spark, tmp_path, SCALES["tiny"])
    for measure in MEASUREMENTS.values():
        measure(bench)
    results = report.newest_results(tmp_path / RESULTS, "tiny")
    assert results.keys() >= {name for row in report.COMPARISONS for name in (row.ours, row.theirs)}
    assert results["nothing-new"]["point_days"] == results["new-annual-kwh"]["point_days"] == 0
    assert results["small-files"]["files"] < results["small-files"]["files_before"] / 5
    assert results["one-day"]["files"] <= 2
