"""Times commands on a lake with a load from each sender for each night, and on the same values from one load."""

from dataclasses import replace
from functools import partial

from benchmarks.bench import Bench
from benchmarks.inputs import SENDERS, make_night
from benchmarks.market import CUTOFF, LAST_DAY, Market, Spec
from vartti.market.calendar import day_text

COMMANDS = ("explain", "settle", "compare", "ingest", "nightly")


def aging(bench: Bench) -> None:
    """The aged lake goes first in each round, so a session that is still warming up counts against it."""
    young = Spec(SENDERS, bench.scale.days * 7 // 2, long_pct=0, scattered_pct=1, senders=0)
    specs = {"aged": replace(young, senders=SENDERS), "young": young}
    files, point = bench.made(make_night, young), str(Market(young).numbers[5])
    for stopwatches in bench.turns(*(f"{name}-{age}" for name in COMMANDS for age in specs)):
        found = []
        for age, spec in specs.items():
            timed = {name: stopwatches[f"{name}-{age}"] for name in COMMANDS}
            with bench.lake(spec, accrued=True) as lake:
                timed["explain"](partial(lake.explain, point, day_text(LAST_DAY)))
                timed["settle"](partial(lake.settle, cutoff=CUTOFF, name="all", draft=True))
                lake.settle(cutoff=f"{day_text(LAST_DAY)}T00:00:00Z", name="some", draft=True)
                postings = timed["compare"](partial(lake.compare, "some", "all")).facts["postings"]
                rows = timed["ingest"](partial(lake.ingest, files)).facts["rows"]
                found.append((postings, rows, timed["nightly"](lake.nightly).facts["balanced_days"]))
        assert found[0] == found[1], "the two lakes give different results"
