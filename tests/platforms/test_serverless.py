"""As on serverless compute: Spark has no cache, and a Python worker has 1 GB."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
import pytest
from pyspark.errors import PySparkException

from tests.platforms.rigs import CHECKOUT
from tests.worked_cases import CASES, assert_expected_rows, run_steps
from vartti import Lake
from vartti.config.load import load_conf

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="needs Linux")]

CONF = CHECKOUT / "conf" / "serverless.toml"


def workers():
    return [child for child in psutil.Process().children(recursive=True) if "python" in child.name()]


@pytest.fixture
def peak_worker_bytes(spark, monkeypatch):
    """Takes the cache away. Gives a function for the most memory that any worker has had since."""

    def refuse(*_):
        raise PySparkException("PERSIST TABLE is not supported on serverless compute.")

    def peak():
        lines = (line for one in workers() for line in Path(f"/proc/{one.pid}/status").read_text().splitlines())
        return 1024 * max(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))

    monkeypatch.setattr(type(spark.range(1)), "persist", refuse)
    for worker in workers():
        with suppress(OSError):
            Path(f"/proc/{worker.pid}/clear_refs").write_text("5")  # which starts the peak anew
    return peak


@pytest.mark.parametrize("name", ["mergers-and-holds", "communities"])
def test_a_case(name, peak_worker_bytes, tmp_path):
    run_steps(CASES / name, tmp_path / "lake")
    assert_expected_rows(CASES / name, tmp_path / "lake")
    assert peak_worker_bytes() < 10**9


def test_the_largest_file_that_is_read_whole(peak_worker_bytes, spark, tmp_path):
    """It has Windows' line ends and no zones, so it is copied once more and cannot be split."""
    most_bytes, starts = load_conf(CONF).settings.max_file_mb * 2**20, range(30 * 96)
    month = "".join(
        f"@;{datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * n):%d.%m.%Y %H:%M};{n % 997},25\r\n"
        for n in starts
    )
    points = (most_bytes - 100) // len(month.replace("@", "0" * 18))
    with (tmp_path / "measurements.csv").open("w", newline="") as file:
        file.write("metering_point_id;start;kwh\r\n")
        file.writelines(month.replace("@", f"p{point:017d}") for point in range(points))
    lake = Lake(tmp_path / "lake", spark, conf=CONF)
    loaded = lake.ingest(tmp_path / "measurements.csv", timezone="Europe/Helsinki", resolution="PT15M", as_settled=True)
    assert loaded.facts["rows"] == points * len(starts)
    print(f"The largest worker took {peak_worker_bytes() // 10**6} MB.")
    assert 2 * most_bytes < peak_worker_bytes() < 10**9
