"""The command as a program: help, exit codes, a missing Java, and the form of its output."""

import inspect
import io
import json
import os
import subprocess
import sys

import pytest

from tests.worked_cases import in_this_process
from vartti import Lake
from vartti.cli.flags import COMMANDS
from vartti.cli.progress import showing_progress
from vartti.common.summary import progress


def test_help_needs_no_spark():
    check = "import sys; from vartti.cli import main; main(['settle', '--help']); print(sorted(sys.modules))"
    said = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True).stdout
    assert "--period" in said
    assert "'pyspark'" not in said
    assert "'pyarrow'" not in said


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_is_a_method_that_takes_its_flags(command):
    flags = {flag.options.get("dest", flag.names[0].lstrip("-").replace("-", "_")) for flag in COMMANDS[command][1]}
    assert flags == set(inspect.signature(getattr(Lake, command)).parameters) - {"self"}


@pytest.mark.parametrize(("version", "found"), [(None, "found none"), ("11.0.2", "Java 11"), ("1.8.0_3", "Java 8")])
def test_a_missing_or_wrong_java_gets_one_sentence(version, found, tmp_path):
    if version:
        (java := tmp_path / "bin" / "java").parent.mkdir()
        java.write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2\n")
        java.chmod(0o755)
    environment = {key: value for key, value in os.environ.items() if "SPARK" not in key} | {"JAVA_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-m", "vartti", "status"], capture_output=True, text=True, env=environment)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert found in line
    assert "apt install openjdk-17" in line


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("settle", "either --period"),
        ("settle --period 2024-06-30", "31 March"),
        ("settle --cutoff 2024-06-30 --name x", "with a zone"),
        ("settle --period 2024-09-30 --grid-area a", "--name"),
        ("bill --month 2024-13", "not a month"),
        ("ingest", "nothing to load"),
        ("status --conf nowhere.toml", "cannot be read"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_a_wrong_call_exits_with_2(words, message, tmp_path):
    code, out, err = in_this_process(words.split(), tmp_path)
    assert (code, out) == (2, "")
    assert message in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["nightly", "settle --period latest"])
def test_a_mistyped_lake_is_refused_and_not_made(command, spark, tmp_path):
    code, _, err = in_this_process(command.split(), tmp_path)
    assert code == 1
    assert "There is no lake" in err
    assert not list(tmp_path.iterdir())


def test_progress_that_nobody_reads_stops_no_job(monkeypatch):
    unread, written = os.pipe()
    os.close(unread)
    with io.TextIOWrapper(io.FileIO(written, "w"), write_through=True) as broken, showing_progress(verbose=False):
        monkeypatch.setattr(sys, "stderr", broken)
        with pytest.raises(BrokenPipeError):
            print("this is how it fails", file=broken)
        progress.info("a step")


def test_sql_prints_plain_csv_and_refuses_a_wrong_query(spark, tmp_path):
    query = """select null as a, true as b, cast(0 as decimal(20,11)) as c, timestamp'2026-02-01 00:00:00+02:00' as d,
               date'2026-01-31' as e, 'x,"y"' as f, (select count(*) from Invoices) as g"""
    code, out, err = in_this_process(["sql", query], tmp_path)
    assert (code, out) == (0, 'a,b,c,d,e,f,g\n,true,0.00000000000,2026-01-31T22:00:00Z,2026-01-31,"x,""y""",0\n')
    assert "There is no lake" in err
    code, out, err = in_this_process(["sql", "select nothing from invoices", "--json"], tmp_path)
    assert code == json.loads(out)["exit_code"] == 1
    assert "`nothing`" in err
    assert len(err.splitlines()) < 8
