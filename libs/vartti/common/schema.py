"""How a dataset, a table or a view is declared: once, for its schema, its checks and its documentation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

import pyarrow as pa

Row: TypeAlias = Mapping[str, Any]
"""One row, by its columns' names."""


@dataclass(frozen=True)
class Type:
    """A column's type, as Spark and as Arrow name it."""

    sql: str
    arrow: pa.DataType


def decimal(precision: int, places: int) -> Type:
    return Type(f"decimal({precision},{places})", pa.decimal128(precision, places))


def array(element: Type) -> Type:
    return Type(f"array<{element.sql}>", pa.list_(element.arrow))


TEXT = Type("string", pa.string())
FLAG = Type("boolean", pa.bool_())
INT = Type("int", pa.int32())
LONG = Type("bigint", pa.int64())
DAY = Type("date", pa.date32())
INSTANT = Type("timestamp_ltz", pa.timestamp("us", tz="UTC"))  # plain `timestamp` means what the session says
PACKED = Type("binary", pa.binary())
"""An array of integers, as `rules/arrays/packed.py` writes it."""
KWH = decimal(28, 6)
EUR = decimal(28, 2)
EXACT_EUR = decimal(38, 11)
PERCENT = decimal(5, 2)


@dataclass(frozen=True)
class Column:
    """A column, with its documentation and what an input may hold in it."""

    name: str
    type: Type
    doc: str
    optional: bool = False
    """In an input: may be absent or empty."""
    choices: tuple[str, ...] = ()
    default: object = None
    """What an empty optional input is stored as."""
    least: Decimal | int | None = None
    most: Decimal | int | None = None


@dataclass(frozen=True)
class Shape:
    """A named list of columns: the rows of a dataset, a table, a view or a kernel."""

    name: str
    doc: str
    columns: tuple[Column, ...]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def arrow_schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.type.arrow) for column in self.columns])

    @property
    def ddl(self) -> str:
        return ", ".join(f"`{column.name}` {column.type.sql}" for column in self.columns)

    def __getitem__(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    def pick(self, *names: str) -> tuple[Column, ...]:
        return tuple(self[name] for name in names)


class RowKind(str):
    """One of the kinds of row that share a table or a frame, where the column `dataset` has its name."""

    @property
    def name(self) -> str:
        return str(self)


Kind: TypeAlias = RowKind | Shape


def is_a(*kinds: Kind) -> str:
    """Gives SQL for whether a row is of one of some kinds."""
    return f"(dataset IN ({', '.join(repr(kind.name) for kind in kinds)}))"


def union_of(*shapes: Shape) -> tuple[Column, ...]:
    """Gathers the columns of several kinds of row that share a table or a frame."""
    columns: dict[str, Column] = {}
    for column in (column for shape in shapes for column in shape.columns):
        if columns.setdefault(column.name, column).type != column.type:
            raise TypeError(f"{column.name} is declared with two types")
    return tuple(columns.values())


def require_columns(schema: pa.Schema, names: Iterable[str]) -> None:
    """Raises KeyError for a name that the schema lacks, since Arrow would drop its values without a word."""
    if unknown := set(names) - set(schema.names):
        raise KeyError(f"No such columns: {sorted(unknown)}. There are {schema.names}.")
