"""Which of two rows about the same thing holds. The orders are declared once, and read by NumPy and by SQL alike."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from vartti.market.datasets import Dataset
from vartti.rules.arrays.arrow import Ints, integers


class Criterion(NamedTuple):
    """A column that decides between rows which the criteria before it leave equal. An empty value loses."""

    column: str
    larger_wins: bool = True


Precedence: TypeAlias = Sequence[Criterion]

_REGISTERED_LATER, _LOADED_LATER, _STATED_LATER = map(Criterion, ("registered_at", "load", "stated_at"))
_FINER = Criterion("resolution_min", larger_wins=False)

VALUE_PRECEDENCE: Precedence = (_REGISTERED_LATER, _LOADED_LATER, _FINER, _STATED_LATER)
MASTER_PRECEDENCE: Precedence = (_REGISTERED_LATER, _LOADED_LATER, _STATED_LATER)
REFERENCE_PRECEDENCE: Precedence = (_LOADED_LATER,)
PRICE_PRECEDENCE: Precedence = (_LOADED_LATER, _FINER)


def precedence_of(dataset: Dataset) -> Precedence:
    """Gives the order among the rows of a master or reference dataset that share a key."""
    return MASTER_PRECEDENCE if dataset.family == "master" else REFERENCE_PRECEDENCE


def lexsort_keys(precedence: Precedence, rows: pa.Table, loads: Ints) -> list[Ints]:
    """Gives the keys by which `np.lexsort` puts each row after those that it beats."""
    return [
        (loads if column == "load" else integers(rows[column])) * (1 if larger_wins else -1)
        for column, larger_wins in reversed(precedence)
    ]


def order_sql(precedence: Precedence, winner_first: bool = False) -> str:
    """Gives what follows an ORDER BY that puts each row after those that it beats, or before them."""
    return ", ".join(
        f"{column} {'DESC' if larger_wins == winner_first else 'ASC'}" for column, larger_wins in precedence
    )


def rank_sql(precedence: Precedence, key: Sequence[str]) -> str:
    """Numbers the rows of each key, so that the one which holds gets 1."""
    return f"row_number() OVER (PARTITION BY {', '.join(key)} ORDER BY {order_sql(precedence, winner_first=True)})"
