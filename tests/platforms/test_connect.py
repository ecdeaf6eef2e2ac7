"""A Spark Connect server, and a client that has no Java."""

import json
import shutil
import subprocess

import pytest

from tests.conftest import TEST_SPARK
from tests.durability.script import ANN_HAS_LEFT
from tests.platforms import rigs
from tests.processes import SHORT_LIVED, Process
from tests.rules.billing.kernels import Small, write_files
from tests.test_fixed_cost import job_names_in
from tests.views.statements import assert_sql_only_reads
from tests.worked_cases import CASES, assert_expected_rows, run_steps
from vartti.config.load import load_conf

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def event_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("events")


@pytest.fixture(scope="module")
def client_environment(installed_python, event_folder, tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("connect")
    port = rigs.free_port()
    settings = {
        **load_conf().spark,
        **TEST_SPARK,
        **SHORT_LIVED,
        "spark.driver.extraClassPath": rigs.delta_class_path(),
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": event_folder.as_uri(),
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
    }
    server = [rigs.SPARK_BIN / "spark-submit", "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    on_server = rigs.own_environment(PYSPARK_PYTHON=str(installed_python), SPARK_HOME=str(rigs.SPARK_BIN.parent))
    without_java = rigs.own_environment(
        SPARK_REMOTE=f"sc://127.0.0.1:{port}", JAVA_HOME=str(tmp_path / "none"), PATH=""
    )
    with rigs.serving(
        [*server, *rigs.conf_flags(settings), "spark-internal"], port, tmp_path / "server.log", on_server
    ):
        yield without_java


@pytest.fixture(scope="module")
def vartti(client_environment, installed_python, tmp_path_factory):
    with Process({}, client_environment, installed_python, cwd=tmp_path_factory.mktemp("client")) as client:
        yield client


def test_a_client_that_cannot_see_the_server_s_files(client_environment, installed_python, tmp_path):
    unshare, mount = shutil.which("unshare"), shutil.which("mount")
    if not unshare or subprocess.run([unshare, "-rm", "true"], check=False).returncode:
        pytest.skip("needs Linux's mount namespaces")
    (hidden := tmp_path / "server").mkdir()
    case = shutil.copytree(CASES / "communities", hidden / "case")
    shutil.copytree(case / "load-1", hidden / "inbox" / "sender")
    (hidden / "senders.csv").write_text("sender,datasets\nsender,all\n")
    (blind := tmp_path / "python").write_text(
        f"#!/bin/sh\nexec {unshare} -rm /bin/sh -c '{mount} -t tmpfs none {hidden} && "
        f"""test ! -e {case} && exec "$0" "$@"' {installed_python} "$@"\n"""
    )
    blind.chmod(0o755)
    with Process({}, client_environment, blind, cwd=tmp_path) as client:

        def in_the_server_s_folder(words, _):
            return client([str(case / word) if word.startswith("load-") else word for word in words], tmp_path)

        run_steps(case, hidden / "lake", in_the_server_s_folder)
        assert_expected_rows(case, hidden / "lake", in_the_server_s_folder)
        assert client(["ingest", hidden / "senders.csv", "--lake", hidden / "lake"], tmp_path)[0] == 0
        assert client(["nightly", "--inbox", hidden / "inbox", "--lake", hidden / "lake"], tmp_path)[0] == 0
        query = ["sql", "SELECT DISTINCT outcome = 'refused' AS refused FROM inbox_files", "--lake", hidden / "lake"]
        assert client(query, tmp_path)[1].split() == ["refused", "false"]


def test_a_client_must_be_told_that_the_server_s_log_store_is_safe(vartti, tmp_path):
    code, _, said = vartti(["nightly", "--lake", "s3a://nowhere/lake"], tmp_path)
    assert code == 1 and "safe_log_store = true" in said


def test_a_party_sends_and_reads_and_a_person_is_erased_through_connect(vartti, tmp_path):
    def said(*words):
        code, out, err = vartti([*words, "--lake", tmp_path / "lake"], tmp_path)
        assert code == 0, err
        return out

    people = "party_id,name,town\nann,Aapeli,\nbob,Bob,Oulu"
    said("ingest", write_files(tmp_path, **Small.START | {"contracts": ANN_HAS_LEFT}, parties=people))
    write_files(tmp_path / "inbox" / "seller", parties="party_id,name\nbob,Robert")
    write_files(tmp_path / "inbox" / "grid", measurements=Small.START["measurements"].replace(",100,", ",7,"))
    assert "2 loads of 2 rows" in said("nightly", "--inbox", tmp_path / "inbox")
    assert said("sql", "SELECT name, town FROM parties", "--party", "seller").split() == ["name,town", "Robert,Oulu"]
    said("ingest", write_files(tmp_path, holds="metering_point_id,first_day,reason\nhome,2024-04-01,Aapeli asks"))
    assert "erased from 2 rows" in said("erase", "--customer", "ann", "--reason", "asked", "--yes")


def test_cases_through_connect(vartti, tmp_path):
    for name in rigs.TWO_CASES:
        rigs.run_case(name, tmp_path / name, vartti)


def test_the_server_s_jobs_are_named_after_their_steps(vartti, event_folder, tmp_path):
    (log,) = event_folder.glob("[!.]*")
    earlier = len(log.read_bytes().splitlines())
    assert vartti(["ingest", write_files(tmp_path, **Small.START)], tmp_path)[0] == 0
    names = job_names_in(map(json.loads, log.read_bytes().splitlines()[earlier:-1]))  # the last may be half written
    assert "vartti ingest: Writing 5 rows" in names and all(name.startswith("vartti ") for name in names)


def test_sql_only_reads_through_connect(vartti, tmp_path):
    (areas := tmp_path / "grid_areas.csv").write_text("grid_area_id,first_day,dso_id\narea,2025-01-01,dso\n")
    assert vartti(["ingest", areas], tmp_path)[0] == 0
    assert_sql_only_reads(vartti, tmp_path / "lake" / "journal", tmp_path)
