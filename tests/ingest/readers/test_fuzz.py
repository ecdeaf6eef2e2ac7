"""Damaged files give rows or a refusal that a reader foresaw, and nothing else.

VARTTI_FUZZ_SECONDS makes each parser's run last that long. The cases are the same on every run.
"""

import io
import itertools
import os
import random
import re
import time
import zipfile

import pyarrow as pa
import pytest

from tests.ingest.readers.samples import (
    DATASET_SAMPLES,
    FORMAT_SAMPLES,
    PORTAL,
    A,
    clean,
    encoded,
    grid,
    gzipped,
    parquet,
    read_lines,
    workbook,
    zipped,
)
from vartti.common.errors import Refusal
from vartti.ingest.readers import ReadOptions, read_file, split_layout

SECONDS = float(os.environ.get("VARTTI_FUZZ_SECONDS", "0"))
CASES = 60
TOKENS = [
    *(bytes([byte]) for byte in b"\"',;\t|\r\n\0\xff <>&{}[]\\-.0E:/"),
    *(b"", b"null", b"true", b"[]", b"{}", b"1e999", b"1e-999", b"9" * 30, b"9" * 5000, b"-1", b"0001", b"9999"),
    *(b"\\ud800", b"\xef\xbb\xbf", b"&#0;", b"<a/>", b"+19:59", b"24:00", b"25.10.2026 3:00", "٣²İ".encode()),
]
PIECES = [rb"[\w.]+", rb"\b\d+\b", rb'(?<=[>",; ])[\w.:+-]+(?=[<",;\n])', rb"<([\w:.]+)>.*?</\1>|[^\n]+\n"]
"""Words, digits, values, and elements or lines: changing one often leaves a file that is parsed further."""
OPTIONS = [ReadOptions(), ReadOptions(timezone="Europe/Helsinki"), ReadOptions(point=A, timezone="Pacific/Apia")]
OPTIONS += [ReadOptions("measurements", A, "Europe/Helsinki"), ReadOptions(timezone="UTC", unit="c/kWh")]
SERIES = [f"{top}25.10.2026 2:00;1,5\n25.10.2026 3:00;2\n25.10.2026 3:00;0,25\n" for top in ("", "Title\nAika;Arvo\n")]
TEXTS = [*DATASET_SAMPLES.values(), PORTAL]
MANY_ROWS = DATASET_SAMPLES["measurements"] + "".join(
    f"P{at:05},2026-01-{at:02}T00:00:00Z,PT1H,{at}.5,,2026-02-01T00:00:{at:02}Z\n" for at in range(1, 25)
)


def mutated(content, rng):
    content = encoded(content)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        words = [word.span() for word in re.finditer(rng.choice(PIECES), content)] or [(0, 0)]
        at = rng.randrange(len(content) + 1)
        start, end = rng.choice([(at, at), (at, at + 1), (at, at + rng.randrange(80)), *[rng.choice(words)] * 9])
        other = rng.randrange(len(content) + 1)
        new = [rng.choice(TOKENS)] * 3 + [rng.randbytes(1), content[other:][:80], b"%d" % rng.randrange(40)]
        new += [content[slice(*rng.choice(words))]] * 2
        content = content[:start] + rng.choice(new) + content[end:]
    return content


def formats(*names):
    return lambda rng: mutated(FORMAT_SAMPLES[rng.choice(names)], rng)


def damaged_workbook(rng):
    rows = [[int(cell) if cell.isdigit() else cell for cell in row] for row in grid(rng.choice(TEXTS[:-1]))]
    archive = zipfile.ZipFile(io.BytesIO(workbook({"S": rows}, lambda book: book["S"].merge_cells("A2:A3"))))
    parts = {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}
    name = rng.choice([*parts, *[name for name in parts if "sheet2" in name or "shared" in name] * 10])
    return zipped(parts | {name: mutated(parts[name], rng)})


PARSERS = {
    "csv": lambda rng: mutated(rng.choice([*TEXTS, MANY_ROWS]), rng),
    "split": lambda rng: mutated(rng.choice([PORTAL, MANY_ROWS, MANY_ROWS.replace("PT1H", '"PT1H"')]), rng),
    "entsoe": formats("old.csv", "new.csv"),
    "series": lambda rng: mutated(rng.choice(SERIES), rng),
    "nordpool": formats("nordpool.json"),
    "a44": formats("a44.xml"),
    "e66": formats("e66.xml", "soap.xml"),
    "xlsx": damaged_workbook,
    "parquet": lambda rng: mutated(parquet(clean(rng.choice(TEXTS)), compression="none"), rng),
    "archive": lambda rng: mutated(rng.choice([gzipped(PORTAL), zipped({"a": PORTAL, "b": gzipped(PORTAL)})]), rng),
}


def assert_sound(batch):
    batch.rows.validate(full=True)
    assert batch.rows.drop_columns("line").schema == batch.dataset.arrow_schema
    assert not any(batch.rows[key].null_count for key in batch.dataset.key)
    lines = batch.rows["line"].to_pylist()
    assert len({*lines, *batch.bad["line"].to_pylist()}) == len(lines) + batch.bad.num_rows
    assert all(batch.as_it_came(lines)) and all(batch.bad["reason"].to_pylist())
    assert batch.warnings or not batch.skipped


def assert_lines_are_read_alike_apart(content, options, rng):
    """Tells whether the file could be split at all."""
    if layout := split_layout("file", content, options):
        lines = content.decode(errors="replace").split("\n")
        cut, whole = rng.randrange(len(lines)), read_lines(layout, lines)
        parts = [read_lines(layout, lines[:cut]), read_lines(layout, lines[cut:], cut + 1)]
        assert_sound(whole)
        assert pa.concat_tables(part.rows for part in parts).equals(whole.rows)
    return bool(layout)


@pytest.mark.parametrize("parser", PARSERS)
def test_damaged_files(parser):
    until, outcomes, split = time.monotonic() + SECONDS, {"read": 0, "refused": 0}, 0
    for seed in itertools.takewhile(lambda seed: seed < CASES or time.monotonic() < until, itertools.count()):
        rng = random.Random(seed)
        content, options = PARSERS[parser](rng), rng.choice(OPTIONS)
        try:
            if parser == "split":
                split += assert_lines_are_read_alike_apart(content, ReadOptions(point=options.point), rng)
            for batch in read_file("file", content, options):
                assert_sound(batch)
            outcomes["read"] += 1
        except Refusal as refusal:
            assert refusal.__cause__ is None, f"seed {seed}: {refusal}"
            assert str(refusal).encode().startswith(b"file") and len(str(refusal)) < 2000, f"seed {seed}"
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"seed {seed}: {content[:3000]!r}")
            raise
    print(parser, outcomes)
    assert all(outcomes.values())
    assert split or parser != "split"
