"""What a local session needs of the machine: a fitting Java, Delta's jars, and a quick start."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from vartti.common.errors import Refusal
from vartti.common.summary import progress
from vartti.spark.local.cache import cache_folder
from vartti.spark.local.logs import logged

SUPPORTED_JAVA = (17, 21)
# Spark brings its own of these, and Delta's older copies must not get in front of them.
_NOT_FETCHED = (
    "io.delta:delta-kernel-defaults",
    "org.apache.hadoop:hadoop-client-api",
    "org.apache.hadoop:hadoop-client-runtime",
    "org.apache.parquet:parquet-hadoop",
)


def java_version() -> str:
    """Finds the version of the Java that Spark would start, and refuses one that it does not run on."""
    home = os.environ.get("JAVA_HOME")
    program = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    said = subprocess.run([program, "-version"], capture_output=True, text=True).stderr if program else ""
    found = re.search(r'version "((?:1\.)?(\d+)[^"]*)"', said)
    if found and int(found[2]) in SUPPORTED_JAVA:
        return found[1]
    problem = f"found Java {found[2]}" if found else f"found none{f' in JAVA_HOME ({home})' if home else ''}"
    raise Refusal(
        f"Vartti needs Java 17 or 21 and {problem}: install one (`sudo apt install openjdk-17-jre-headless`, "
        "`brew install openjdk@17`, or Temurin from adoptium.net) and point JAVA_HOME at it."
    )


def delta_package() -> str:
    """Gives the Maven coordinates of the Delta that fits the installed PySpark."""
    spark_line = ".".join(version("pyspark").split(".")[:2])
    return f"io.delta:delta-spark_{spark_line}_2.13:{version('delta-spark')}"


def delta_jars() -> list[Path]:
    """Lists Delta's jars: those in the folder VARTTI_JARS, or else those that Spark fetches once."""
    given = os.environ.get("VARTTI_JARS")
    folder = Path(given) if given else cache_folder() / delta_package().replace(":", "-")
    if not given and not folder.is_dir():
        _fetch_jars(folder)
    jars = sorted(folder.resolve().glob("*.jar"))
    if not jars:
        raise Refusal(f"{folder} holds no jars. Put those of {delta_package()} in it, or remove it.")
    return jars


def _fetch_jars(folder: Path) -> None:
    import pyspark

    progress.info("Fetching Delta's jars (only this once)")
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        nothing = Path(scratch, "nothing.py")
        nothing.touch()
        spark_home = Path(pyspark.__file__).parent
        command = [
            str(spark_home / "bin" / "spark-submit"),
            "--packages", delta_package(),
            "--exclude-packages", ",".join(_NOT_FETCHED),
            "--conf", f"spark.jars.ivy={scratch}",
            str(nothing),
        ]  # fmt: skip
        environment = {**os.environ, "PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(spark_home)}
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        progress.debug(done.stderr)
        if done.returncode:
            raise Refusal(
                f"Spark could not fetch {delta_package()} from Maven Central. Name a mirror in "
                f"DEFAULT_ARTIFACT_REPOSITORY, or a folder of the jars in VARTTI_JARS. {logged(done.stderr)}"
            )
        fetched = Path(scratch, "jars")
        for jar in fetched.iterdir():
            if not jar.name.startswith(("io.delta", "io.unitycatalog")):
                jar.unlink()
        try:
            fetched.rename(folder)
        except OSError:
            if not folder.is_dir():  # or another process has just done the same
                raise
