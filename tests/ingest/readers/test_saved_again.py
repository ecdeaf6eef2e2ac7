"""Each sample must give the same rows, however it is saved."""

import csv
import io
import re
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.ingest.readers.samples import (
    DATASET_SAMPLES,
    FORMAT_SAMPLES,
    clean,
    grid,
    gzipped,
    parquet,
    read,
    workbook,
    zipped,
)
from vartti.market.calendar import FINLAND
from vartti.market.datasets import DATASETS

DAY, TIME, DECIMAL = r"\d{4}-\d\d-\d\d", r"\d{4}-.*Z", r"-?\d+\.\d+"


def written(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def respelled(rows, pattern, spell):
    return [[spell(cell) if re.fullmatch(pattern, str(cell)) else cell for cell in row] for row in rows]


def finnish_time(text):
    return datetime.fromisoformat(text).astimezone(FINLAND)


def as_finns_write(rows):
    rows = respelled(rows, DECIMAL, lambda number: f"{Decimal(number):,}".replace(",", "\xa0").replace(".", ","))
    rows = respelled(rows, DAY, lambda day: ".".join(str(int(part)) for part in reversed(day.split("-"))))
    rows = respelled(rows, TIME, lambda time: f"{finnish_time(time):%d.%m.%Y %H.%M.%S}")
    return respelled(rows, "true|false", {"true": "TOSI", "false": "EPÄTOSI"}.get)


def as_cells(rows):
    rows = respelled(rows, DECIMAL, float)
    rows = respelled(rows, TIME, lambda time: finnish_time(time).replace(tzinfo=None))
    rows = respelled(rows, DAY, date.fromisoformat)
    rows = respelled(rows, r"[1-9]\d{0,12}", int)
    return respelled(rows, "true|false|", {"true": True, "false": False}.get)


AS_BYTES = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n \n"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "cp1252": lambda text: text.encode("cp1252"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "gzip": gzipped,
    "zip": lambda text: zipped({"export/data": text, "__MACOSX/._data": "\0", "README.txt": "Hello"}),
}
AS_TABLE = {
    "semicolons": lambda rows: written(rows, ";"),
    "tabs": lambda rows: written(rows, "\t"),
    "all quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL),
    "finnish excel": lambda rows: written(as_finns_write(rows), ";").encode("cp1252"),
    "finnish unicode text": lambda rows: written(as_finns_write(rows), "\t").encode("utf-16"),
    "columns reversed": lambda rows: written([row[::-1] for row in rows]),
    "headings as words": lambda rows: written([[name.replace("_", " ").upper() for name in rows[0]], *rows[1:]]),
    "codes in capitals": lambda rows: written(respelled(rows, "ok|missing|consumption|business|spot|day", str.upper)),
    "spaces": lambda rows: written([[f" {cell}\xa0" for cell in row] for row in rows]),
    "titles": lambda rows: written([["Report 3.2.2026", *[""] * (len(rows[0]) - 1)], [], ["By", "X"], *rows], ";"),
    "empty rows": lambda rows: written([part for row in rows for part in (row, [""] * len(row))], ";"),
    "header repeated": lambda rows: written([*rows[:2], rows[0], *rows[2:]]),
    "rows end in a delimiter": lambda rows: written([rows[0], *([*row, ""] for row in rows[1:])], ";"),
    "rows end in a comma": lambda rows: written([rows[0], *([*row, ""] for row in rows[1:])]),
    "header ends in a delimiter": lambda rows: written([[*rows[0], ""], *rows[1:]]),
    "an index and notes": lambda rows: written([["", *rows[0], "note"], *(["1", *r, "a,\n\nb"] for r in rows[1:])]),
    "offsets": lambda rows: written(respelled(rows, TIME, lambda time: finnish_time(time).isoformat(" "))),
    "ids kept as text": lambda rows: written(respelled(rows, r"\d{13,}", '="{}"'.format)),
    "xlsx of text": lambda rows: workbook({"Taul1": rows}),
    "xlsx of values": lambda rows: workbook({"Notes": [["Hello"]], "Taul1": [["Report"], [], *as_cells(rows)]}),
    "parquet of text": lambda rows: parquet(pa.table({name: cells for name, *cells in zip(*rows, strict=True)})),
}


@pytest.mark.parametrize("name", DATASETS)
def test_a_sample_is_read_as_written(name):
    batch = read(DATASET_SAMPLES[name], f"{name}.csv")
    header, *rows = grid(DATASET_SAMPLES[name])
    assert batch.rows.drop_columns("line").schema == DATASETS[name].arrow_schema
    assert batch.rows["line"].to_pylist() == list(range(2, len(rows) + 2))
    readers = {datetime: datetime.fromisoformat, date: date.fromisoformat, bool: "true".__eq__}
    for cells, row in zip(rows, batch.rows.to_pylist(), strict=True):
        for column in DATASETS[name].columns:
            cell, value = dict(zip(header, cells, strict=True)).get(column.name), row[column.name]
            assert value == (readers.get(type(value), type(value))(cell) if cell else column.default)
            assert not isinstance(value, datetime) or value.utcoffset() == UTC.utcoffset(None)


@pytest.mark.parametrize("way", [*AS_BYTES, *AS_TABLE])
def test_each_dataset(way):
    for name, text in DATASET_SAMPLES.items():
        saved = AS_BYTES[way](text) if way in AS_BYTES else AS_TABLE[way](grid(text))
        assert clean(saved, name, timezone="Europe/Helsinki").to_pylist() == clean(text, name).to_pylist(), name


@pytest.mark.parametrize("way", AS_BYTES)
def test_each_format(way):
    for name, text in FORMAT_SAMPLES.items():
        if way == "utf-16 without a mark" and text.startswith(("<E", "<s")):  # XML then needs its declaration
            text = f'<?xml version="1.0"?>{text}'
        assert clean(AS_BYTES[way](text)).to_pylist() == clean(text).to_pylist() != [], name


@pytest.mark.parametrize("way", ["semicolons", "tabs", "finnish excel", "columns reversed", "spaces", "xlsx of text"])
@pytest.mark.parametrize("name", ["portal.csv", "new.csv"])
def test_outside_tables(name, way):
    rows = grid(FORMAT_SAMPLES[name], ";" if name == "portal.csv" else ",")
    assert clean(AS_TABLE[way](rows), timezone="Europe/Helsinki").equals(clean(FORMAT_SAMPLES[name]))


@pytest.mark.parametrize("name", DATASETS)
def test_typed_parquet(name):
    rows = clean(DATASET_SAMPLES[name], name)
    assert clean(parquet(rows), f"{name}/part-0.parquet").equals(rows)
    assert clean(parquet(rows, use_deprecated_int96_timestamps=True, store_schema=False), name).equals(rows)
