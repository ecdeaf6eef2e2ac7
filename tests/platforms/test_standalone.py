"""A master and two workers, with the jobs sent by spark-submit and Vartti installed from its wheel."""

import os
import shutil
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.conftest import TEST_SPARK
from tests.platforms import rigs
from tests.processes import SHORT_LIVED
from tests.worked_cases import CASES, assert_expected_rows, run_steps
from vartti.config.load import load_conf

pytestmark = pytest.mark.slow

_DEPLOY = "org.apache.spark.deploy"


@pytest.fixture
def cluster(installed_python, tmp_path):
    """The master's address, the environment, and the workers."""
    environment = rigs.own_environment(
        PYSPARK_PYTHON=str(installed_python),
        SPARK_HOME=str(rigs.SPARK_BIN.parent),
        SPARK_SCALA_VERSION="2.13",
        SPARK_DAEMON_JAVA_OPTS="-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false",
    )
    with ExitStack() as servers:

        def start(role, *arguments):
            port = rigs.free_port()
            command = [rigs.SPARK_BIN / "spark-class", role, "--host", "127.0.0.1", "--port", port]
            command += ["--webui-port", rigs.free_port(), *arguments]
            return port, servers.enter_context(rigs.serving(command, port, tmp_path / f"{port}.log", environment))

        master = f"spark://127.0.0.1:{start(f'{_DEPLOY}.master.Master')[0]}"
        workers = [
            start(f"{_DEPLOY}.worker.Worker", "--cores", 1, "--memory", "2g", "--work-dir", tmp_path / name, master)[1]
            for name in ("first", "second")
        ]
        yield master, environment, workers


def test_cases_on_a_cluster_that_loses_an_executor(cluster, spark, tmp_path):
    master, environment, workers = cluster
    jobs = shutil.copytree(rigs.CHECKOUT / "jobs", tmp_path / "jobs")
    settings = {
        **load_conf().spark,
        **TEST_SPARK,
        **SHORT_LIVED,
        "spark.master": master,
        "spark.driver.extraClassPath": rigs.delta_class_path(),
        "spark.executor.extraClassPath": rigs.delta_class_path(),
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.log.level": "ERROR",
    }
    killed = []

    def submit(words, folder):
        command = [rigs.SPARK_BIN / "spark-submit", *rigs.conf_flags(settings), jobs / f"{words[0]}.py", *words[1:]]
        said = []
        with subprocess.Popen(
            command, cwd=folder, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as job:
            for line in job.stdout:
                said.append(line)
                if words[0] == "settle" and "Posting" in line and not killed:
                    killed.append(_executor_of(workers[0].pid))
                    os.kill(killed[0], signal.SIGKILL)
        assert words[0] != "settle" or len(killed) == 1
        outputs.append("".join(said))
        return job.returncode, outputs[-1], ""

    outputs = []
    for name in rigs.TWO_CASES:
        case = shutil.copytree(CASES / name, tmp_path / name)
        run_steps(case, tmp_path / f"{name}-lake", submit)
        # The tests' own session reads the result, which spares a cold start for each view.
        assert_expected_rows(case, tmp_path / f"{name}-lake")
    assert "Lost executor" in "".join(outputs)


def _executor_of(worker_pid):
    """A worker may have other children, left by the script that started it."""
    lists = Path(f"/proc/{worker_pid}/task").glob("*/children")
    children = (child for path in lists for child in path.read_text().split())
    (executor,) = (pid for pid in children if b"ExecutorBackend" in Path(f"/proc/{pid}/cmdline").read_bytes())
    return int(executor)
