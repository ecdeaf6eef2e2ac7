"""A stored table's declaration."""

from dataclasses import dataclass

from vartti.common.schema import LONG, TEXT, Column, Shape

ATTEMPT = Column("attempt", LONG, "The journal number of the start of the job that wrote the row.")
DATASET = Column("dataset", TEXT, "Which kind of row this is.")


@dataclass(frozen=True)
class Table(Shape):
    """A stored Delta table: its columns, and how its files are laid out."""

    partition_by: tuple[str, ...] = ()
    sort_by: tuple[str, ...] = ()
    """The order within a file, which lets readers skip."""
    statistics: bool = True
    """Whether Delta notes each file's least and greatest values, which slows a write."""
    is_cache: bool = False
    """Whether every result is the same without it, so that losing it stops nothing."""


def result_table(name: str, doc: str, *columns: Column, statistics: bool = True) -> Table:
    """Declares a table partitioned by attempt, so that publishing copies nothing and cleaning up rewrites nothing."""
    return Table(name, doc, (ATTEMPT, *columns), ("attempt",), statistics=statistics)
