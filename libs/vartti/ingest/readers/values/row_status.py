"""Which rows are bad or left out, and why. A row's first verdict stands."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import counted
from vartti.ingest.readers.values.cells import Cells

_GOOD, _SKIPPED = -1, -2


class RowStatus:
    def __init__(self, cells: Cells) -> None:
        self._verdicts = np.full(len(cells.lines), _GOOD, np.int32)
        self._reasons = list(cells.faults.values())
        self._verdicts[list(cells.faults)] = np.arange(len(cells.faults))
        self.warnings = list(cells.warnings)
        for why in dict.fromkeys(cells.skips.values()):
            rows = np.zeros(len(cells.lines), bool)
            rows[[position for position, its in cells.skips.items() if its == why]] = True
            self.skip(rows, why)

    @property
    def good(self) -> np.ndarray:
        return self._verdicts == _GOOD

    @property
    def bad(self) -> np.ndarray:
        return self._verdicts >= 0

    @property
    def skipped(self) -> int:
        return int((self._verdicts == _SKIPPED).sum())

    def reasons(self) -> pa.Array:
        """Of the bad rows, in their order."""
        return pa.array(self._reasons, pa.large_string()).take(self._verdicts[self.bad]).cast(pa.string())

    def reject(self, rows: np.ndarray | pa.Array, reason: str) -> None:
        self._verdicts[self._undecided(rows)] = len(self._reasons)
        self._reasons.append(reason)

    def reject_spellings(self, index: np.ndarray, reasons: dict[int, str]) -> None:
        """Rejects the rows that have one of these spellings."""
        if reasons:
            verdicts = np.full(max(index.max(initial=0), *reasons) + 1, _GOOD, np.int32)
            verdicts[list(reasons)] = np.arange(len(reasons)) + len(self._reasons)
            self._verdicts = np.where(self.good, verdicts[index], self._verdicts)
            self._reasons += reasons.values()

    def skip(self, rows: np.ndarray, why: str) -> None:
        skipped = self._undecided(rows)
        if len(skipped):
            self._verdicts[skipped] = _SKIPPED
            self.warnings.append(f"Left out {counted(len(skipped), 'row')} {why}.")

    def warn(self, rows: np.ndarray | pa.Array, warning: str) -> None:
        """Warns if any of these rows is good."""
        if len(self._undecided(rows)):
            self.warnings.append(warning)

    def _undecided(self, rows: np.ndarray | pa.Array) -> np.ndarray:
        positions = np.flatnonzero(mask(rows))
        return positions[self._verdicts[positions] == _GOOD]


def mask(rows: np.ndarray | pa.Array) -> np.ndarray:
    """A comparison with an empty value counts as false."""
    return rows if isinstance(rows, np.ndarray) else pc.fill_null(rows, False).to_numpy(zero_copy_only=False)
