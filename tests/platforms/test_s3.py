"""A lake on a local S3 server. The credentials are made up and the endpoint is explicit, so nothing asks a cloud."""

import sys
from pathlib import Path

import pyspark
import pytest
from pyarrow import fs

from tests.conftest import TEST_SPARK
from tests.platforms import rigs
from tests.processes import Process
from tests.worked_cases import CASES
from vartti.config.load import load_conf
from vartti.spark.local.java import cache_folder

pytestmark = pytest.mark.slow

KEY, SECRET, REGION = "made-up", "made-up-secret", "us-east-1"


LOG_STORE = "spark.delta.logStore.s3a.impl"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The server's files, and the settings and environment of a driver that uses it."""
    port = rigs.free_port()
    endpoint = f"http://127.0.0.1:{port}"
    environment = rigs.own_environment(
        AWS_EC2_METADATA_DISABLED="true", AWS_ACCESS_KEY_ID=KEY, AWS_SECRET_ACCESS_KEY=SECRET, AWS_REGION=REGION
    )
    hadoop = next(Path(pyspark.__file__).parent.glob("jars/hadoop-client-api-*.jar")).stem.rpartition("-")[2]
    settings = {
        **load_conf().spark,
        **TEST_SPARK,
        "spark.driver.extraClassPath": rigs.fetched_jars(f"org.apache.hadoop:hadoop-aws:{hadoop}", cache_folder()),
        "spark.hadoop.fs.s3a.endpoint": endpoint,
        "spark.hadoop.fs.s3a.endpoint.region": REGION,
        "spark.hadoop.fs.s3a.path.style.access": "true",
        "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "spark.hadoop.fs.s3a.access.key": KEY,
        "spark.hadoop.fs.s3a.secret.key": SECRET,
    }
    server = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    log = tmp_path_factory.mktemp("s3") / "server.log"
    with rigs.serving(server, port, log, environment), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        files = fs.S3FileSystem(
            access_key=KEY, secret_key=SECRET, region=REGION, endpoint_override=endpoint, allow_bucket_creation=True
        )
        files.create_dir("lakes")
        yield files, settings, environment


def test_cases_on_s3(s3, tmp_path):
    files, settings, environment = s3
    with Process(settings, environment | {"VARTTI_CONF_ONE_WRITER": "true"}, cwd=tmp_path) as vartti:
        for name in rigs.TWO_CASES:
            rigs.run_case(name, f"s3a://lakes/{name}", vartti)
    assert files.get_file_info("lakes/guideline/postings/_delta_log/00000000000000000000.json").is_file


def test_two_drivers_with_the_default_log_store_are_both_refused_and_write_nothing(s3, tmp_path):
    files, settings, environment = s3
    with Process(settings, environment) as first, Process(settings, environment) as second:
        for driver, load in ((first, "load-1"), (second, "load-2")):
            driver.begin(["ingest", CASES / "refusals" / load, "--lake", "s3a://lakes/raced"], tmp_path)
        for code, _, said in (first.finish(), second.finish()):
            assert code == 1 and LOG_STORE in said and "one_writer" in said
    assert files.get_file_info(fs.FileSelector("lakes/raced", allow_not_found=True, recursive=True)) == []
