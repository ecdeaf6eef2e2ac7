"""A Spark Connect server, and a client that has no Java."""

import pytest

from tests.conftest import TEST_SPARK
from tests.platforms import rigs
from tests.processes import SHORT_LIVED, Process
from tests.reports.statements import assert_sql_only_reads
from vartti.config.load import load_conf

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def vartti(installed_python, tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("connect")
    port = rigs.free_port()
    settings = {
        **load_conf().spark,
        **TEST_SPARK,
        **SHORT_LIVED,
        "spark.driver.extraClassPath": rigs.delta_class_path(),
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
    }
    server = [rigs.SPARK_BIN / "spark-submit", "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    on_server = rigs.own_environment(PYSPARK_PYTHON=str(installed_python), SPARK_HOME=str(rigs.SPARK_BIN.parent))
    without_java = rigs.own_environment(
        SPARK_REMOTE=f"sc://127.0.0.1:{port}", JAVA_HOME=str(tmp_path / "none"), PATH=""
    )
    with (
        rigs.serving([*server, *rigs.conf_flags(settings), "spark-internal"], port, tmp_path / "server.log", on_server),
        Process({}, without_java, installed_python, cwd=tmp_path) as client,
    ):
        yield client


def test_cases_through_connect(vartti, tmp_path):
    for name in rigs.TWO_CASES:
        rigs.run_case(name, tmp_path / name, vartti)


def test_sql_only_reads_through_connect(vartti, tmp_path):
    (areas := tmp_path / "grid_areas.csv").write_text("grid_area_id,first_day,dso_id\narea,2025-01-01,dso\n")
    assert vartti(["ingest", areas], tmp_path)[0] == 0
    assert_sql_only_reads(vartti, tmp_path / "lake" / "journal", tmp_path)
