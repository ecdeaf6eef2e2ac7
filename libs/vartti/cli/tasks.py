"""The commands as a scheduler's tasks. Each takes its command's own arguments, and the Spark session that is there."""

import sys
from functools import partial

from vartti.cli import main, run
from vartti.cli.flags import parser
from vartti.common.errors import WrongCall


def submit(command: str) -> None:
    """Runs a command for spark-submit, which goes by the exit code. Databricks takes `sys.exit(0)` for a failure."""
    if code := main([command, *sys.argv[1:]]):
        sys.exit(code)


def wheel_task(command: str) -> None:
    """Runs a command as a Databricks wheel task, which must return on success and raise on failure."""
    try:
        options = vars(parser().parse_args([command, *sys.argv[1:]]))
    except SystemExit as stop:
        if stop.code:
            raise WrongCall(f"These are not arguments of `vartti {command}`: {' '.join(sys.argv[1:])}") from None
        return
    run(options)


ingest = partial(wheel_task, "ingest")
nightly = partial(wheel_task, "nightly")
settle = partial(wheel_task, "settle")
publish = partial(wheel_task, "publish")
verify = partial(wheel_task, "verify")
bill = partial(wheel_task, "bill")
correct = partial(wheel_task, "correct")
export = partial(wheel_task, "export")
demo = partial(wheel_task, "demo")
status = partial(wheel_task, "status")
