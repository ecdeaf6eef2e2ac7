"""Every CSV file of every kind of export, held against its view column by column."""

import csv
import gzip
import json
import re
from collections import Counter, defaultdict
from datetime import datetime
from typing import NamedTuple

import pyarrow.parquet as pq
import pytest

from vartti.common.summary import plain
from vartti.export.files.destination import Destination
from vartti.export.files.parts import with_part_numbers
from vartti.export.party_rows import Listing, export_listings
from vartti.spark.frames import rows_of


class Source(NamedTuple):
    """Where a file's rows come from, and the columns that name the parties who get each."""

    view: str
    parties: tuple[str, ...]
    where: str = "true"
    more: str = ""
    """A query that adds to the view, which it calls `{rows}`, the columns that only the file has."""


_BASIS = """
    SELECT q.*, dso_id, brp_id,
           CAST(if(day >= '2024-09-01', 25.5, if(day BETWEEN '2022-12-01' AND '2023-04-30', 10, 24))
                AS DECIMAL(5,2)) AS vat_pct
    FROM {rows} q JOIN postings USING (run, metering_point_id, day, grid_area_id, supplier_id, kind, reason)
    JOIN (SELECT DISTINCT run, grid_area_id, dso_id FROM totals) USING (run, grid_area_id)"""
SOURCES = {
    "basis": Source("posting_quarters", ("dso_id", "supplier_id", "brp_id"), more=_BASIS),
    "bills": Source("bill_history", ("sender_id",)),
    "cancellations": Source("bill_cancellations", ("sender_id",)),
    "bill-documents": Source("documents", ("sender_id",)),
    "correction-documents": Source("documents", ("sender_id",)),
    "corrections": Source("customer_corrections", ("biller_id",)),
    "correction-lines": Source("customer_correction_lines", ("biller_id",)),
    "correction-charges": Source("customer_correction_charges", ("biller_id",)),
    "notices": Source("notices", ("sender_id",)),
    "alerts": Source("notices", ("recipient_id",), "kind = 'supplier_alert'"),
    "change-quarters": Source("change_quarters", ("supplier_id",)),
    "changes": Source("changes", ("supplier_id",)),
}
# A case, its run or None for `--changes-since 0`, and the files that its export must have.
EXPORTS = [
    ("guideline", "2016-09-30", {"basis"}),
    ("edges", "2025-03-31", {"basis"}),  # has reversals and a replaced price
    ("billed-twice", "bill-2026-06-3", {"bills", "cancellations", "bill-documents"}),
    (
        "guideline-customers",
        "september",
        {"corrections", "correction-lines", "correction-charges", "notices", "alerts", "correction-documents"},
    ),
    ("edges", None, {"changes", "change-quarters"}),
]


def text_of(value):
    return json.dumps(value) if isinstance(value, list) else plain(value)


def files_by_stem(out):
    """Each row with the name of its folder."""
    found = defaultdict(list)
    for path in out.rglob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            found[re.sub(r"-\d{4}$", "", path.stem)] += [(path.parent.name, row) for row in csv.DictReader(file)]
    return found


def assert_the_formats_agree(out):
    assert {path.suffix for path in out.glob("*/[!.]*")} == {".csv", ".gz", ".parquet"}
    for path in out.rglob("*.csv"):
        assert gzip.decompress(path.with_suffix(".csv.gz").read_bytes()) == path.read_bytes()
        typed = pq.read_table(path.with_suffix(".parquet")).to_pylist()
        assert all(str(value.tzinfo) == "UTC" for value in typed[0].values() if isinstance(value, datetime))
        with path.open(encoding="utf-8", newline="") as file:
            assert [{name: text_of(value) for name, value in row.items()} for row in typed] == list(
                csv.DictReader(file)
            )


def expected_rows(lake, source, run):
    own_run = f"run = '{run}'" if run else "true"
    rows = f"(SELECT * FROM {source.view} WHERE {own_run} AND {source.where})"
    return [
        (party, {name: text_of(value) for name, value in row.items()})
        for row in rows_of(lake.sql(source.more.format(rows=rows) or rows))
        for party in {row[name] for name in source.parties} - {None}
    ]


@pytest.mark.parametrize(("case", "run", "stems"), EXPORTS, ids=[f"{case}-{run}" for case, run, _ in EXPORTS])
def test_every_csv_says_what_its_view_says(case_lake, tmp_path, case, run, stems):
    lake = case_lake(case)
    lake.export(run, out=tmp_path, changes_since=None if run else 0, formats=["csv", "CSV.gz", "parquet"])
    assert_the_formats_agree(tmp_path)
    found = files_by_stem(tmp_path)
    assert set(found) <= set(SOURCES), "Name the new file's view in SOURCES."
    assert set(found) == stems
    for stem, written in found.items():
        expected = expected_rows(lake, SOURCES[stem], run)
        columns = sorted(expected[0][1])
        assert {tuple(sorted(row)) for _, row in written} == {tuple(columns)}, stem
        # One column at a time names the wrong one, and all together show that they are in the right rows.
        for chosen in (*([column] for column in columns), columns):
            in_files, in_view = (
                Counter((party, *(row[name] for name in chosen)) for party, row in rows) for rows in (written, expected)
            )
            assert in_files == in_view, (stem, chosen)


def test_every_known_file_is_exported_here():
    assert {stem for _, _, stems in EXPORTS for stem in stems} == set(SOURCES)


def test_a_view_may_have_the_names_of_the_helper_columns(spark, tmp_path):
    rows = spark.sql("SELECT 'a' AS owner, 'p' AS party, 'q' AS part, 'r' AS place, 's' AS row")
    listing = Listing("own", rows, "owner", ("place",))
    export_listings(Destination.at(str(tmp_path)), "changes", [(listing, listing.counts())], ["a"], [], "rows")
    assert (tmp_path / "a" / "own-0001.csv").read_text() == "owner,party,part,place,row\na,p,q,r,s\n"
    with pytest.raises(ValueError, match="part would be overwritten"):
        with_part_numbers(rows, ["owner"], 1)
