"""Rows on their way from a format's reader to the checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.ingest.readers.values.ids_and_codes import tidy


@dataclass(frozen=True)
class DistinctTexts:
    """A column as its distinct spellings, so that each is read once."""

    spellings: pa.Array
    """Text, without nulls."""
    index: np.ndarray
    """Each row's spelling."""
    source: pa.DataType = field(default_factory=pa.string)
    """The type that the values came in."""

    @classmethod
    def of(cls, texts: pa.Array | Sequence[str | None]) -> "DistinctTexts":
        array = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.string())
        encoded = pc.fill_null(array, "").dictionary_encode()
        return cls(encoded.dictionary, encoded.indices.to_numpy())

    def where(self, test: Callable[[str], bool]) -> np.ndarray:
        """Marks the rows whose text, tidied and in lower case, passes a test. For columns of few spellings."""
        passing = [test((tidy(text) or "").lower()) for text in self.spellings.to_pylist()]
        return np.array(passing, bool)[self.index] if any(passing) else np.zeros(len(self.index), bool)

    def has_values(self) -> bool:
        return any(tidy(text.as_py()) for text in self.spellings)


@dataclass(frozen=True)
class Said:
    """What a file's headings say of its cells. A format that fixes their meaning has none of this."""

    values: Mapping[str, str] = field(default_factory=dict)
    """The headings above the energies or prices, which may name their units. Several columns are added up."""
    unused: Mapping[str, str] = field(default_factory=dict)
    """Those of the columns that the dataset does not have. Both are by the name that the column has in `Cells`."""
    start_zone: str | None = None
    """The time zone that the heading above the starts names."""
    is_plain_series: bool = False
    """Whether the rows are one meter's or market's times and numbers, with little to say what those are."""
    kind: str | None = None
    """`consumption` or `production`, if the values' heading says so and the user has not named the column."""
    wanted: Mapping[str, str] = field(default_factory=dict)
    """The flags that must be added, each with what the file does not say."""


@dataclass(frozen=True)
class Cells:
    """Rows as text, under the names of a dataset's columns."""

    columns: dict[str, DistinctTexts]
    lines: np.ndarray
    """Each row's line or record number, ascending."""
    originals: Callable[[np.ndarray], list[str]]
    """Rows as they came, by their positions here."""
    faults: dict[int, str] = field(default_factory=dict)
    """By position: rows that the format's reader already knows to be bad."""
    skips: dict[int, str] = field(default_factory=dict)
    """By position: rows that it leaves out, and why."""
    warnings: list[str] = field(default_factory=list)
    said: Said | None = None
    all_in_a_row: bool = True
    """Whether no rows between these have gone elsewhere, as a DataFrame's may."""


class Records:
    """Gathers the cells of a format that is read row by row."""

    def __init__(self, *names: str) -> None:
        self._names = names
        self._rows: list[Sequence[str | None]] = []
        self._lines: list[int] = []
        self._originals: list[str] = []
        self._faults: dict[int, str] = {}
        self._skips: dict[int, str] = {}
        self.warnings: list[str] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, line: int, original: str, values: Sequence[str | None]) -> None:
        self._rows.append(values)
        self._lines.append(line)
        self._originals.append(original)

    def reject(self, line: int, original: str, reason: str) -> None:
        self._faults[len(self)] = reason
        self.add(line, original, [None] * len(self._names))

    def skip(self, line: int, original: str, why: str) -> None:
        self._skips[len(self)] = why
        self.add(line, original, [None] * len(self._names))

    def cells(self) -> Cells:
        originals = self._originals
        return Cells(
            {name: DistinctTexts.of([row[at] for row in self._rows]) for at, name in enumerate(self._names)},
            np.array(self._lines, np.int64),
            lambda positions: [originals[position] for position in positions],
            self._faults,
            self._skips,
            list(dict.fromkeys(self.warnings)),
        )
