from pathlib import Path

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from vartti.rules.arrays.packed import items, packed, unpacked, unpacked_days
from vartti.spark.frames import packed_item_sql, packed_length_sql, rows_of

EDGES = [sign * (2**bits + by) for bits in (7, 15, 31) for by in (-1, 0, 1) for sign in (1, -1)] + [
    2**63 - 1,
    1 - 2**63,
]
ARRAYS = st.builds(
    lambda units, step: [unit and unit * step for unit in units],
    st.lists(st.none() | st.integers(-300, 70_000) | st.sampled_from(EDGES[:-2]), max_size=6),
    st.sampled_from([1, 7, 250, 1000, 10**6]),
)


def pack(arrays):
    return packed(pa.array(arrays, pa.list_(pa.int64())))


def test_the_bytes_are_as_documented():
    assert [array.hex(" ") for array in pack([[5000, 0, None], [-250, 75_000], []]).to_pylist()] == [
        "01 03 e8 05 00 80",
        "02 00 fa ff ff 01 2c",
        "01 03 e8",
    ]


@given(ARRAYS)
def test_the_manual_s_reader_agrees(array):
    page, defined = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text(encoding="utf-8"), {}
    exec(page.partition("```python")[2].partition("```")[0], defined)
    assert defined["quarters"](pack([array])[0].as_py()) == array


@given(st.lists(ARRAYS, max_size=8), st.integers(0, 8))
def test_arrays_come_back_as_they_were_from_any_slice(arrays, cut):
    stored = pack(arrays)
    assert unpacked(pa.chunked_array([stored[:cut], stored[cut:]])).to_pylist() == arrays
    assert unpacked(stored[cut:]).to_pylist() == arrays[cut:]


@given(st.lists(st.tuples(st.integers(0, 94), ARRAYS.map(lambda array: [item or 0 for item in array])), max_size=8))
def test_arrays_are_laid_out_at_their_first_quarters(days):
    laid_out = unpacked_days(pack([array for _, array in days]), np.array([first for first, _ in days], np.int64))
    assert laid_out.tolist() == [([0] * first + array + [0] * 100)[:100] for first, array in days]


def test_sql_reads_what_python_does_at_the_edges_of_every_width(spark):
    arrays = [[], *([edge, None, 1] for edge in EDGES), *([edge * 1000, None] for edge in EDGES[:-2])]
    stored = pack(arrays)
    assert list(map(items, stored.to_pylist())) == arrays
    frame = spark.createDataFrame(pa.table({"a": stored}))
    four = ", ".join(packed_item_sql("a", str(position)) for position in range(4))
    assert rows_of(frame.selectExpr(f"{packed_length_sql('a')} AS length", f"array({four}) AS four")) == [
        {"length": len(array), "four": [*array, *[None] * 4][:4]} for array in arrays
    ]
