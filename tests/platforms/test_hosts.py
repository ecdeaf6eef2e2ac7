"""Workers that share no disk with the driver, and a lake on SeaweedFS's S3 server. The credentials are made up."""

import json
import os
import re
import shutil
import sys
import time
from pathlib import Path

import pytest

from tests.conftest import TEST_SPARK
from tests.platforms import rigs
from tests.platforms.hosts import ADDRESSES, Hosts
from tests.processes import Process
from tests.worked_cases import CASES, assert_expected_rows, run_steps
from vartti.spark.local.java import cache_folder, delta_jars

pytestmark = pytest.mark.slow

KEY, SECRET, ENDPOINT = "made-up", "made-up-secret", f"http://{ADDRESSES['s3']}:8333"
MASTER, QUICK = "spark://master:7077", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
EXAMPLES = re.findall(r"```sh\n(.*?)```", (rigs.CHECKOUT / "docs/deployment.md").read_text(), re.S)
SUBMIT, SERVER, CLIENT = (
    next(example for example in EXAMPLES if words in example)
    for words in ("jobs/settle.py", "SparkConnectServer", "SPARK_REMOTE")
)
PACKAGES = re.search(r"--packages (\S+)", SUBMIT)[1]
ON_EVERY_DRIVER = {
    **TEST_SPARK,
    "spark.hadoop.fs.s3a.endpoint": ENDPOINT,
    "spark.hadoop.fs.s3a.endpoint.region": "us-east-1",
    "spark.hadoop.fs.s3a.path.style.access": "true",
    "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    "spark.hadoop.fs.s3a.access.key": KEY,
    "spark.hadoop.fs.s3a.secret.key": SECRET,
    "spark.executor.extraJavaOptions": QUICK,
    "spark.ui.enabled": "false",
    # So that a lost worker is given up in seconds.
    "spark.network.timeout": "20s",
    "spark.network.timeoutInterval": "5s",
    "spark.executor.heartbeatInterval": "2s",
    "spark.shuffle.io.maxRetries": "0",
}
UPLOAD = """
from pyarrow import fs
files = fs.FileSystem.from_uri("s3://bucket?region=us-east-1&allow_bucket_creation=true")[0]
files.create_dir("bucket")
fs.copy_files("cases", "bucket/cases", destination_filesystem=files)
"""
DYING_AFTER_ITS_POSTINGS = """
import os, signal
from vartti.lake.store import Store
def append(store, table, *arguments, append=Store.append):
    rows = append(store, table, *arguments)
    if table.name == "postings" and "communities" in store.location:
        os.killpg(0, signal.SIGKILL)
    return rows
Store.append = append
"""


@pytest.fixture(scope="module")
def hosts(installed_python, tmp_path_factory):
    weed = shutil.which("weed")
    if not (sys.platform == "linux" and os.geteuid() == 0 and shutil.which("ip") and weed):
        pytest.skip("needs root on Linux, iproute2, and SeaweedFS's weed on the PATH")
    rigs.fetched_jars(PACKAGES, cache_folder())
    environment = {
        "PATH": os.pathsep.join(map(str, (installed_python.parent, rigs.SPARK_BIN, os.environ["PATH"]))),
        "PYSPARK_PYTHON": installed_python,
        "SPARK_HOME": rigs.SPARK_BIN.parent,
        "SPARK_CONF_DIR": "/tmp/home",
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_DAEMON_JAVA_OPTS": f"{QUICK} -Dspark.master.rest.enabled=false -Dspark.worker.timeout=15",
        "VARTTI_JARS": delta_jars()[0].parent,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": ENDPOINT,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
    }
    with Hosts(
        tmp_path_factory.mktemp("hosts"), [installed_python.parents[1], Path(weed).parent], environment
    ) as hosts:
        _start_servers(hosts, weed)
        home = hosts.disk("master") / "home"
        shutil.copytree(rigs.CHECKOUT / "jobs", home / "jobs")
        for name in rigs.TWO_CASES:
            shutil.copytree(CASES / name / "load-1", home / "cases" / name)
        defaults = ON_EVERY_DRIVER | {"spark.jars.ivy": rigs.ivy_folder(PACKAGES, cache_folder())}
        (home / "spark-defaults.conf").write_text("".join(f"{key} {value}\n" for key, value in defaults.items()))
        rigs.check_call(hosts.entrance("master"), "python", "-c", UPLOAD)
        yield hosts


