"""Runs the shards that have not passed on the present code, and prints how every shard stands."""

import signal
import sys
from argparse import ArgumentParser
from collections import Counter
from pathlib import Path

from tests.shards.declared import SHARDS
from tests.shards.running import FOLDER, kept_result, run

DONE = ("passed", "skipped")
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def main(words, shards, checkout):
    """Gives 0 if every chosen shard has passed on the present code, or had to be skipped."""
    parser = ArgumentParser("python -m tests.shards", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SHARD", help="only these (default: all)")
    parser.add_argument("--again", action="store_true", help="run those that have passed, too")
    parser.add_argument("--table", action="store_true", help="run nothing")
    parser.add_argument("--minutes", type=float, default=30, help="each shard's timeout (default: %(default)s)")
    options = parser.parse_args(words)
    by_name = {shard.name: shard for shard in shards}
    if unknown := [name for name in options.names if name not in by_name]:
        parser.error(f"there is no shard {', '.join(unknown)}. Choose from: {' '.join(by_name)}")
    chosen = [by_name[name] for name in options.names] or shards

    try:
        for shard in () if options.table else chosen:
            if options.again or state_of(shard, checkout) != "passed":
                print(f"Running {shard.name}, with its output in {FOLDER}/{shard.name}.log", flush=True)
                result = run(shard, checkout, options.minutes * 60)
                print(f"  {result.outcome} in {_minutes(result.seconds)}", flush=True)
    except KeyboardInterrupt:
        print("\nStopped. The next call goes on from this shard.")
        return 130
    finally:
        print("", *table(shards, checkout), sep="\n")
    return int(any(state_of(shard, checkout) not in DONE for shard in chosen))


def state_of(shard, checkout):
    result = kept_result(shard, checkout)
    return result.outcome if result and result.digest == shard.digest(checkout) else "not yet run"


def table(shards, checkout):
    """A result on other code is shown, but the shard counts as not yet run."""
    line = "{:14}{:13}{:>7}{:>8}{:>8}{:>9}  {}".format
    lines, notes = [line("shard", "state", "time", "passed", "failed", "skipped", "commit")], []
    states, seconds = Counter(), 0
    for shard in shards:
        state, result = state_of(shard, checkout), kept_result(shard, checkout)
        states[state] += 1
        if result is None:
            lines.append(line(shard.name, state, *[""] * 5).rstrip())
            continue
        seconds += result.seconds
        counts = result.passed, len(result.failed), len(result.skipped)
        code = result.commit if state == result.outcome else f"{result.outcome} on other code, {result.commit}"
        lines.append(line(shard.name, state, _minutes(result.seconds), *counts, code))
        if state not in (*DONE, "not yet run"):
            notes += [f"{shard.name} {state}: see {FOLDER}/{shard.name}.log", *(f"  {test}" for test in result.failed)]
        notes += [f"{shard.name} skipped {count}: {reason}" for reason, count in Counter(result.skipped).items()]
    total = ", ".join(f"{count} {state}" for state, count in states.items())
    return [*lines, "", *notes, f"Shards: {total}. Their times add up to {_minutes(seconds)}."]


def _minutes(seconds):
    return f"{seconds // 60}m{seconds % 60:02}s"


def _interrupt(*_):
    """Only once, since a second signal would cut short the ending of pytest and its servers."""
    for ending in _ENDINGS:
        signal.signal(ending, signal.SIG_IGN)
    raise KeyboardInterrupt


if __name__ == "__main__":
    for ending in _ENDINGS:
        signal.signal(ending, _interrupt)
    sys.exit(main(sys.argv[1:], SHARDS, Path(__file__).resolve().parents[2]))
