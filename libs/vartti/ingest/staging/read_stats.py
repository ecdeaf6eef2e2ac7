"""Statistics that the executors send the driver about each chunk that they read, and their sums by file and load."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, groupby
from operator import attrgetter

from vartti.ingest.staging.fingerprints import digest_of
from vartti.market.datasets import DATASETS, MASTER_DATASETS, PRICES, REFERENCE_DATASETS, Dataset

MOST_ODD_IDS = 100
"""Few, since the driver sorts those of every chunk, and a nation's day has thousands of chunks."""


@dataclass
class ChunkStats:
    source: str
    """The file, table or frame that was given."""
    file: str
    """The same, or a member of an archive."""
    dataset: str = ""
    block: int = 0
    lines: int = 0
    """Of a split file or a frame: how many lines the piece took."""
    has_the_end: bool | None = None
    """Of a split message: whether the piece closes it."""
    refusal: str | None = None
    warnings: list[str] = field(default_factory=list)
    content_sum: int = 0
    counts: dict[str, int] = field(default_factory=dict)
    """Of rows: read, bad, undated, stated_late, moved, fuses and each quality. Also of their packed versions."""
    least: dict[str, int] = field(default_factory=dict)
    most: dict[str, int] = field(default_factory=dict)
    """The range of day, undated_day, micro_kwh and cents_mwh, where there are any."""
    odd_ids: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    """The columns of master or reference data that the file lacks."""
    filled: list[str] = field(default_factory=list)
    """Its columns of master or reference data that have any value."""
    headed_points: list[tuple[str, str, int, int]] = field(default_factory=list)
    """If the values are headed as consumption or production: each point, that kind, and its first and last day."""

    def to_json(self) -> str:
        return json.dumps(vars(self))


@dataclass(frozen=True)
class LoadStats:
    """The statistics of several chunks together."""

    chunks: list[ChunkStats]

    @cached_property
    def counts(self) -> Counter[str]:
        total: Counter[str] = Counter()
        for chunk in self.chunks:
            total.update(chunk.counts)
        return total

    @property
    def absent(self) -> set[str]:
        return {name for chunk in self.chunks for name in chunk.absent}

    @property
    def records(self) -> "LoadStats":
        """Those of master and reference data."""
        return self.of(*MASTER_DATASETS, *REFERENCE_DATASETS)

    def range_of(self, name: str) -> tuple[int, int] | None:
        having = [chunk for chunk in self.chunks if name in chunk.least]
        return (min(n.least[name] for n in having), max(n.most[name] for n in having)) if having else None

    def of(self, *datasets: Dataset) -> "LoadStats":
        names = {dataset.name for dataset in datasets}
        return LoadStats([chunk for chunk in self.chunks if chunk.dataset in names])

    @property
    def datasets(self) -> list[Dataset]:
        present = {chunk.dataset for chunk in self.chunks}
        return [dataset for name, dataset in DATASETS.items() if name in present]


@dataclass(frozen=True)
class FileStats(LoadStats):
    """The statistics of one file's rows of one dataset, which are skipped or loaded as a whole."""

    @property
    def source(self) -> str:
        return self.chunks[0].source

    @property
    def file(self) -> str:
        return self.chunks[0].file

    @property
    def dataset(self) -> Dataset:
        return DATASETS[self.chunks[0].dataset]

    @property
    def key(self) -> tuple[str, str]:
        return self.file, self.dataset.name

    @cached_property
    def digest(self) -> str:
        total = sum(chunk.content_sum for chunk in self.chunks) % 2**64
        return digest_of([self.dataset.name, self.counts["read"], total])

    @property
    def can_change_back(self) -> bool:
        """Whether loading it a second time may be meant, to undo what came in between."""
        return self.dataset != PRICES if self.dataset.family == "reference" else self.counts["undated"] > 0

    def lines_before(self) -> dict[int, int]:
        """Counts, for each block, the lines in the blocks before it."""
        lines: Counter[int] = Counter()
        for chunk in self.chunks:
            lines[chunk.block] += chunk.lines
        blocks = sorted(lines)
        return dict(zip(blocks, accumulate((lines[block] for block in blocks), initial=0), strict=False))


def stats_by_file(chunks: Iterable[ChunkStats]) -> list[FileStats]:
    file_key = attrgetter("file", "dataset")
    ordered = sorted((chunk for chunk in chunks if chunk.dataset), key=file_key)
    file_stats = (FileStats(list(group)) for _, group in groupby(ordered, file_key))
    return [stats for stats in file_stats if stats.counts["read"]]
