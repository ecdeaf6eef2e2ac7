import csv
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vartti import Refusal, WrongCall
from vartti.market.calendar import parse_span
from vartti.reconcile import days_of_weeks
from vartti.reconcile.differences import contract_differences
from vartti.reconcile.own_books import read_header
from vartti.spark.frames import rows_of

SERIES = {
    **{"faulty-a": 8, "faulty-b": 1, "late-a": 3, "net-2": 2, "over-100-kva": 2},
    **{"too-big-a": 8, "too-big-b": 1, "too-big-house": 2},
}
"""What supplier-1 has on 2024-05-10 in the case communities, after netting and sharing."""


def written(path):
    with path.open(encoding="utf-8-sig") as file:
        return [",".join(row) for row in csv.reader(file)][1:]


@pytest.mark.slow
def test_each_class_from_files_as_a_spreadsheet_saves_them(case_lake, tmp_path):
    lake = case_lake("communities")
    points = {row["metering_point_id"] for row in rows_of(lake.view("contracts").where("supplier_id = 'supplier-1'"))}
    contracts = [f"{point};1.1.2010;" for point in points - {"faulty-a", "net-2", "late-a"}]
    contracts += ["net-2;1.1.2010;30.4.2024", "late-a;1.1.2010;31.12.2019", "late-a;1.1.2020;"]
    contracts += ["=1+1;1.5.2024;31.5.2024", "net-1-out;1.5.2024;"]
    sums = {point: kwh for point, kwh in SERIES.items() if point not in ("faulty-a", "net-2", "too-big-b")}
    sums |= {"late-a": "8,5", "net-1-out": 1, "sma-a": 0}
    books = tmp_path / "books"
    books.mkdir()
    (books / "sopimukset.csv").write_text("\r\n".join(["Metering point ID;First day;Last day", *contracts]), "utf-16")
    rows = [f"{point};10.5.2024;{kwh}" for point, kwh in sums.items()]
    (books / "päivät.csv").write_text("\n".join(["metering_point_id;day;kWh", *rows, rows[0]]), "utf-8-sig")

    result = lake.reconcile(books, supplier="supplier-1", out=tmp_path / "out.csv")
    assert written(tmp_path / "out.csv") == [
        "contract_dates,net-2,2024-05-01,,lake,,,,",
        "extra_point,'=1+1,2024-05-01,2024-05-31,files,,,,",
        "extra_point,net-1-out,2024-05-01,,files,,,,",  # and nothing of its own supplier's energy
        "missing_point,faulty-a,2010-01-01,,lake,,,,",
        "values,late-a,2024-05-10,2024-05-10,,8.500000,3.000000,-5.500000,-0.55",
        "values,too-big-b,2024-05-10,2024-05-10,lake,,1.000000,1.000000,0.10",
    ]
    assert result.facts["by_class"] == {"missing_point": 1, "extra_point": 2, "contract_dates": 1, "values": 2}
    assert "differ in 6 places" in result.headline


def test_sums_alone_in_a_chosen_week(case_lake, tmp_path):
    rows = [(point, date(2024, 5, 10), Decimal(kwh)) for point, kwh in SERIES.items() if point != "net-2"]
    rows += [("stranger", date(2024, 5, day), Decimal(1)) for day in (5, 6, 7, 13)]
    pq.write_table(pa.table(list(zip(*rows, strict=True)), ["metering_point_id", "day", "kwh"]), tmp_path / "a.parquet")
    result = case_lake("communities").reconcile(tmp_path / "a.parquet", supplier="supplier-1", weeks="2024-W19")
    assert [tuple(row.values()) for row in result.facts["largest"]] == [
        ("extra_point", "stranger", date(2024, 5, 6), date(2024, 5, 7), "files", 2, None, -2, None),
        ("missing_point", "net-2", date(2024, 5, 10), date(2024, 5, 10), "lake", None, 2, 2, Decimal("0.20")),
    ]


def test_a_contract_ends_where_another_begins(case_lake, tmp_path):
    (tmp_path / "own.csv").write_text("metering_point_id,first_day,last_day\nwrong-supplier,2009-01-01,2024-04-30\n")
    result = case_lake("edges").reconcile(tmp_path / "own.csv", supplier="wrong-supplier", weeks=["2024-W18"])
    assert result.headline == "Supplier wrong-supplier and the lake agree."


def test_overlapping_and_divided_contracts(spark):
    def periods(*spans):
        rows = [("p", date(2024, 1, first), date(2024, 1, last)) for first, last in spans]
        return spark.createDataFrame(
            pa.table(list(zip(*rows, strict=True)), ["metering_point_id", "first_day", "last_day"])
        )

    found = rows_of(contract_differences(periods((1, 9), (3, 12), (13, 14)), periods((5, 6), (7, 10), (15, 20))))
    assert sorted((row["first_day"].day, row["last_day"].day, row["only_in"]) for row in found) == [
        *((1, 4, "files"), (11, 14, "files"), (15, 20, "lake"))
    ]


def test_refusals_name_the_file_and_line(case_lake, tmp_path):
    lake, path = case_lake("communities"), tmp_path / "sums.csv"
    for rows, said in (
        ("a,2024-05-10,1\nb,2024-05-32,1\nc,2024-05-10,", r"2 bad rows:\n.*sums.csv, line 3: day.*\n.*line 4: kwh is"),
        ("a,2024-05-10,1\na,2024-05-10,2", r"a on 2024-05-10 has 1.000000 kWh in .*sums.csv, line 2 and .*line 3"),
    ):
        path.write_text(f"metering_point_id,day,kwh\n{rows}\n")
        with pytest.raises(Refusal, match=said):
            lake.reconcile(path, supplier="supplier-1")
    with pytest.raises(Refusal, match="Its suppliers are supplier-1, supplier-2"):
        lake.reconcile(path, supplier="supplier-9")
    with pytest.raises(Refusal, match="one of the files to compare"):
        lake.reconcile(path, supplier="supplier-1", out=path)


def test_headers():
    assert "running on" in read_header("f", ["metering_point_id", "first_day"]).warnings[0]
    for headings, said in (
        (["metering_point_id", "start", "kwh"], "neither contracts nor daily sums"),
        (["metering_point_id", "first_day", "day", "kwh"], "both contracts and daily sums"),
        (["metering_point_id", "day", "kwh", "kWh"], "more than one column for kwh"),
    ):
        with pytest.raises(Refusal, match=said):
            read_header("f", headings)


def test_weeks():
    assert days_of_weeks(["2021-w1", "2020-W53"]) == [parse_span("2020-12-28..2021-01-10")]
    for wrong in ("2021-W53", "2024-W00", "19", "2024-05"):
        with pytest.raises(WrongCall, match="2026-W05"):
            days_of_weeks([wrong])
