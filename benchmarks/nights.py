"""Measurements of a whole night: its loads, and then `nightly`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pyarrow as pa

from benchmarks.bench import Bench
from benchmarks.inputs import SENDERS, make_inbox, make_night
from benchmarks.market import LAST_DAY
from vartti import Lake, Summary
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.settlement import OWED
from vartti.lake.tables.table import Table
from vartti.market.calendar import HOUR, instant_text, midnight
from vartti.market.parameters import Parameters
from vartti.nightly import accrual
from vartti.rules.arrays.arrow import columns_of, table_of
from vartti.rules.arrays.records import Records
from vartti.rules.history.series import History
from vartti.rules.history.successions import Successions
from vartti.rules.settlement.changes import meter_changes
from vartti.rules.settlement.night import NIGHT
from vartti.work.kernels import Kernel


def night(bench: Bench) -> None:
    files = bench.made(make_night, bench.large)
    specs = {"night-large": bench.large, "night-unaccrued": bench.large}
    specs["night-empty"] = replace(bench.large, measured=False)
    for stopwatches in bench.turns(*specs):
        for name, spec in specs.items():
            way = _listing_meters_alone() if name == "night-unaccrued" else nullcontext()
            with bench.lake(spec, accrued=True) as lake, way:
                assert stopwatches[name](partial(_night, lake, files)).facts["balanced_days"] == 1


def validation(bench: Bench) -> None:
    """Times a night, and then `validate` as of it. The market's days are past, so the night itself validates none."""
    files, as_of = bench.made(make_night, bench.large), instant_text(midnight(LAST_DAY + 2) + 12 * HOUR)
    for stopwatches in bench.turns("night-unvalidated", "validate-large"):
        with bench.lake(bench.large, accrued=True) as lake:
            stopwatches["night-unvalidated"](partial(_night, lake, files))
            assert "by_check" in stopwatches["validate-large"](partial(lake.validate, as_of=as_of)).facts


def senders(bench: Bench) -> None:
    """A whole night with its inbox, on the small market: from parties, and from one sender that is trusted with all."""
    of_parties = bench.made(make_inbox, bench.small)
    inboxes = {"night-senders": of_parties / "inbox", "night-one-sender": bench.made(make_night, bench.small)}
    for stopwatches in bench.turns(*inboxes):
        taken = []
        for name, inbox in inboxes.items():
            # The market's days are past, and so must the previous pass be, or the parties' values would all be late.
            with (
                bench.lake(bench.small, accrued=True) as lake,
                patch.object(Journal, "inbox_taken_at", midnight(LAST_DAY)),
            ):
                lake.ingest(of_parties / "senders.csv")
                taken.append(stopwatches[name](partial(lake.nightly, inbox)).facts["inbox"])
        assert [len(own["loads"]) for own in taken] == [SENDERS, 1] and taken[0]["rows"] == taken[1]["rows"]
        assert not any(load["moved"] for load in taken[0]["loads"])


@contextmanager
def _listing_meters_alone() -> Iterator[None]:
    """Makes a night as it is without the accrual: it lists the meters' changes, and writes no table of debts."""
    write = Job.write

    def write_but_debts(job: Job, table: Table, *arguments: Any) -> None:
        if table is not OWED:
            write(job, table, *arguments)

    with patch.object(accrual, "NightKernel", _kernel_of_meters), patch.object(Job, "write", write_but_debts):
        yield


def _kernel_of_meters(parameters: Parameters, loads: Mapping[int, int], successions: Successions) -> Kernel:
    def kernel(versions: pa.Table, records: Records) -> pa.Table:
        history = History(versions, records.table, loads, parameters, successions)
        rows = meter_changes(history, history.readings.versions_of)
        return table_of(NIGHT.arrow_schema, {"dataset": pa.repeat("changes", len(rows)), **columns_of(rows)})

    return kernel


def _night(lake: Lake, files: Path) -> Summary:
    lake.ingest(files)
    return lake.nightly()
