"""One real Spark session for all tests: a local one, or the Connect server that SPARK_REMOTE names."""

import fcntl
import os
import pickle
import shutil

import pytest
from hypothesis import HealthCheck, settings

from vartti.config.load import load_conf

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

TEST_SPARK = {
    # Several partitions, so that rows which should meet and do not are noticed.
    "spark.sql.shuffle.partitions": "3",
    # None of these pays off on a few rows.
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.leafNodeDefaultParallelism": "1",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m",
    "spark.databricks.delta.properties.defaults.checkpointInterval": "40",
    # Delta keeps up to 10,000 tables open for an hour, at about 3 MB each. Sweeps open enough lakes to fill the heap.
    "spark.databricks.delta.delta.log.cacheSize": "100",
    # Far from both UTC and Finland, so that any reliance on the session's zone shows.
    "spark.sql.session.timeZone": "America/Los_Angeles",
}


@pytest.fixture(scope="session")
def spark():
    from vartti.spark.local.session import get_session

    return get_session({**load_conf().spark, **TEST_SPARK})


@pytest.fixture
def store(spark, tmp_path):
    from vartti.lake.store import Store

    return Store(spark, tmp_path / "lake")


@pytest.fixture
def lake(spark, tmp_path):
    from vartti import Lake

    return Lake(tmp_path / "lake", spark)


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Calls `make(folder)` once for all of pytest's workers, and gives the folder and what that returned."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def once(name, make):
        folder, kept = shared / name / "lake", shared / f"{name}.pickle"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not kept.exists():
                shutil.rmtree(folder.parent, ignore_errors=True)
                folder.parent.mkdir()
                kept.write_bytes(pickle.dumps(make(folder)))
        return folder, pickle.loads(kept.read_bytes())

    return once


@pytest.fixture(scope="session")
def case_lake(spark, made_once):
    """The lake that a worked case leaves, made once. A test that writes takes a copy: `case_lake(name, tmp_path)`."""
    from tests.worked_cases import CASES, run_steps
    from vartti import Lake

    def lake_of(name, copy_to=None):
        folder, _ = made_once(f"case-{name}", lambda folder: run_steps(CASES / name, folder))
        return Lake(shutil.copytree(folder, copy_to / "lake") if copy_to else folder, spark)

    return lake_of


@pytest.fixture(scope="session")
def demo_run(spark, made_once):
    """The smallest demo, made once: its lake and its summary."""
    from vartti import Lake

    folder, summary = made_once("demo", lambda folder: Lake(folder, spark).demo(points=60))
    return Lake(folder, spark), summary


@pytest.fixture(scope="session")
def demo_lake(demo_run):
    """For reading. A test that writes takes a copy of its folder."""
    return demo_run[0]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the tests that need Spark, so that `make quick` can leave them out."""
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
