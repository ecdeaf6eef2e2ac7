"""Typed data: Arrow, Parquet and workbooks."""

import io
import zipfile
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.ingest.readers.samples import A, clean, parquet, read, read_all, refusal, texts, workbook, zipped
from vartti.common.errors import Refusal
from vartti.ingest.readers import ReadOptions, limits, read_table

START = datetime(2026, 1, 30, 22, tzinfo=UTC)
MEMBERS = ["community_id", "metering_point_id", "first_day", "share_pct"]


def measured(**columns):
    rows = max(map(len, columns.values()), default=1)
    usual = {"metering_point_id": A, "start": START, "resolution": "PT1H", "kwh": 1}
    return pa.table({name: [value] * rows for name, value in usual.items()} | columns)


@pytest.mark.parametrize(
    ("column", "values", "expected"),
    [
        ("kwh", pa.array([1.234]), Decimal("1.234")),
        ("kwh", pa.array([0.1], pa.float32()), Decimal("0.1")),
        ("kwh", pa.array([1e-6]), Decimal("0.000001")),
        ("kwh", pa.array([Decimal(0)], pa.decimal128(38, 18)), 0),
        ("kwh", pa.array(["1,5"], pa.large_string()), Decimal("1.5")),
        ("kwh", pa.nulls(1), None),
        ("metering_point_id", pa.array([int(A)]), A),
        ("metering_point_id", pa.array([A.encode()]), A),
        ("metering_point_id", pa.array([A]).dictionary_encode(), A),
        ("metering_point_id", pa.array([A], pa.string_view()), A),
        ("start", pa.array([START], pa.timestamp("ns", "America/Los_Angeles")), START),
        ("start", pa.array([datetime(2026, 1, 31)], pa.timestamp("s")), START),  # noqa: DTZ001
        ("start", pa.array([date(2026, 1, 31)]), START),
    ],
)
def test_types(column, values, expected):
    is_clock_time = column == "start" and not getattr(pa.array(values).type, "tz", None)
    options = ReadOptions(timezone="Europe/Helsinki" if is_clock_time else None)
    batch = read_table("t", measured(**{column: values}), options)
    assert batch.rows[column].to_pylist() == [expected]


@pytest.mark.parametrize(
    ("column", "values", "reason"),
    [
        ("kwh", [0.1 + 0.2], "more than 6 decimals"),
        ("kwh", [float("nan")], "not a number"),
        ("metering_point_id", [12.0], "floating-point"),
        ("metering_point_id", [b"\xff1"], "broken"),
        ("start", pa.array([2**62], pa.timestamp("us", "UTC")), "not a time"),
        ("start", [1769810400], "not a time"),
    ],
)
def test_bad_values(column, values, reason):
    (bad,) = read_table("t", measured(**{column: values}), ReadOptions(), first_line=7).bad.to_pylist()
    assert (bad["line"], reason in bad["reason"]) == (7, True)


def test_rows_are_kept_as_text_even_beside_nested_columns():
    batch = read_table("t", measured(kwh=[-1, 2], tags=[[1], [2]]), ReadOptions())
    assert batch.bad["row"][0].as_py().startswith(f"{A},2026-01-30 22:00:00.000000Z,PT1H,-1,")
    assert ",PT1H,2," in batch.as_it_came([2])[0]


def test_refused_types():
    with pytest.raises(Refusal, match="in its column kwh"):
        read_table("t", measured(kwh=[[1]]), ReadOptions())
    assert "--timezone" in refusal(parquet(measured(start=[START.replace(tzinfo=None)])))
    assert "damaged" in refusal(parquet(measured())[:-9])


def test_parquet_comes_in_batches_that_know_of_each_others_registration_times(monkeypatch):
    monkeypatch.setattr(limits, "BATCH_ROWS", 2)
    first, second = read_all(parquet(measured(registered_at=[None, None, START])))
    assert (first.bad["line"].to_pylist(), second.rows["line"].to_pylist()) == ([1, 2], [3])
    assert clean(parquet(measured(registered_at=[START])[:0])).num_rows == 0


def test_each_sheet_is_a_dataset():
    def hide(book):
        book["Old"].sheet_state = "hidden"

    dated = [["metering_point_id", "first_day"], [], [A, date(2026, 1, 31)]]
    batches = read_all(workbook({"Balance suppliers": dated, "Old": dated, "Notes": [["Hello"]]}, hide), "in.xlsx")
    assert [(batch.file, batch.dataset.name) for batch in batches] == [
        ("in.xlsx/Balance suppliers", "balance_suppliers")
    ]
    assert (batches[0].rows["line"].to_pylist(), "Old, Notes" in batches[0].warnings[0]) == ([3], True)


def test_cells_are_read_as_the_spreadsheet_shows_them():
    def dress(book):
        sheet = book["S"]
        sheet["B2"].number_format, sheet["D2"].number_format = "00000", "0.0%"
        sheet.merge_cells("A2:A4")

    day = date(2026, 1, 31)
    rows = [MEMBERS, ["C", 100, day, 0.125], [None, A, day, 0.1 + 0.2], [None, int(A), day, 1]]
    batch = read(workbook({"S": rows}, dress))
    assert texts(batch.rows, "community_id", "metering_point_id", "share_pct") == ["C 00100 12.50", f"C {A} 0.30"]
    assert "spreadsheet" in batch.bad["reason"][0].as_py()


def test_number_cells_say_nothing_of_how_text_cells_are_written():
    rows = [["metering_point_id", "month", "kwh"], *([A, "2026-01", kwh] for kwh in (1.234, 2.5, "1.000,5", "4.200"))]
    batch = read(workbook({"S": rows}))
    assert texts(batch.rows, "kwh") == ["1.234000", "2.500000", "1000.500000"]
    assert "thousands or decimals" in batch.bad["reason"][0].as_py()


def test_a_workbook_of_too_many_cells_is_refused_before_it_is_opened(monkeypatch):
    content = workbook({"holds": [["metering_point_id", "first_day", "reason"], ["p", "2026-01-01", "test"]]})
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 6)
    assert len(clean(content)) == 1
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 5)
    monkeypatch.delattr("openpyxl.load_workbook")
    assert "more than 5 cells" in refusal(content)


def test_refused_workbooks(monkeypatch):
    book = workbook({"S": [MEMBERS, ["C", A, "2026-01-31", 5]]})
    archive = zipfile.ZipFile(io.BytesIO(book))
    parts = {name: archive.read(name) for name in archive.namelist()}
    assert "formula in D2" in refusal(workbook({"S": [MEMBERS, ["C", A, "2026-01-31", "=1+1"]]}))
    assert "no sheet with a header" in refusal(workbook({"S": [[1, 2]]}))
    assert "DOCTYPE" in refusal(zipped(parts | {"xl/workbook.xml": b"<!DOCTYPE a>" + parts["xl/workbook.xml"]}))
    assert "damaged" in refusal(zipped(parts | {"xl/workbook.xml": b"<"}))
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 7)
    assert "more than 7 cells" in refusal(book)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 100)
    assert "unpacks to more" in refusal(book)
