"""`python -m benchmarks [NAMES]`: runs measurements, and appends them to the folder's results."""

import logging
import sys
import traceback
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

from benchmarks.bench import RESULTS, SCALES, Bench
from benchmarks.market import CUTOFF
from benchmarks.measurements import MEASUREMENTS
from benchmarks.probes import SESSION_SETTINGS
from benchmarks.report import FOLDER, newest_results, tables
from vartti.common.summary import progress
from vartti.config.load import load_conf
from vartti.spark.local.session import get_session


def main() -> int:
    parser = ArgumentParser("python -m benchmarks", description="Times Vartti against its baselines.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default, all: {' '.join(MEASUREMENTS)}")
    parser.add_argument("--scale", choices=SCALES, default="full")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="keeps the data and the results (%(default)s)")
    parser.add_argument("--repeats", type=int, help="the most rounds of each measurement")
    parser.add_argument("--verbose", action="store_true", help="show when each step of a command begins")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in MEASUREMENTS]:
        parser.error(f"there is no measurement {unknown[0]}. Choose from: {' '.join(MEASUREMENTS)}")
    if given.repeats is not None and given.repeats < 1:
        parser.error("--repeats must be 1 or more")
    if given.verbose:
        logging.basicConfig(format="%(asctime)s %(message)s")
        progress.setLevel(logging.INFO)

    scale = SCALES[given.scale]
    if given.repeats:
        scale = replace(scale, repeats=given.repeats, bill_repeats=given.repeats)
    spark = get_session({**load_conf().spark, **SESSION_SETTINGS})
    bench = Bench(spark, given.folder, scale)
    if given.scale != "tiny":
        print("Warming the session up", flush=True)
        with bench.lake(SCALES["tiny"].spec(200)) as lake:
            lake.settle(cutoff=CUTOFF, name="warm-up")
    failed = []
    for name in given.names or MEASUREMENTS:
        try:
            MEASUREMENTS[name](bench)
        except Exception:  # the others are still worth having
            traceback.print_exc()
            failed.append(name)
    print(f"\n{tables(newest_results(given.folder / RESULTS, given.scale))}")
    if failed:
        print(f"Failed: {' '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