def _start_servers(hosts, weed):
    user = {"name": "tests", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (hosts.disk("s3") / "home/users.json").write_text(json.dumps({"identities": [user]}))
    addresses = [f"-{flag}={ADDRESSES['s3']}" for flag in ("ip", "ip.bind", "s3.ip.bind")]
    flags = "-dir=. -master.telemetry=false -master.volumeSizeLimitMB=64 -volume.max=64 -s3 -s3.config=users.json"
    hosts.start("s3", "s3.log", weed, "server", *addresses, *flags.split())
    hosts.start("master", "master.log", "spark-class", "org.apache.spark.deploy.master.Master", "--host", "master")
    for name in ("first", "second"):
        flags = f"--host {name} --cores 1 --memory 1500m --work-dir /tmp/home/work {MASTER}"
        hosts.start(name, f"{name}.log", "spark-class", "org.apache.spark.deploy.worker.Worker", *flags.split())
    _wait_for(hosts, "master.log", "Registering worker", times=2)
    _wait_for(hosts, "s3.log", "Start Seaweed S3 API Server")


def _wait_for(hosts, log, words, times=1):
    for _ in range(180):
        if (said := (hosts.folder / log).read_text()).count(words) >= times:
            return
        time.sleep(1)
    pytest.fail(f"{log} never said {words}:\n{said[-3000:]}")


def _driver(hosts, prelude=""):
    """Has the jars where the hosts have them too, which spares sending them."""
    fetched = map(Path, rigs.fetched_jars(PACKAGES, cache_folder()).split(os.pathsep))
    of_s3 = (jar for jar in fetched if re.search("aws|amazon|wildfly", jar.name))
    jars = os.pathsep.join(map(str, (*delta_jars(), *of_s3)))
    settings = {
        **dict(re.findall(r"--conf (\S+?)=(\S+)", SUBMIT)),
        **{f"spark.{side}.extraClassPath": jars for side in ("driver", "executor")},
        "spark.master": MASTER,
    }
    python = hosts.entrance("master"), "env", "VARTTI_CONF_ONE_WRITER=true", "python"
    return Process(settings, os.environ, python, prelude=prelude)


def test_cases_with_a_worker_cut_off_and_a_driver_killed_between_two_commits(hosts):
    def on_s3(driver, name):
        def call(words, _):
            driver.begin([f"s3a://bucket/cases/{name}" if word == "load-1" else word for word in words], "/tmp/home")
            if words[0] == "settle" and name == "guideline":
                time.sleep(3)
                hosts.link("first", "down")
            return driver.finish()

        return call

    with _driver(hosts, DYING_AFTER_ITS_POSTINGS) as driver:
        code, _, said = driver(["ingest", "cases/guideline", "--lake", "s3a://bucket/unseen"], "/tmp/home")
        assert code == 1 and "executors" in said and "backup" not in said
        run_steps(CASES / "guideline", "s3a://bucket/guideline", on_s3(driver, "guideline"))
        assert "Removing worker" in (hosts.folder / "master.log").read_text()
        assert_expected_rows(CASES / "guideline", "s3a://bucket/guideline", on_s3(driver, "guideline"))
        with pytest.raises(json.JSONDecodeError):  # it never answers
            run_steps(CASES / "communities", "s3a://bucket/communities", on_s3(driver, "communities"))
        assert driver.process.wait() == -9

    with _driver(hosts) as driver:
        lake = ["--lake", "s3a://bucket/communities"]
        assert driver(["sql", "SELECT count(*) AS shown FROM postings", *lake], "/tmp/home")[1].split() == [
            "shown",
            "0",
        ]
        assert driver(["settle", "--period", "2024-09-30", *lake], "/tmp/home")[0] == 0
        assert_expected_rows(CASES / "communities", lake[1], on_s3(driver, "communities"))
        assert driver(["verify", *lake], "/tmp/home")[0] == 0


def test_the_manual_s_examples_for_spark_submit_and_connect(hosts):
    def run(example):
        return rigs.check_call(hosts.entrance("master"), "sh", "-c", example)

    with _driver(hosts) as driver:
        assert driver(["ingest", "s3a://bucket/cases/communities", "--lake", "s3a://bucket/lake"], "/tmp/home")[0] == 0
    assert '"published": false' in run(SUBMIT)
    hosts.start("master", "connect.log", "sh", "-c", SERVER)
    _wait_for(hosts, "connect.log", "Spark Connect server started")
    assert "draft" in run(CLIENT).lower()
