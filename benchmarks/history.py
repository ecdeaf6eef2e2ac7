"""A lake as years of nightly loads would leave it, written straight to its files."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import count, groupby
from pathlib import Path
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.compute as pc

from benchmarks import layouts, master
from benchmarks.delta_files import Action, commit, write_file
from benchmarks.market import Market, Spec
from vartti.changes.fingerprints import OF_A_NIGHT, Result, fingerprints
from vartti.common.release import LAKE_FORMAT
from vartti.config.load import load_conf
from vartti.lake.entries import Entry, LoadPartition
from vartti.lake.folds import new_folds
from vartti.lake.journal import Journal
from vartti.lake.tables.inputs import FILES, JOURNAL, RECORDS, VERSIONS
from vartti.lake.tidying import VERSIONS_A_FILE
from vartti.market.calendar import Day, from_date, month_of, now
from vartti.market.datasets import DATASETS
from vartti.rules.arrays.arrow import table_of

THREADS = 2
"""Each holds up to 2 GB."""
_RECORDS_A_FILE = 2_000_000


def make_lake(folder: Path, spec: Spec) -> None:
    market = Market(spec)
    datasets = master.datasets(market)
    loads = _write_versions(folder / VERSIONS.name, market) if spec.measured else {}
    _write_records(folder / RECORDS.name, datasets, loads)
    first_load = {
        "datasets": {name: len(table) for name, table in datasets.items()},
        "grid_areas": sorted(master.AREAS),
        "links": spec.pairs or spec.communities,
        "fuses": True,
        "tables": [RECORDS.name],
        "stored_rows": {RECORDS.name: sum(map(len, datasets.values()))},
    }
    _write_journal(folder / JOURNAL.name, {1: first_load, **loads}, spec)
    facts = {"values": sum(load["rows"] for load in loads.values()), "loads": len(loads) + 1, "rules": _rules()}
    (folder / "_facts.json").write_text(json.dumps(facts))


def is_outdated(folder: Path) -> bool:
    """Tells whether a lake's nights went by other rules than today's, so that the next would redo all their work."""
    return (folder / "_facts.json").exists() and json.loads((folder / "_facts.json").read_text()).get(
        "rules"
    ) != _rules()


def _rules() -> str:
    return json.dumps(fingerprints(load_conf().parameters, *OF_A_NIGHT))


def months_of(spec: Spec) -> dict[str, list[Day]]:
    return {month: list(days) for month, days in groupby(range(spec.span[0], spec.span[1] + 1), month_of)}


def _write_records(folder: Path, datasets: Mapping[str, pa.Table], loads: Collection[int]) -> None:
    files = []
    if loads:
        names = [f"/inbox/{attempt}.csv" for attempt in loads]
        listed = table_of(RECORDS.arrow_schema, {"attempt": list(loads), "file": names, "digest": names})
        files.append(write_file(folder, {"dataset": FILES.name}, [listed.drop_columns("dataset")]))
    for name, table in datasets.items():
        for first in range(0, len(table), _RECORDS_A_FILE):
            part = table.slice(first, _RECORDS_A_FILE).combine_chunks()
            columns = {"attempt": pa.repeat(1, len(part))}
            for column in DATASETS[name].columns:
                given = part[column.name].chunk(0) if column.name in part.column_names else pa.nulls(len(part))
                if pa.types.is_integer(given.type) and pa.types.is_decimal(column.type.arrow):
                    given = given.cast(pa.string())
                given = given.cast(column.type.arrow)
                columns[column.name] = given if column.default is None else given.fill_null(column.default)
            stored = table_of(RECORDS.arrow_schema, columns).drop_columns("dataset")
            files.append(write_file(folder, {"dataset": name}, [stored]))
    commit(folder, RECORDS.arrow_schema, RECORDS.partition_by, files)


def _write_versions(folder: Path, market: Market) -> dict[int, dict[str, Any]]:
    """Gives the details of each night's load, by its attempt."""

    def write_month(month: str, days: list[Day]) -> Iterator[tuple[Action, list[tuple[int, int, LoadPartition]]]]:
        waiting: dict[bool, list[pa.Table]] = {False: [], True: []}
        for day in days:
            on_time = market.on_time(day)
            for late, reports in ((False, on_time), (True, market.late(on_time))):
                waiting[late].append(layouts.versions(market, reports, late))
                if day == days[-1] or sum(map(len, waiting[late])) + len(waiting[late][-1]) > VERSIONS_A_FILE:
                    partition = {"late": str(late).lower(), "month": month}
                    for table in _files(pa.concat_tables(waiting[late]), market.spec.compacted):
                        yield write_file(folder, partition, [table]), _written(table, month, late)
                    waiting[late] = []

    with ThreadPoolExecutor(THREADS) as pool:
        months = pool.map(lambda month: list(write_month(*month)), months_of(market.spec).items())
        files = [file for month in months for file in month]
    commit(folder, VERSIONS.arrow_schema, VERSIONS.partition_by, [action for action, _ in files])
    loads: dict[int, dict[str, Any]] = defaultdict(lambda: {"rows": 0, "partitions": []})
    for attempt, values, partition in (entry for _, entries in files for entry in entries):
        loads[attempt]["rows"] += values
        loads[attempt]["partitions"].append(partition)
    for load in loads.values():
        load["stored_rows"] = {VERSIONS.name: sum(part.versions for part in load["partitions"]), RECORDS.name: 1}
        load |= {"tables": sorted(load["stored_rows"]), "files": 1, "digest": uuid4().hex, "token": uuid4().hex[:16]}
    return {attempt: load | {"datasets": {"measurements": load["rows"]}} for attempt, load in loads.items()}


