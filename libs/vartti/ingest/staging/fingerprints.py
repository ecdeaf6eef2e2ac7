"""Hashes and keys that tell rows apart by their values, however a file happened to write them."""

import hashlib
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vartti.market.datasets import DIRECTION, Dataset
from vartti.rules.arrays.arrow import decimal_units, integers

Hashes = NDArray[np.uint64]
_SEPARATOR = "\x1f"


def column_sums(rows: pa.Table) -> Hashes:
    """Sums the hashes of each row's values. Empty ones count for nothing, so a dataset can gain a column."""
    hashes = np.zeros(len(rows), np.uint64)
    for name in rows.column_names:
        column = rows[name]
        if column.null_count < len(column):
            mixed = _mixed(_as_numbers(column) + np.frombuffer(_digest(name.encode()), "<u8"))
            hashes += mixed * np.asarray(column.is_valid()) if column.null_count else mixed
    return hashes


def content_sum(hashes: Hashes) -> int:
    """Sums rows' hashes, so that neither the order of a file's pieces nor their bounds matter."""
    return int(_mixed(hashes).sum(dtype=np.uint64))


def digest_of(parts: Iterable[object]) -> str:
    return hashlib.sha256(_SEPARATOR.join(map(str, parts)).encode()).hexdigest()[:32]


def key_names(dataset: Dataset) -> list[str]:
    """Returns the columns that identify a row. Rows of one load that share them must agree."""
    return [*dataset.key, *(name for name in ("resolution", "registered_at", *DIRECTION) if name in dataset.names)]


def row_keys(rows: pa.Table, dataset: Dataset) -> pa.ChunkedArray:
    def text(column: pa.ChunkedArray) -> pa.ChunkedArray:
        return (column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column).cast(pa.string())

    parts = (text(rows[name]) for name in key_names(dataset))
    return pc.binary_join_element_wise(dataset.name, *parts, _SEPARATOR, null_handling="replace")


def _as_numbers(column: pa.ChunkedArray) -> Hashes:
    if pa.types.is_string(column.type):
        coded = column.fill_null("").combine_chunks().dictionary_encode()
        distinct = b"".join(map(_digest, coded.dictionary.view(pa.binary()).to_numpy(zero_copy_only=False)))
        return np.frombuffer(distinct, "<u8")[np.asarray(coded.indices)]
    return (decimal_units(column) if pa.types.is_decimal(column.type) else integers(column)).view(np.uint64)


def _digest(text: bytes) -> bytes:
    return hashlib.blake2b(text, digest_size=8).digest()


def _mixed(numbers: Hashes) -> Hashes:
    """Applies the finaliser of SplitMix64, in which every bit moves every other. It is meant to wrap."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))
