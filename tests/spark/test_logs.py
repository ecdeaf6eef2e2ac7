"""An unforeseen failure: its root cause, and the log that has the rest."""

import json
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.platforms.rigs import own_environment
from tests.worked_cases import in_this_process
from vartti import Lake
from vartti.spark.local import logs
from vartti.spark.local.java import delta_jars


@pytest.fixture
def cache(spark, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "vartti"


def log_named_in(message):
    return Path(re.search(r"The whole log is (.+)", message)[1])


def in_a_worker(spark, _):
    def kernel(batches):
        yield {}["absent"]

    spark.range(1).mapInArrow(kernel, "id LONG").collect()


def in_java(spark, folder):
    (folder / "cut.parquet").write_bytes(b"PAR1 and no more")
    spark.read.schema("id LONG").parquet(str(folder / "cut.parquet")).collect()


def in_the_driver(*_, **__):
    raise RuntimeError("wrapped") from ZeroDivisionError("the reason")


@pytest.mark.parametrize(
    ("fail", "cause", "in_log"),
    [
        (in_a_worker, "KeyError: 'absent'$", "in kernel"),
        (in_java, r"java\.lang\.RuntimeException: .*cut.parquet is not a Parquet file", "\tat org.apache.parquet"),
        (in_the_driver, "ZeroDivisionError: the reason$", "RuntimeError: wrapped"),
    ],
)
def test_a_failure_shows_its_root_cause_and_names_a_private_log(
    fail, cause, in_log, spark, cache, tmp_path, monkeypatch
):
    monkeypatch.setattr(Lake, "status", lambda *_, **__: fail(spark, tmp_path))
    code, out, err = in_this_process(["status", "--json"], tmp_path)
    first, second = err.splitlines()
    assert code == json.loads(out)["exit_code"] == 3
    assert re.match(f"vartti: an unforeseen failure: {cause}", first)
    log = log_named_in(second)
    assert log.parent == cache / "logs"
    assert in_log in log.read_text()
    assert f"in {fail.__name__}" in log.read_text()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (log, log.parent)] == [0o600, 0o700]


def test_the_oldest_logs_make_room(cache, monkeypatch):
    monkeypatch.setattr(logs, "MOST_LOGS", 4)
    monkeypatch.setattr(logs, "MOST_BYTES", 100)
    (cache / "logs").mkdir(parents=True)
    for age, (name, size) in enumerate({"new": 10, "huge": 200, "old": 10, "older": 10}.items()):
        (path := cache / "logs" / f"{name}.log").write_bytes(b"x" * size)
        os.utime(path, (1000 - age, 1000 - age))
    own = log_named_in(logs.logged("something"))
    assert {path.stem for path in (cache / "logs").iterdir()} == {"new", "old", own.stem}


def test_a_failure_is_told_though_no_log_can_be_written(cache, tmp_path, monkeypatch):
    cache.parent.write_text("a file, where a folder is needed")
    monkeypatch.setattr(Lake, "status", in_the_driver)
    code, _, err = in_this_process(["status"], tmp_path)
    assert (code, "the reason" in err, "No log could be written" in err) == (3, True, True)


def in_a_new_process(words, folder):
    environment = own_environment(
        XDG_CACHE_HOME=str(folder), VARTTI_JARS=str(delta_jars()[0].parent), PYTHONPATH=os.pathsep.join(sys.path)
    )
    command = [sys.executable, "-m", "vartti", *words]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


def test_a_jvm_that_does_not_start_says_why_in_the_log(tmp_path):
    (tmp_path / "own.toml").write_text('[spark]\n"spark.driver.memory" = "1k"')
    done = in_a_new_process(["status", "--conf", "own.toml"], tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "Spark did not start" in done.stderr
    assert "Too small maximum heap" in log_named_in(done.stderr).read_text()


@pytest.mark.slow
def test_a_job_runs_though_no_log_can_be_written(tmp_path):
    (tmp_path / "vartti").mkdir()
    (tmp_path / "vartti" / "logs").write_text("a file, where a folder is needed")
    done = in_a_new_process(["sql", "select 1 as one"], tmp_path)
    assert (done.returncode, done.stdout) == (0, "one\n1\n")
