"""A lake on a local S3 server. The credentials are made up and the endpoint is explicit, so nothing asks a cloud."""

import sys
from pathlib import Path

import pyspark
import pytest
from pyarrow import fs

from tests.conftest import TEST_SPARK
from tests.platforms import rigs
from tests.processes import Process
from vartti.config.load import load_conf
from vartti.spark.local.java import cache_folder

pytestmark = pytest.mark.slow

KEY, SECRET, REGION = "made-up", "made-up-secret", "us-east-1"


def test_cases_on_s3(tmp_path):
    port = rigs.free_port()
    endpoint = f"http://127.0.0.1:{port}"
    environment = rigs.own_environment(
        VARTTI_CONF_ONE_WRITER="true",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ACCESS_KEY_ID=KEY,
        AWS_SECRET_ACCESS_KEY=SECRET,
        AWS_REGION=REGION,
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
    with rigs.serving(server, port, tmp_path / "s3.log", environment), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        s3 = fs.S3FileSystem(
            access_key=KEY, secret_key=SECRET, region=REGION, endpoint_override=endpoint, allow_bucket_creation=True
        )
        s3.create_dir("lakes")
        with Process(settings, environment, cwd=tmp_path) as vartti:
            for name in rigs.TWO_CASES:
                rigs.run_case(name, f"s3a://lakes/{name}", vartti)
        assert s3.get_file_info("lakes/guideline/postings/_delta_log/00000000000000000000.json").is_file
