"""Environments and servers that the platform tests set up for themselves, all on loopback."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pyspark

from tests.worked_cases import CASES, assert_expected_rows, run_steps
from vartti.spark.local.java import delta_jars

CHECKOUT = Path(__file__).resolve().parents[2]
SPARK_BIN = Path(pyspark.__file__).parent / "bin"
TWO_CASES = ("guideline", "communities")


def run_case(name, lake, vartti):
    run_steps(CASES / name, lake, vartti)
    assert_expected_rows(CASES / name, lake, vartti)


def own_environment(**more):
    """Without the variables that would lead a new process to the tests' own Spark or to the checkout."""
    inherited = {
        key: value for key, value in os.environ.items() if not key.startswith(("SPARK", "PYSPARK", "PYTHONPATH"))
    }
    return {**inherited, "SPARK_LOCAL_IP": "127.0.0.1", **more}


def conf_flags(settings):
    return [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]


def delta_class_path():
    return os.pathsep.join(map(str, delta_jars()))


def check_call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1500, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def environment_with(folder, *requirements):
    """A Python with these packages, and the tests' own for the rest. It cannot import the checkout's Vartti."""
    check_call(sys.executable, "-m", "venv", "--without-pip", folder)
    python = folder / "bin" / "python"
    check_call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-compile", *requirements)
    # A folder that a .pth file names has its own .pth files ignored, and one of those is the editable install.
    (next(folder.glob("lib/*/site-packages")) / "borrowed.pth").write_text(str(Path(pyspark.__file__).parents[1]))
    return python


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(command, port, log, environment):
    """A server in a process group of its own, which ends with the block."""
    with log.open("w") as out:
        server = subprocess.Popen(
            list(map(str, command)), stdout=out, stderr=out, env=environment, cwd=log.parent, start_new_session=True
        )
    try:
        for _ in range(600):
            assert server.poll() is None, log.read_text()[-3000:]
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
                break
            time.sleep(0.5)
        yield server
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def ivy_folder(packages, cache):
    return cache / re.sub("[:,]", "-", packages)


def fetched_jars(package, cache):
    """A Maven package's class path. Spark fetches it, once."""
    folder = ivy_folder(package, cache)
    if not (nothing := folder / "fetched.py").exists():
        folder.mkdir(exist_ok=True)
        (script := folder / "nothing.py").touch()
        environment = own_environment(PYSPARK_PYTHON=sys.executable, SPARK_HOME=str(SPARK_BIN.parent))
        flags = ["--packages", package, "--conf", f"spark.jars.ivy={folder}"]
        check_call(SPARK_BIN / "spark-submit", *flags, script, env=environment)
        script.rename(nothing)
    return os.pathsep.join(map(str, sorted(folder.glob("jars/*.jar"))))
