"""The command line, as `flags.py` declares it. Results go to standard output, and the rest to standard error."""

import json
import os
import sys
import traceback
from collections.abc import Sequence
from typing import Any

from vartti.cli.flags import parser
from vartti.cli.progress import showing_progress
from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import plain
from vartti.spark.causes import root_cause, whole_traceback
from vartti.spark.local.logs import logged

DONE, REFUSED, WRONG_CALL, FAILED, INTERRUPTED = 0, 1, 2, 3, 130


def main(words: Sequence[str] | None = None) -> int:
    """Runs a command and gives its exit code."""
    try:
        options = vars(parser().parse_args(words))
    except SystemExit as stop:
        return int(stop.code or DONE)
    try:
        return run(options)
    except KeyboardInterrupt:
        print("vartti: interrupted. An unfinished job counts for nothing.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        return _report_error(error, options)


def run(options: dict[str, Any]) -> int:
    """Runs a parsed command, and lets its errors through."""
    from vartti.api import Lake
    from vartti.config.load import CONF_FOLDER, read_toml

    arguments = dict(options)
    command, as_json, verbose = arguments.pop("command"), arguments.pop("json"), arguments.pop("verbose")
    with showing_progress(verbose, quiet=command == "sql"):
        lake = Lake(arguments.pop("lake"), conf=arguments.pop("conf"))
        if command == "demo":  # here, since a session that a program starts may have large work to do next
            lake._spark_defaults = read_toml(CONF_FOLDER / "spark" / "demo.toml")
        result = getattr(lake, command)(*arguments.pop("sources", ()), **arguments)
        if command == "sql":
            from vartti.views.sql import fetch, write_table

            result = fetch(result)
    try:
        if command == "sql":
            write_table(result, sys.stdout, as_json)
        else:
            print(result.to_json() if as_json else result)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `vartti sql … | head`; the work is done
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return DONE


def _report_error(error: Exception, options: dict[str, Any]) -> int:
    if options["verbose"]:
        traceback.print_exception(error)
    if isinstance(error, Refusal):
        code, message = WRONG_CALL if isinstance(error, WrongCall) else REFUSED, str(error)
    else:
        code, log = FAILED, logged(whole_traceback(error))
        message = f"an unforeseen failure: {root_cause(error)}\nAn unfinished job counts for nothing. {log}"
    print(f"vartti: {message}", file=sys.stderr)
    if options["json"]:
        print(json.dumps({"error": message, "exit_code": code}, default=plain, ensure_ascii=False))
    return code
