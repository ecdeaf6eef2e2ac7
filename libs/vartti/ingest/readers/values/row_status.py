"""Records which rows are bad or left out, and why. A row keeps the first reason that it is given."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import counted
from vartti.ingest.readers.values.cells import Cells

_GOOD, _SKIPPED = -1, -2


class RowStatus:
    def __init__(self, cells: Cells) -> None:
        self._codes = np.full(len(cells.lines), _GOOD, np.int32)
        self._reasons = list(cells.faults.values())
        self._codes[list(cells.faults)] = np.arange(len(cells.faults))
        self.warnings = list(cells.warnings)
        for why in dict.fromkeys(cells.skips.values()):
            rows = np.zeros(len(cells.lines), bool)
            rows[[position for position, its in cells.skips.items() if its == why]] = True
            self.skip(rows, why)

    @property
    def good(self) -> np.ndarray:
        return self._codes == _GOOD

    @property
    def bad(self) -> np.ndarray:
        return self._codes >= 0

    @property
    def skipped(self) -> int:
        return int((self._codes == _SKIPPED).sum())

    def reasons(self) -> pa.Array:
        """Returns the bad rows' reasons, in the rows' order."""
        return pa.array(self._reasons, pa.large_string()).take(self._codes[self.bad]).cast(pa.string())

    def reject(self, rows: np.ndarray | pa.Array, reason: str) -> None:
        self._codes[self._undecided(rows)] = len(self._reasons)
        self._reasons.append(reason)

    def reject_spellings(self, index: np.ndarray, reasons: dict[int, str]) -> list[int]:
        """Rejects the good rows that have one of these spellings, and returns the spellings that they had."""
        by_spelling = np.full(max(index.max(initial=0), *reasons) + 1, _GOOD, np.int32)
        by_spelling[list(reasons)] = np.arange(len(reasons)) + len(self._reasons)
        rows = self._undecided(by_spelling[index] != _GOOD)
        self._codes[rows] = by_spelling[index[rows]]
        self._reasons += reasons.values()
        return np.unique(index[rows]).tolist()

    def skip(self, rows: np.ndarray, why: str) -> None:
        skipped = self._undecided(rows)
        if len(skipped):
            self._codes[skipped] = _SKIPPED
            self.warnings.append(f"Left out {counted(len(skipped), 'row')} {why}.")

    def warn(self, rows: np.ndarray | pa.Array, warning: str) -> None:
        """Warns if any of these rows is good."""
        if len(self._undecided(rows)):
            self.warnings.append(warning)

    def _undecided(self, rows: np.ndarray | pa.Array) -> np.ndarray:
        positions = np.flatnonzero(mask(rows))
        return positions[self._codes[positions] == _GOOD]


def mask(rows: np.ndarray | pa.Array) -> np.ndarray:
    """Converts a condition to NumPy. A comparison with an empty value counts as false."""
    return rows if isinstance(rows, np.ndarray) else pc.fill_null(rows, False).to_numpy(zero_copy_only=False)
