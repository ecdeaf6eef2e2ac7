"""The loads that one pass is about to make: one for `ingest`, and one for each sender for the inbox."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall
from vartti.common.place import Place
from vartti.common.schema import INT, Column, Shape
from vartti.ingest.repeated_files import Skipped
from vartti.ingest.senders import Sender
from vartti.ingest.sources import Sources
from vartti.ingest.staging.fingerprints import digest_of
from vartti.ingest.staging.read_stats import ChunkStats, FileStats, LoadStats, stats_by_file
from vartti.ingest.staging.staged_rows import STAGED
from vartti.lake.failures import DamagedLake
from vartti.rules.senders.party import Party
from vartti.spark.frames import frame_of

NTH_LOAD = Column("nth_load", INT, "Which of the pass's loads the row is for, from 0.")
NEW_LOAD = 2**30
"""Stands for the number that a pass's first load does not have yet."""
NEW_LOAD_SQL = f"{NEW_LOAD} + {NTH_LOAD.name}"
_TAKEN = Shape("taken", "The files that each load takes.", (NTH_LOAD, *STAGED.pick("file", "dataset")))
T = TypeVar("T")


@dataclass(frozen=True)
class NewLoad:
    sources: Sources
    chunks: Sequence[ChunkStats]
    skipped: Skipped
    sender: Sender | None = None
    """None for the lake's operator."""

    @property
    def party(self) -> Party | None:
        return self.sender.party if self.sender else None

    @cached_property
    def given(self) -> list[FileStats]:
        return stats_by_file(self.chunks)

    @property
    def digest(self) -> str:
        return digest_of(sorted({stats.digest for stats in self.given}))

    @cached_property
    def file_stats(self) -> list[FileStats]:
        """Of the files that are not skipped."""
        return [stats for stats in self.given if stats.key not in self.skipped]

    @cached_property
    def totals(self) -> LoadStats:
        return LoadStats([chunk for stats in self.file_stats for chunk in stats.chunks])

    def without(self, skipped: Skipped) -> "NewLoad":
        """Gives the load again, with its own files marked as skipped where they are among the given ones."""
        return replace(self, skipped={stats.key: skipped[stats.key] for stats in self.given if stats.key in skipped})


def by_sources(chunks: Iterable[ChunkStats], sources: Sequence[Sources]) -> list[NewLoad]:
    """Deals chunks that were read together into a load for each of the sources."""
    paths = (
        (nth, path)
        for nth, given in enumerate(sources)
        for path in (*(file.path for file in given.files), *given.frames)
    )
    nth_of = {tuple(Place(path).names): nth for nth, path in paths}
    dealt: list[list[ChunkStats]] = [[] for _ in sources]
    for chunk in chunks:
        dealt[nth_of[tuple(Place(chunk.source).names)] if len(sources) > 1 else 0].append(chunk)
    return [NewLoad(given, its_chunks, {}) for given, its_chunks in zip(sources, dealt, strict=True)]


class RefusedLoads(Refusal):
    """Some of a pass's loads are refused, by their places in it. The others can be tried without them."""

    def __init__(self, refusals: Mapping[int, Refusal]) -> None:
        super().__init__(str(next(iter(refusals.values()))))
        self.refusals = refusals
        self.with_rejected_keys: set[int] = set()
        """The loads that have rows which are forbidden or clash with others, perhaps with another load's."""


def check_each(check: Callable[[T], object], loads: Iterable[T]) -> None:
    """Checks every load, and only then refuses those that failed."""
    refusals = {}
    for nth, load in enumerate(loads):
        try:
            check(load)
        except (WrongCall, DamagedLake):
            raise  # the configuration or the lake is at fault, not the load
        except Refusal as refusal:
            refusals[nth] = refusal
    if refusals:
        raise RefusedLoads(refusals)


def with_their_load(rows: DataFrame, loads: Sequence[NewLoad]) -> DataFrame:
    """Keeps the rows of the files that the loads take, and gives each its `nth_load`."""
    files = [
        {NTH_LOAD.name: nth, "file": stats.file, "dataset": stats.dataset.name}
        for nth, load in enumerate(loads)
        for stats in load.file_stats
    ]
    return rows.join(F.broadcast(frame_of(rows.sparkSession, _TAKEN, files)), ["file", "dataset"], "inner")
