"""Gathers a load's bad rows as they came, and refuses the load if there are too many."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.ingest.new_loads import NTH_LOAD, NewLoad, with_their_load
from vartti.ingest.staging.staged_rows import in_role
from vartti.rules.senders.party import FORBIDDEN
from vartti.spark.frames import rows_of

_MOST_KEYS_SENT = 100_000
_SHOWN_CHARACTERS = 300
_COLUMNS = (NTH_LOAD.name, "file", "dataset", "block", "line", "reason", "row")


class Forbidden(NamedTuple):
    """A file's rows that are beyond its sender's rights."""

    rows: int
    first: str
    """Its line and its reason."""


@dataclass(frozen=True)
class BadRows:
    by_dataset: dict[str, int]
    first: str = ""
    """Its place, its cause and the row itself, for a message."""
    forbidden: Mapping[tuple[str, str], Forbidden] = field(default_factory=dict)
    """By file and dataset."""

    @property
    def count(self) -> int:
        return sum(self.by_dataset.values())


def bad_rows(
    staged: DataFrame,
    loads: Sequence[NewLoad],
    rejected: DataFrame,
    rejected_keys: int,
    read_again: Callable[[pa.Array | None], DataFrame],
) -> DataFrame:
    """Gathers the readers' bad rows and those with a rejected key. Only a second reading has the latter's text."""
    rows = in_role(staged, "bad").select(*_COLUMNS)
    if rejected_keys:
        few = rejected_keys <= _MOST_KEYS_SENT
        keys = rejected.select("key").toArrow()["key"].combine_chunks() if few else None
        found = with_their_load(read_again(keys), loads).drop("reason").join(rejected, [NTH_LOAD.name, "key"], "inner")
        rows = rows.unionByName(found.select(*_COLUMNS))
    blocks = [
        {"file": stats.file, "dataset": stats.dataset.name, "block": block, "lines_before": lines}
        for load in loads
        for stats in load.file_stats
        for block, lines in stats.lines_before().items()
    ]
    offsets = F.broadcast(staged.sparkSession.createDataFrame(pa.Table.from_pylist(blocks)))
    placed = rows.join(offsets, ["file", "dataset", "block"], "left")
    line = "line + coalesce(lines_before, 0) AS line"
    return placed.selectExpr(NTH_LOAD.name, "file", line, "dataset", "reason", "`row`")


def count_bad_rows(rows: DataFrame) -> dict[int, BadRows]:
    """Counts the bad rows of each load that has any."""
    first = F.min(F.struct("file", "line", "reason", "row")).alias("first")
    by_load = defaultdict(list)
    forbidden_in = F.when(F.col("reason").startswith(FORBIDDEN), F.col("file")).alias("forbidden_in")
    for group in rows_of(rows.groupBy(NTH_LOAD.name, "dataset", forbidden_in).agg(F.count("*").alias("rows"), first)):
        by_load[group[NTH_LOAD.name]].append(group)
    return {nth: _counted(groups) for nth, groups in by_load.items()}


def _counted(found: Sequence[Mapping[str, Any]]) -> BadRows:
    row = min((group["first"] for group in found), key=lambda row: (row["file"], row["line"]))
    text = row["row"] or ""
    shown = text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}…"
    place, cause = f"{row['file']}, line {row['line']}", row["reason"].removesuffix(".")
    by_dataset, forbidden = Counter[str](), {}
    for group in found:
        by_dataset[group["dataset"]] += group["rows"]
        if file := group["forbidden_in"]:
            first = f"line {group['first']['line']}: {group['first']['reason']}"
            forbidden[file, group["dataset"]] = Forbidden(group["rows"], first)
    return BadRows(dict(by_dataset), f"{place}: {cause}. The row is: {shown}", forbidden)


def refuse_too_many(bad: BadRows, read: int, most_pct: Decimal, strict: bool) -> None:
    if bad.count and (strict or bad.count == read or bad.count * 100 > most_pct * read):
        limit = "--strict allows none" if strict else f"max_bad_rows_pct allows {most_pct} %"
        raise Refusal(
            f"{bad.count:,} of {counted(read, 'row')} {'is' if bad.count == 1 else 'are'} bad"
            f"{'' if bad.count == read else f', and {limit}'}, so nothing was loaded. The first is in {bad.first}"
        )
