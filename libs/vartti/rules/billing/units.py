"""Billing's arithmetic, which is all in whole numbers.

A price is in ten-thousandths of a cent per kWh, and a fee in ten-thousandths of a euro. Millionths of a kWh times a
price are *picos*: 10⁻¹² €. In a kernel, a decimal column is an integer in its last decimal place, and is named so.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from vartti.common.errors import Refusal
from vartti.common.schema import Row, Shape
from vartti.market.money import Whole, Wholes, divide_rounding, to_decimal, to_units
from vartti.rules.arrays.arrow import Ints, decimals, plain_rows, table_of, to_matrix

Columns: TypeAlias = dict[str, Any]
"""Many rows: an array for each name."""

PARTS_IN_PICO = 377_580
"""Divisible by the length of any month, so that a charge for a part of one stays exact."""
PICOS_IN_CENT = 10**10
PICOS_IN_FEE_UNIT = 10**8
PRICE_UNITS_IN_CENT_MWH = 10
_INT64_LIMIT = 2**63
_KERNEL_NAMES = {
    "kwh": "micro_kwh",
    "delta_kwh": "delta_micro_kwh",
    "billed_kwh": "billed_micro_kwh",
    "peak_kw": "peak_micro_kw",
    "vat_pct": "vat_basis_points",
    "average_c_kwh": "average_milli_c_kwh",
    "kw": "watts",
    "unwound_kw": "unwound_watts",
    "price_c_kwh": "price_micro_eur_kwh",
    "unwind_price_c_kwh": "unwind_price_micro_eur_kwh",
    "unwind_fee_eur": "unwind_fee_units",
}


def kernel_name(column: str) -> str:
    """Gives the name that a stored column has in a kernel: `net_eur` is `net_cents` there."""
    return _KERNEL_NAMES.get(column) or re.sub("_eur$", "_cents", column)


def whole(value: Decimal | None, places: int = 4) -> int:
    """Turns a price, a fee or a rate into an integer in its last decimal place. An empty one is 0."""
    if value is None:
        return 0
    if to_decimal(units := to_units(value, places), places) != value:
        raise Refusal(f"The rate {value} has more than {places} decimals, which bills cannot carry. Round it.")
    return units


def wholes(numbers: Ints | Sequence[int]) -> Wholes:
    """Makes an array of Python's integers, which cannot overflow."""
    return np.array(numbers, object)


def worth(amounts: Ints, rates: Ints) -> Wholes:
    """Sums amount × rate for each bill: in 64 bits where a bound proves that safe, else in Python's integers."""
    amounts, rates = (array.reshape(len(array), prod(array.shape[1:])) for array in (amounts, rates))
    sums = wholes(np.einsum("bi,bi->b", amounts, rates))
    unsafe = np.flatnonzero(_largest(amounts) * _largest(rates) * amounts.shape[1] >= _INT64_LIMIT)
    sums[unsafe] = (wholes(amounts[unsafe]) * wholes(rates[unsafe])).sum(axis=1)
    return sums


def _largest(rows: Ints) -> Wholes:
    return wholes(np.maximum(rows.max(axis=1), -rows.min(axis=1)))


def cents(picos: Whole, divisor: int = 1) -> Whole:
    """Rounds picos ÷ divisor to cents, halves away from zero."""
    return divide_rounding(picos, PICOS_IN_CENT * divisor)


def vat_cents(net_cents: Whole, basis_points: Whole) -> Whole:
    return divide_rounding(net_cents * basis_points, 10_000)


def with_vat(net_cents: Wholes, basis_points: Ints, taxed_cents: Wholes | None = None) -> Columns:
    """Gives bills' net, VAT and gross. VAT is rounded once, on the net or on the part of it that is taxed."""
    vat = vat_cents(net_cents if taxed_cents is None else taxed_cents, rates := wholes(basis_points))
    return {"vat_basis_points": rates, "net_cents": net_cents, "vat_cents": vat, "gross_cents": net_cents + vat}


def to_table(shape: Shape, rows: Sequence[Row]) -> pa.Table:
    """Turns a kernel's rows into stored columns. What a row leaves out is null, and an unknown key raises."""
    return from_columns(shape, {name: [row.get(name) for row in rows] for name in set().union(*rows)})


def from_columns(shape: Shape, columns: Columns) -> pa.Table:
    """Turns a kernel's columns into stored ones, with their decimals and names."""
    schema = pa.schema(field.with_name(kernel_name(field.name)) for field in shape.arrow_schema)
    numbers = (field for field in schema if field.name in columns and pa.types.is_decimal(field.type))
    converted = {field.name: decimals(columns[field.name], field.type) for field in numbers}
    return table_of(schema, columns | converted).rename_columns(shape.names)


def to_rows(table: pa.Table, names: Sequence[str]) -> list[dict[str, Any]]:
    """Reads some stored columns as a kernel's rows. A table with no rows need not have them."""
    if not len(table):
        return []
    table = table.select(list(names)).rename_columns(list(map(kernel_name, names)))
    rows = plain_rows(table)
    for name, places in ((field.name, field.type.scale) for field in table.schema if pa.types.is_decimal(field.type)):
        for row in rows:
            if row[name] is not None:
                row[name] = to_units(row[name], places)
    return rows


def to_rows_with_quarters(table: pa.Table, names: Sequence[str]) -> list[dict[str, Any]]:
    """Reads rows as `to_rows` does, and gives each its `micro_kwh` as 100 quarters."""
    rows = to_rows(table, names)
    quarters = to_matrix(table["micro_kwh"]) if rows else ()
    return [row | {"micro_kwh": micro_kwh} for row, micro_kwh in zip(rows, quarters, strict=True)]
