"""What the executors tell the driver about each piece that they read, and its sum for each file. Plain Python."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import accumulate, groupby

from vartti.ingest.staging.fingerprints import digest_of
from vartti.market.calendar import Day
from vartti.market.datasets import DATASETS, PRICES, Dataset

MOST_ODD_IDS = 1000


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
    refusal: str | None = None
    warnings: list[str] = field(default_factory=list)
    content_sum: int = 0
    counts: dict[str, int] = field(default_factory=dict)
    """Of rows: read, bad, undated, stated_late, fuses and each quality. Also of the versions packed from them."""
    least: dict[str, int] = field(default_factory=dict)
    most: dict[str, int] = field(default_factory=dict)
    """The range of day, undated_day, micro_kwh and cents_mwh, where there are any."""
    odd_ids: list[str] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(asdict(self))


@dataclass(frozen=True)
class LoadStats:
    """The sum of some notes."""

    notes: list[ChunkStats]

    @cached_property
    def counts(self) -> Counter[str]:
        total: Counter[str] = Counter()
        for note in self.notes:
            total.update(note.counts)
        return total

    def range_of(self, name: str) -> tuple[int, int] | None:
        having = [note for note in self.notes if name in note.least]
        return (min(n.least[name] for n in having), max(n.most[name] for n in having)) if having else None

    def of(self, *datasets: Dataset) -> "LoadStats":
        names = {dataset.name for dataset in datasets}
        return LoadStats([note for note in self.notes if note.dataset in names])

    @property
    def datasets(self) -> list[Dataset]:
        present = {note.dataset for note in self.notes}
        return [dataset for name, dataset in DATASETS.items() if name in present]


@dataclass(frozen=True)
class FileStats(LoadStats):
    """One file's rows of one dataset: what is skipped or loaded as a whole."""

    @property
    def source(self) -> str:
        return self.notes[0].source

    @property
    def file(self) -> str:
        return self.notes[0].file

    @property
    def dataset(self) -> Dataset:
        return DATASETS[self.notes[0].dataset]

    @cached_property
    def digest(self) -> str:
        total = sum(note.content_sum for note in self.notes) % 2**64
        return digest_of([self.dataset.name, self.counts["read"], total])

    @property
    def can_change_back(self) -> bool:
        """Whether loading it a second time may be meant, to undo what came in between."""
        return self.dataset.family == "reference" and self.dataset != PRICES

    @property
    def first_undated_day(self) -> Day | None:
        days = self.range_of("undated_day")
        return days[0] if days else None

    def lines_before(self) -> dict[int, int]:
        """For each block, the lines in those before it."""
        lines: Counter[int] = Counter()
        for note in self.notes:
            lines[note.block] += note.lines
        blocks = sorted(lines)
        return dict(zip(blocks, accumulate((lines[block] for block in blocks), initial=0), strict=False))


def stats_by_file(notes: Iterable[ChunkStats]) -> list[FileStats]:
    def identity(note: ChunkStats) -> tuple[str, str]:
        return note.file, note.dataset

    ordered = sorted((note for note in notes if note.dataset), key=identity)
    contents = (FileStats(list(group)) for _, group in groupby(ordered, identity))
    return [content for content in contents if content.counts["read"]]


def load_stats(contents: Iterable[FileStats]) -> LoadStats:
    return LoadStats([note for content in contents for note in content.notes])
