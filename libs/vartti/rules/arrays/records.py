"""The rows that a kernel gets beside the meters' values."""

from collections.abc import Container
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import Kind


@dataclass(frozen=True)
class Records:
    """Rows of several kinds, and the names of the kinds that were fetched, even if the lake has none of them."""

    table: pa.Table
    fetched: Container[str]

    def __getitem__(self, kind: Kind) -> pa.Table:
        """Gives one kind's rows. Raises if nobody fetched them, since that must not pass for there being none."""
        if kind.name not in self.fetched:
            raise KeyError(f"The kernel reads {kind.name}, which was not fetched for it.")
        return of_kind(self.table, kind)

    def where(self, condition: pc.Expression) -> "Records":
        return Records(self.table.filter(condition), self.fetched)


def of_kind(rows: pa.Table, kind: Kind) -> pa.Table:
    return rows.filter(pc.equal(rows["dataset"], kind.name))
