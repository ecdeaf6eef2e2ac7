"""Vartti in a process of its own, with its own Spark, which takes one command after another and so starts only once."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

_SERVE = """
import io, json, sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from vartti.cli import main
from vartti.spark.local.session import get_session
get_session(json.loads(sys.argv[1]))
print("ready", flush=True)
for line in sys.stdin:
    words, folder = json.loads(line)
    out, err = io.StringIO(), io.StringIO()
    with chdir(folder), redirect_stdout(out), redirect_stderr(err):
        code = main(words)
    print(json.dumps([code, out.getvalue(), err.getvalue()]), flush=True)
"""
# These JVMs live for a minute or two, too short for the optimising compiler to pay.
SHORT_LIVED = {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1", "spark.driver.memory": "2g"}


class Process:
    def __init__(self, spark_settings, environment, python=sys.executable, cwd=None, prelude=""):
        """`python` may be a whole command, and `prelude` is code to run first."""
        command = python if isinstance(python, tuple) else [python]
        self.process = subprocess.Popen(
            [*map(str, command), "-c", prelude + _SERVE, json.dumps({**SHORT_LIVED, **spark_settings})],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
            cwd=cwd,
            start_new_session=True,
        )
        self._ready = False

    def wait_until_ready(self):
        self._ready = self._ready or self.process.stdout.readline() == "ready\n"
        assert self._ready

    def begin(self, words, folder):
        self.wait_until_ready()
        print(json.dumps([list(map(str, words)), str(folder)]), file=self.process.stdin, flush=True)

    def finish(self):
        return tuple(json.loads(self.process.stdout.readline()))

    def __call__(self, words, folder):
        self.begin(words, folder)
        return self.finish()

    def kill(self, with_jvm=True):
        with suppress(ProcessLookupError):
            (os.killpg if with_jvm else os.kill)(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
