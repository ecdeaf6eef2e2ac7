"""The options that every reader takes, and the batch of rows that it returns."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from vartti.common.errors import WrongCall
from vartti.ingest.readers.values.ids_and_codes import Unreadable, folded, parse_id
from vartti.ingest.readers.values.times import zone_named
from vartti.ingest.readers.values.units import UNITS
from vartti.market.datasets import DATASETS, RESOLUTION, Dataset

BAD_ROWS = pa.schema([("line", pa.int64()), ("reason", pa.string()), ("row", pa.string())])
LISTING_FLAGS = ("column", "rename", "ignore")
READING_FLAGS = ("dataset", "point", "timezone", "resolution", "unit", "stamped_at", *LISTING_FLAGS)
"""The flags of `ingest` that say how to read a file, as fields of `ReadOptions`. The last take several values."""


@dataclass(frozen=True)
class ReadOptions:
    dataset: str | None = None
    point: str | None = None
    """Supplies a metering point id that is absent, empty or `0`."""
    timezone: str | None = None
    """The zone of times that name none."""
    resolution: str | None = None
    """The length of intervals, where the file has no column for it."""
    unit: str | None = None
    """The unit of energies or prices whose heading names none."""
    stamped_at: str | None = None
    """Which end of its interval a time is: `start` or `end`."""
    column: tuple[str, ...] = ()
    """In a file of a time and numbers, the headings or the numbers of the values' columns."""
    rename: tuple[str, ...] = ()
    """Each is THEIRS=OURS."""
    ignore: tuple[str, ...] = ()
    dated: bool = True
    """Whether the caller has said when rows without `registered_at` became known. If not, refusals ask that too."""
    max_file_mb: int = 1024
    """The largest file that is read whole, in an archive or not."""
    header_reader: Callable[[str, Sequence[str]], Any] | None = None
    """For tables that are no dataset of the lake: gives the `Header` of a file with these headings."""
    xml_reader: "Callable[[str, bytes, ReadOptions], Iterator[Batch]] | None" = None
    """Likewise for messages."""

    def __post_init__(self) -> None:
        if self.dataset is not None and self.dataset not in DATASETS:
            raise WrongCall(f"There is no dataset '{self.dataset}'. Give --dataset one of {', '.join(DATASETS)}.")
        if self.timezone is not None:
            object.__setattr__(self, "timezone", zone_named(self.timezone).key)
        if self.resolution is not None:
            object.__setattr__(self, "resolution", self.resolution.strip().upper().replace("PT60M", "PT1H"))
            if self.resolution not in RESOLUTION.choices:
                raise WrongCall(f"--resolution cannot be '{self.resolution}'. Give PT15M or PT1H.")
        if self.unit is not None:
            known = [unit for unit in UNITS if self.dataset in (None, unit.dataset)]
            if not any(re.fullmatch(unit.spelling, self.unit.strip().lower()) for unit in known):
                names = ", ".join(unit.name for unit in known or UNITS)
                raise WrongCall(
                    f"--unit cannot be '{self.unit}' for {self.dataset or 'any dataset'}. Give one of {names}."
                )
        if self.stamped_at not in (None, "start", "end"):
            raise WrongCall(f"--stamped-at cannot be '{self.stamped_at}'. Give start or end.")
        for theirs, _, ours in (pair.rpartition("=") for pair in self.rename):
            if not theirs.strip() or all(ours.strip() not in dataset.names for dataset in DATASETS.values()):
                raise WrongCall(f"--rename cannot be '{theirs}={ours}'. Give a heading, =, and a dataset's column.")
        if self.point is not None:
            try:
                object.__setattr__(self, "point", parse_id(self.point.strip()))
            except Unreadable as fault:
                raise WrongCall(f"--point {self.point!r} {fault}") from None

    def ignores(self, heading: str) -> bool:
        return any((folded(name) or name) == (folded(heading) or heading.strip()) for name in self.ignore)

    def own_heading(self, heading: str) -> str:
        """Gives the heading that a file's stands for, which is empty if its column is ignored."""
        pairs = (pair.rpartition("=") for pair in self.rename)
        renamed = (ours.strip() for theirs, _, ours in pairs if folded(theirs) == folded(heading))
        return "" if self.ignores(heading) else next(renamed, heading)


@dataclass(frozen=True)
class Batch:
    """Rows of one dataset from one file. Each row read is good, bad or skipped."""

    file: str
    """The path, followed by `/member` or `/sheet` where there is one."""
    dataset: Dataset
    rows: pa.Table
    """The good rows: the dataset's columns, and `line`."""
    bad: pa.Table
    warnings: list[str]
    skipped: int
    """Rows that are rightly left out. A warning says why."""
    fault_types: set[type[Unreadable]]
    """The kinds of unreadable value that made rows bad, for callers that act on one."""
    as_it_came: Callable[[Sequence[int]], list[str]] = field(repr=False, compare=False)
    """Gives the file's own text of the rows on these lines."""
    absent: Sequence[str] = ()
    """The columns of master or reference data that the file lacks, and whose keys keep their values."""
    kind: str | None = None
    """The kind of point that the values' heading names, for the load to hold against the point's own."""

    @property
    def size(self) -> int:
        """How many rows there were, whatever became of them."""
        return len(self.rows) + len(self.bad) + self.skipped
