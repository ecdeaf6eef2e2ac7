"""The options that every reader takes, and the batch of rows that it returns."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from vartti.common.errors import WrongCall
from vartti.ingest.readers.values.ids_and_codes import Unreadable, parse_id
from vartti.ingest.readers.values.times import zone_named
from vartti.ingest.readers.values.units import UNITS
from vartti.market.datasets import DATASETS, RESOLUTION, Dataset

BAD_ROWS = pa.schema([("line", pa.int64()), ("reason", pa.string()), ("row", pa.string())])
READING_FLAGS = ("dataset", "point", "timezone", "resolution", "unit")
"""The flags of `ingest` that say how to read a file. Each is a field of `ReadOptions`."""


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
    dated: bool = True
    """Whether the caller has said when rows without `registered_at` became known. If not, refusals ask that too."""
    max_file_mb: int = 1024
    """The largest file that is read whole, and all that one archive holds, with the archives inside it."""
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
        if self.point is not None:
            try:
                object.__setattr__(self, "point", parse_id(self.point.strip()))
            except Unreadable as fault:
                raise WrongCall(f"--point {self.point!r} {fault}") from None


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
