"""Sums stretches of loads into folds, so that a command need not read an entry for every load. Plain Python.

A night records the folds of the loads that it is the first to see. A reader takes each as one entry, of a `Load` that
has several attempts.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from vartti.lake.entries import Entry, Load
from vartti.lake.journal import Journal
from vartti.lake.loads import Loads
from vartti.rules.history.spans import united

LEAST_LOADS = 8
_MOST_LOADS = 200


def new_folds(journal: Journal) -> list[dict[str, Any]]:
    """Folds the loads since the last night that folded, for a night's entry."""
    since = max((night.viewpoint for night in journal.nights if "folds" in night.entry.details), default=0)
    return [fold_of(loads) for loads in _stretches(journal, since) if len(loads) >= LEAST_LOADS]


def fold_of(loads: Sequence[Load]) -> dict[str, Any]:
    together, entries = Loads(loads), [load.entry for load in loads]
    stored_rows = sum((Counter(entry.details.get("stored_rows", {})) for entry in entries), Counter[str]())
    return {
        "at": entries[-1].at,
        "format": entries[-1].format,
        "load": loads[-1].load,
        "folded": [load.attempt for load in loads],
        "closings": [entry.number for entry in entries],
        **{name: sum(getattr(load, name) for load in loads) for name in ("files", "rows", "quarantined")},
        "datasets": dict(together.rows),
        "partitions": _partitions(together),
        "grid_areas": sorted(together.grid_areas),
        "links": any(load.links for load in loads),
        "fuses": any(load.fuses for load in loads),
        "tables": sorted({table for entry in entries for table in entry.tables}),
        **({"stored_rows": dict(stored_rows)} if "stored_rows" in entries[-1].details else {}),
    }


def recorded_folds(entries: Iterable[Entry]) -> list[Entry]:
    """Gives the folds that nights' entries hold, each in the place of its last load."""
    return [
        Entry(fold["closings"][-1], "load", fold["at"], "", fold["format"], fold["folded"][-1], None, fold)
        for entry in entries
        if entry.kind == "nightly"
        for fold in entry.details.get("folds", ())
    ]


def numbers_in(folds: Iterable[Entry]) -> list[int]:
    """Lists the entries that folds stand for."""
    return [number for fold in folds for part in ("folded", "closings") for number in fold.details[part]]


def cut_by(entries: Sequence[Entry], folds: Iterable[Entry]) -> list[Entry]:
    """Picks the folds whose loads must be told apart: one was voided, or a run or night saw only some."""
    voided = {entry.attempt for entry in entries if entry.kind == "void"}
    viewpoints = sorted(entry.details["viewpoint"] for entry in entries if "viewpoint" in entry.details)
    return [
        fold
        for fold in folds
        if bisect_left(viewpoints, fold.details["closings"][0]) != bisect_left(viewpoints, fold.number)
        or (voided and not voided.isdisjoint(fold.details["folded"]))
    ]


def wrong_folds(whole: Journal) -> list[str]:
    """Names the folds that are not the sum of their loads, in a journal that was read without folding."""
    loads = {load.entry.number: load for load in whole.all_loads}
    return [
        fold.label
        for fold in recorded_folds(whole.entries)
        if fold.details != fold_of([loads[number] for number in fold.details["closings"]])
    ]


def _stretches(journal: Journal, since: int) -> Iterator[list[Load]]:
    """Yields loads that follow each other. A fold keeps no names, which may have to be erased, and no batches."""
    loads: list[Load] = []
    for entry in (entry for entry in journal.after(since) if entry.kind not in ("start", "inbox")):
        load = Load.of(entry) if entry.kind == "load" else None
        # The first start holds the lake's closing rule.
        plain = load and not (load.as_settled or load.folded or entry.attempt == 1)
        if loads and (not plain or len(loads) == _MOST_LOADS or entry.format != loads[-1].entry.format):
            yield loads
            loads = []
        if load and plain:
            loads.append(load)
    yield loads


def _partitions(loads: Loads) -> list[list[Any]]:
    """Joins the days that meet. A gap between two loads' days stays a gap."""
    parts = defaultdict(list)
    for part in loads.partitions:
        parts[part.month, part.late].append(part)
    return [
        [month, late, sum(part.versions for part in of_month if first <= part.first_day <= last), first, last]
        for (month, late), of_month in sorted(parts.items())
        for first, last in united(part.days for part in of_month)
    ]
