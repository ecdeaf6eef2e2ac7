"""Runs one shard in a pytest of its own, and keeps its result."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree

import psutil

from tests.shards.shard import git

FOLDER = "build/shards"
# With these, a part of a shard could be recorded as all of it.
_NARROWING = ("PYTEST_ADDOPTS", "VARTTI_SEEDS")


class Result(NamedTuple):
    outcome: str
    """passed, failed, timed out, or skipped if no test could check anything."""
    digest: str
    commit: str
    """With + if the checkout had changes."""
    seconds: int
    passed: int
    failed: list[str]
    skipped: list[str]
    """The reason of each."""


def kept_result(shard, checkout):
    path = checkout / FOLDER / f"{shard.name}.json"
    return Result(**json.loads(path.read_text())) if path.exists() else None


def run(shard, checkout, timeout_s):
    """Keeps the result, and pytest's output beside it. A shard that is interrupted has none."""
    (checkout / FOLDER).mkdir(parents=True, exist_ok=True)
    kept, log, report, unfinished = (checkout / FOLDER / f"{shard.name}.{end}" for end in ("json", "log", "xml", "new"))
    kept.unlink(missing_ok=True)
    report.unlink(missing_ok=True)
    digest, started = shard.digest(checkout), time.monotonic()
    commit = git(checkout, "rev-parse", "--short", "HEAD").strip() + "+" * bool(git(checkout, "status", "--porcelain"))
    words = [*shard.paths, "-m", shard.marks, "--verbose", "--durations=0", "--durations-min=5", f"--junitxml={report}"]
    words += ["--instafail"]  # so that a failure can be read in the log while the rest runs
    words += [f"--numprocesses={shard.workers}", "--dist=worksteal"] * (shard.workers > 1)
    code = _pytest(words, checkout, log, timeout_s)

    passed, failed, skipped = _read(report)
    outcome = "timed out" if code is None else "failed" if code else "passed" if passed else "skipped"
    result = Result(outcome, digest, commit, round(time.monotonic() - started), passed, failed, skipped)
    unfinished.write_text(json.dumps(result._asdict(), indent=1))
    unfinished.replace(kept)
    return result


def _pytest(words, checkout, log, timeout_s):
    """Gives the exit code, or None if the time ran out."""
    environment = {name: value for name, value in os.environ.items() if name not in _NARROWING}
    with log.open("w") as out:
        pytest = psutil.Popen(
            [sys.executable, "-u", "-m", "pytest", *words],
            cwd=checkout,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
            start_new_session=True,  # so that Ctrl-C comes here first, while its descendants can still be listed
        )
    try:
        return pytest.wait(timeout_s)
    except psutil.TimeoutExpired:
        return None
    finally:
        with suppress(psutil.NoSuchProcess):
            _stop(pytest)


def _stop(pytest):
    """Lets pytest report and unmount, and then kills what is left. Servers are in process groups of their own."""
    family = [pytest, *pytest.children(recursive=True)]
    pytest.send_signal(signal.SIGINT)
    psutil.wait_procs([pytest], timeout=30)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def _read(report):
    passed, failed, skipped = 0, [], []
    for case in ElementTree.parse(report).iterfind(".//testcase[@name]") if report.exists() else ():
        if case.find("failure") is not None or case.find("error") is not None:
            failed.append(f"{case.get('classname')}.{case.get('name')}")
        elif (skip := case.find("skipped")) is not None:
            skipped.append(skip.get("message"))
        else:
            passed += 1
    return passed, failed, skipped
