"""Small inputs written as CSV, for a lake or straight for a kernel."""

from itertools import count

import pyarrow as pa

from vartti.ingest.readers import ReadOptions, read_file
from vartti.ingest.staging.packing import pack
from vartti.lake.tables.inputs import RECORDS
from vartti.market.calendar import AS_SETTLED, HOUR, instant_text, midnight, parse_span

VALUES = "metering_point_id,start,resolution,kwh,quality"
_FOLDERS = count()


def hours(days):
    first, last = parse_span(days)
    return [instant_text(start) for start in range(midnight(first), midnight(last + 1), HOUR)]


def values(point, days, kwh="1", quality=""):
    return [f"{point},{start},PT1H,{kwh},{quality}" for start in hours(days)]


def _text(lines):
    return "\n".join(lines.split() if isinstance(lines, str) else lines) + "\n"


def folder_of(tmp_path, **datasets):
    folder = tmp_path / f"load-{next(_FOLDERS)}"
    folder.mkdir()
    for name, lines in datasets.items():
        (folder / f"{name}.csv").write_text(_text(lines))
    return folder


def _read(name, lines):
    (batch,) = read_file(f"{name}.csv", _text(lines).encode(), ReadOptions())
    assert not batch.bad.to_pylist()
    return batch.rows


def records_of(load=1, **datasets):
    """As the lake stores them, with their `load`. Rows without a registration time count as settled."""
    rows = [
        {**row, "dataset": name, "attempt": load, "registered_at": row.get("registered_at") or AS_SETTLED}
        for name, lines in datasets.items()
        for row in _read(name, lines).to_pylist()
    ]
    return pa.Table.from_pylist(rows, RECORDS.arrow_schema).append_column("load", pa.repeat(load, len(rows)))


def versions_of(lines, load=1):
    rows = _read("measurements", [f"{VALUES},registered_at", *(f"{line},2026-01-01T00:00:00Z" for line in lines)])
    versions = pack(rows)
    stated_at = pa.nulls(len(versions), RECORDS["stated_at"].type.arrow)
    return versions.append_column("attempt", pa.repeat(load, len(versions))).append_column("stated_at", stated_at)


def brief(findings):
    """Rows of `findings` without their words."""
    return sorted(
        (row["check"], row["subject_id"], str(row["first_day"]), str(row["last_day"] or ""))
        for row in findings.to_pylist()
        if row["check"] != "invalid_id"
    )