def _files(versions: pa.Table, compacted: bool) -> list[pa.Table]:
    if compacted:
        return [versions] if len(versions) else []
    return [versions.filter(pc.equal(versions["attempt"], attempt)) for attempt in pc.unique(versions["attempt"])]


def _written(versions: pa.Table, month: str, late: bool) -> list[tuple[int, int, LoadPartition]]:
    keys = versions.select(["attempt", "day"]).append_column("values", pc.binary_length(versions["qualities"]))
    sums = keys.group_by("attempt").aggregate([("values", "sum"), ("day", "count"), ("day", "min"), ("day", "max")])
    return [
        (
            row["attempt"],
            row["values_sum"],
            LoadPartition(month, late, row["day_count"], from_date(row["day_min"]), from_date(row["day_max"])),
        )
        for row in sums.to_pylist()
    ]


def _write_journal(folder: Path, loads: Mapping[int, Mapping[str, Any]], spec: Spec) -> None:
    """The last entry stands for all earlier nights' work, so that the next night does only its own."""
    conf, at = load_conf(), now()
    parameters = conf.parameters
    entries: list[Entry] = []

    def close(kind: Any, details: Mapping[str, Any]) -> None:
        attempt = len(entries) + 1
        start = {} if entries else {"closing_rule": parameters.balance_open_days.to_rows()}
        entries.append(Entry(attempt, "start", at, "benchmarks", LAKE_FORMAT, attempt, None, start))
        entries.append(Entry(attempt + 1, kind, at, "benchmarks", LAKE_FORMAT, attempt, None, details))

    def close_night(**more: Any) -> None:
        """The night has accrued nothing, so it records no fingerprint by which a run would take its word for that."""
        seen: dict[str, Any] = {
            "viewpoint": len(entries),
            "merged_at": len(entries),
            "fingerprints": fingerprints(parameters, *(one for one in OF_A_NIGHT if one is not Result.ACCRUAL)),
        }
        nothing = {"balanced": [], "removed": [], "compacted": [], "tables": [], "stored_rows": {}}
        seen["accrual_from"] = 1
        seen["folds"] = new_folds(Journal(entries[-2 * spec.senders :]))
        close("nightly", seen | nothing | {"last_closed_day": parameters.last_closed_day(at), **more})

    numbers = count(1)
    for slot, attempt in enumerate(range(1, max(loads) + 1, 2)):
        ends_night = spec.senders > 1 and slot and slot % (spec.senders + 1) == 0
        if ends_night or spec.senders == 1:
            at += 1  # loads of one instant count as one append, and would never be compacted
        if ends_night:
            close_night()
        else:
            close("load", {"load": next(numbers), "tables": [], **loads.get(attempt, {})})
    if spec.compacted:
        written = [part for load in loads.values() for part in load.get("partitions", ())]
        watched = [(spec.span[1] - conf.settings.watch_days + 1, spec.span[1])] if written else []
        close_night(watched=watched, compacted=sorted({(part.month, part.late) for part in written}))
    rows = pa.Table.from_pylist([entry.to_row() for entry in entries], JOURNAL.arrow_schema)
    taken = {"txn": {"appId": "vartti-journal", "version": len(entries)}}
    commit(folder, JOURNAL.arrow_schema, (), [write_file(folder, {}, [rows]), taken])
