"""The wheel, its entry points, and the Databricks bundle."""

import configparser
import re
import sys
import zipfile

import pytest
import yaml
from databricks.bundles.jobs import Job

from tests.platforms.rigs import CHECKOUT, check_call, environment_with, own_environment
from vartti import Refusal, WrongCall
from vartti.cli import tasks
from vartti.cli.flags import parser
from vartti.config.load import load_conf

BUNDLE = yaml.safe_load((CHECKOUT / "databricks.yml").read_text())


def in_wheel(wheel, ending):
    with zipfile.ZipFile(wheel) as archive:
        return archive.read(next(name for name in archive.namelist() if name.endswith(ending))).decode()


def test_the_wheel_carries_conf_and_needs_no_spark(wheel):
    paths = list((CHECKOUT / "conf").rglob("*.*"))
    assert paths
    for path in paths:
        assert in_wheel(wheel, f"vartti/{path.relative_to(CHECKOUT).as_posix()}") == path.read_text()
    spark = re.findall(r"Requires-Dist: (?:pyspark|delta-spark).*", in_wheel(wheel, "METADATA"))
    assert spark
    assert all("extra ==" in requirement for requirement in spark)


@pytest.mark.parametrize("target", BUNDLE["targets"])
@pytest.mark.parametrize("name", BUNDLE["resources"]["jobs"])
def test_the_bundle_s_job_is_one_that_databricks_and_vartti_understand(name, target, wheel):
    common, own = (part["resources"]["jobs"][name] for part in (BUNDLE, BUNDLE["targets"][target]))
    compute = {task["task_key"]: task for task in own["tasks"]}
    merged = common | own | {"tasks": [task | compute[task["task_key"]] for task in common["tasks"]]}
    text = yaml.safe_dump(merged).replace("${var.max_workers}", "2").replace("${var.run_as}", "{user_name: ops}")
    job = Job.from_dict(yaml.safe_load(re.sub(r"\$\{var\.(\w+)\}", r"\1", text)))
    assert job.max_concurrent_runs == 1
    tries = [(task.max_retries or 0, task.timeout_seconds, task.min_retry_interval_millis or 0) for task in job.tasks]
    assert job.timeout_seconds >= sum((retries + 1) * each + retries * ms / 1000 for retries, each, ms in tries)
    assert all(task.environment_key if target == "serverless" else task.job_cluster_key for task in job.tasks)
    assert job.email_notifications.on_failure and job.email_notifications.on_duration_warning_threshold_exceeded
    assert job.health.rules[0].value < job.timeout_seconds and job.run_as.user_name and job.tags["cost_center"]
    assert all(task.retry_on_timeout for task in job.tasks if task.max_retries)
    assert job.schedule is None or job.schedule.timezone_id == "Europe/Helsinki"
    entry_points = configparser.ConfigParser()
    entry_points.read_string(in_wheel(wheel, "entry_points.txt"))
    for task in job.tasks:
        call = task.python_wheel_task
        assert entry_points["vartti.jobs"][call.entry_point] == f"vartti.cli.tasks:{call.entry_point}"
        assert callable(getattr(tasks, call.entry_point))
        options = parser().parse_args([call.entry_point, *call.parameters])
        assert options.lake.startswith("catalog.schema") and options.conf == "conf"


def test_the_bundle_fails_a_night_that_refused_a_file_and_tells_serverless_its_limits():
    night, status = (task["python_wheel_task"] for task in BUNDLE["resources"]["jobs"]["nightly"]["tasks"])
    assert (night["entry_point"], status["entry_point"]) == ("nightly", "status") and "--strict" in status["parameters"]
    given = BUNDLE["targets"]["serverless"]["variables"]["conf"].replace("${workspace.file_path}", str(CHECKOUT))
    assert load_conf(given).settings.max_file_mb < load_conf().settings.max_file_mb


def test_every_variable_of_the_bundle_is_declared():
    used = set(re.findall(r"\$\{var\.(\w+)\}", (CHECKOUT / "databricks.yml").read_text()))
    assert used == set(BUNDLE["variables"])


def test_a_wheel_task_returns_or_raises_and_never_exits(case_lake, monkeypatch, capsys):
    lake = str(case_lake("guideline").location)
    monkeypatch.setattr(sys, "argv", ["task", "--period", "2016-09-30", "--lake", lake, "--json"])
    assert tasks.settle() is None
    assert '"repeated": true' in capsys.readouterr().out
    monkeypatch.setattr(sys, "argv", ["task", "no-such-run", "--lake", lake])
    with pytest.raises(Refusal, match="no draft"):
        tasks.publish()
    with pytest.raises(WrongCall):
        tasks.settle()


@pytest.mark.slow
def test_the_demo_runs_outside_the_checkout(installed_python, tmp_path):
    said = check_call(installed_python.with_name("vartti"), "demo", "--points", 60, cwd=tmp_path, env=own_environment())
    assert "statement.html" in said


@pytest.mark.slow
def test_installing_from_git_gives_the_wheel_s_files(installed_python, tmp_path):
    def files_of(python):
        [package] = python.parents[1].glob("lib/*/site-packages/vartti")
        return {file.relative_to(package) for file in package.rglob("*.*") if file.suffix != ".pyc"}

    python = environment_with(tmp_path / "python", f"git+{CHECKOUT.as_uri()}")
    assert files_of(python) == files_of(installed_python), "commit the new files"
    assert "vartti" in check_call(python.with_name("vartti"), "--version", cwd=tmp_path, env=own_environment())
