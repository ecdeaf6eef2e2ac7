"""Billing's arithmetic, which is all in whole numbers.

A price is in ten-thousandths of a cent per kWh, and a fee in ten-thousandths of a euro. Millionths of a kWh times a
price are *picos*: 10⁻¹² €. In a kernel's rows, a decimal column is an integer in its last decimal place.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from vartti.common.errors import Refusal
from vartti.common.schema import Shape
from vartti.market.money import Whole, Wholes, divide_rounding, to_decimal, to_units
from vartti.rules.arrays.arrow import Ints, decimals, of_dataset, plain_rows, table_of, to_matrix

Row: TypeAlias = dict[str, Any]
Columns: TypeAlias = dict[str, Any]
"""Many rows: an array for each name."""

PICOS_IN_CENT = 10**10
PICOS_IN_FEE_UNIT = 10**8
PRICE_UNITS_IN_CENT_MWH = 10
_INT64_LIMIT = 2**63


def whole(value: Decimal | None, places: int = 4) -> int:
    """A price, a fee or a rate in its last decimal place. An empty one is 0."""
    if value is None:
        return 0
    if to_decimal(units := to_units(value, places), places) != value:
        raise Refusal(f"The rate {value} has more than {places} decimals, which bills cannot carry. Round it.")
    return units


def wholes(numbers: Ints | Sequence[int]) -> Wholes:
    return np.array(numbers, object)


def worth(amounts: Ints, rates: Ints) -> Wholes:
    """Σ amount × rate for each bill: in 64 bits where a bound proves that safe, else in Python's integers."""
    amounts, rates = (one.reshape(len(one), prod(one.shape[1:])) for one in (amounts, rates))
    sums = wholes(np.einsum("bi,bi->b", amounts, rates))
    unsafe = np.flatnonzero(_largest(amounts) * _largest(rates) * amounts.shape[1] >= _INT64_LIMIT)
    sums[unsafe] = (wholes(amounts[unsafe]) * wholes(rates[unsafe])).sum(axis=1)
    return sums


def _largest(rows: Ints) -> Wholes:
    return wholes(np.maximum(rows.max(axis=1), -rows.min(axis=1)))


def cents(picos: Whole, divisor: int = 1) -> Whole:
    return divide_rounding(picos, PICOS_IN_CENT * divisor)


def vat_cents(net_cents: Whole, vat_pct: Whole) -> Whole:
    """The rate is in hundredths of a per cent."""
    return divide_rounding(net_cents * vat_pct, 10_000)


def with_vat(net_cents: Wholes, vat_pct: Ints) -> Columns:
    vat = vat_cents(net_cents, wholes(vat_pct))
    return {"vat_pct": wholes(vat_pct), "net_eur": net_cents, "vat_eur": vat, "gross_eur": net_cents + vat}


def to_table(shape: Shape, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """A kernel's answer. What a row leaves out is null."""
    given = {"dataset"}.union(*rows)
    return from_columns(shape, {name: [row.get(name) for row in rows] for name in shape.names if name in given})


def from_columns(shape: Shape, columns: Columns) -> pa.Table:
    schema = shape.arrow_schema
    numbers = (field for field in schema if field.name in columns and pa.types.is_decimal(field.type))
    return table_of(schema, columns | {field.name: decimals(columns[field.name], field.type) for field in numbers})


def to_rows(table: pa.Table, dataset: str, names: Sequence[str]) -> list[Row]:
    """The reverse, for some columns of one dataset. A table with no such rows need not have the columns."""
    table = of_dataset(table, dataset)
    rows = plain_rows(table.select(list(names))) if len(table) else []
    for field in (field for field in table.schema if field.name in names and pa.types.is_decimal(field.type)):
        name, places = field.name, field.type.scale
        for row in rows:
            if row[name] is not None:
                row[name] = to_units(row[name], places)
    return rows


def to_rows_with_quarters(table: pa.Table, dataset: str, names: Sequence[str]) -> list[Row]:
    """Each also has its `micro_kwh`, as 100 quarters."""
    rows = to_rows(table, dataset, names)
    quarters = to_matrix(of_dataset(table, dataset)["micro_kwh"]) if rows else ()
    return [row | {"micro_kwh": micro_kwh} for row, micro_kwh in zip(rows, quarters, strict=True)]
