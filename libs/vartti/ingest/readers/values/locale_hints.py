"""Infers how a file writes numbers and dates, which a single value leaves open but its other values tell."""

from dataclasses import dataclass

import pyarrow as pa

from vartti.ingest.readers.values.cells import DistinctTexts
from vartti.ingest.readers.values.numbers import proven_marks, used_marks
from vartti.ingest.readers.values.times import proven_orders
from vartti.market.datasets import Dataset


@dataclass(frozen=True)
class LocaleHints:
    decimal_marks: str = "."
    """The marks that are decimal in 1.234 and 1,234."""
    date_starts_with: str | None = None
    """Which of `day` and `month` starts 1/2/2026, if that is known."""
    registered: bool = False
    """Whether rows have their registration times."""


def locale_hints_of(columns: dict[str, DistinctTexts], dataset: Dataset, delimiter: str = "") -> LocaleHints:
    marks: set[str] = set()
    used: set[str] = set()
    orders: set[str] = set()
    for column in dataset.columns:
        distinct = columns.get(column.name)
        if distinct is None or distinct.source != pa.string():
            continue
        if pa.types.is_decimal(column.type.arrow):
            marks.update(proven_marks(distinct.spellings))
            used.update(used_marks(distinct.spellings))
        elif pa.types.is_temporal(column.type.arrow):
            orders |= proven_orders(distinct.spellings)
    return LocaleHints(
        decimal_marks="".join(sorted(marks)) or _unproven_marks(used, delimiter),
        date_starts_with=orders.pop() if len(orders) == 1 else None,
        registered=is_registered(columns),
    )


def _unproven_marks(used: set[str], delimiter: str) -> str:
    """Goes by the delimiter: spreadsheets write semicolons where the comma is decimal, and commas where it is not."""
    if len(used) == 2:  # 1.500 beside 987,125: one of the two has thousands
        return {";": ",", ",": "."}.get(delimiter, "")
    return ",." if delimiter == ";" else "."


def is_registered(columns: dict[str, DistinctTexts]) -> bool:
    return "registered_at" in columns and columns["registered_at"].has_values()
