"""Headers, lines and quotes; large files; and files that are read in parts."""

import pickle

import pyarrow as pa
import pytest

from tests.ingest.readers.samples import (
    DATASET_SAMPLES,
    FORMAT_SAMPLES,
    PORTAL,
    STAMP,
    A,
    clean,
    gzipped,
    read,
    read_all,
    read_lines,
    refusal,
    texts,
)
from vartti.ingest.readers import ReadOptions, dataset_of, limits, split_layout

MEASURED, CONTRACTS = DATASET_SAMPLES["measurements"], DATASET_SAMPLES["contracts"]
NETWORK = "contract_id,metering_point_id,customer_id,product_id,first_day"


@pytest.mark.parametrize("name", DATASET_SAMPLES)
def test_the_header_tells_the_dataset(name):
    assert read(DATASET_SAMPLES[name], "export.csv").dataset.name == name


@pytest.mark.parametrize(
    ("path", "dataset"),
    [
        ("in/customer_prices-2.csv", "customer_prices"),
        ("prices/Balance Suppliers (1).CSV", "balance_suppliers"),
        ("s3://in/balance_suppliers/day=1/part-0.parquet", "balance_suppliers"),
        ("main.market.customer_prices", "customer_prices"),
    ],
)
def test_a_name_tells_what_the_header_cannot(path, dataset):
    assert dataset_of(path, ["metering_point_id", "first_day"], ReadOptions()).name == dataset


def test_the_header_wins_over_a_name_that_cannot_fit():
    assert read(DATASET_SAMPLES["prices"], "contracts/measurements.csv").dataset.name == "prices"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.csv", "metering_point_id,first_day", "--dataset"),
        ("balance_suppliers.csv", CONTRACTS, "could hold contracts or balance_suppliers"),
        ("contracts.csv", NETWORK, "no column supplier_id"),
        ("x.csv", "contract_id,metering_point_id,supplier_id,first_day", "no column customer_id"),
        ("x.csv", CONTRACTS.replace("last_day", "last_date"), "If it means last_day"),
        ("x.csv", CONTRACTS.replace("cancelled", "canceled"), "If it means cancelled"),
        ("x.csv", MEASURED.replace("kwh", "energy"), "every value would be missing"),
        ("x.csv", MEASURED.replace("quality", "KWH"), "more than one column for kwh"),
        ("x.csv", "start,resolution,kwh", "--point"),
        ("x.csv", MEASURED + CONTRACTS, "another header on line 6"),
        ("x.csv", "start,kwh" + ",x" * 300, "at most 256"),
        ("x.csv", "a,b\n1,2", "no header"),
        ("x.csv", "\ufeff\r\n", "is empty"),
        ("x.csv", MEASURED.encode("utf-16")[:-1], "cut short"),
        ("x.csv", PORTAL.replace("BN01", "BN03"), "share twice"),
    ],
)
def test_refusals(name, text, message):
    assert message in refusal(text, name)


def test_unknown_columns_and_titles_get_a_warning():
    batch = read(f"Our report\n{NETWORK},comment\nV-1,{A},K,P,2026-01-01,x")
    assert batch.rows["line"].to_pylist() == [3]
    assert ["'comment'" in batch.warnings[0], "'Our report'" in batch.warnings[1]] == [True, True]


def test_lines_are_physical_and_a_stray_quote_swallows_no_row():
    lines = ["party_id,name", "", '1,"A', 'B"', '2,"open', "3,C", "4,D,E", "5", '6,5" pipe', '7,"x"y', '8, "F, G"']
    batch = read("\r\n".join(lines))
    assert texts(batch.rows, "line", "name") == ["3 A B", "6 C", '9 5" pipe', "11 F, G"]
    assert texts(batch.bad, "line", "row") == ['5 2,"open', "7 4,D,E", "8 5", '10 7,"x"y']
    assert "3 fields, and the header 2" in batch.bad["reason"][1].as_py()
    assert batch.as_it_came([6, 3]) == ["3,C", '1,"A\nB"']


@pytest.mark.parametrize("ending", ["", ","])
@pytest.mark.parametrize("others", [0, 3])
def test_an_unquoted_decimal_comma_is_never_read_as_two_fields(ending, others):
    header = f"product_id,first_day,kind,price_c_kwh,margin_c_kwh{ending}\n"
    rows = f"p,2026-01-01,fixed,5,{ending}\n" * others + f"p,2026-01-01,fixed,5,25,{ending}\n" * 2
    batch = read(header + rows)
    assert (batch.rows.num_rows, batch.bad.num_rows) == (others, 2)


@pytest.mark.parametrize("name", ["SÄHKÖ OY", "Äänekosken Lämpö", "Å", "5 €"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32"])
def test_names_survive_any_encoding_and_a_presumed_one_gets_a_warning(name, encoding):
    batch = read(f"party_id,name\n1,{name}\n".encode(encoding))
    assert (batch.rows["name"].to_pylist(), len(batch.warnings)) == ([name], encoding == "cp1252")


def test_a_file_pasted_together_from_two_encodings_gets_a_warning():
    batch = read("party_id,name\n1,Sähkö\n".encode() + "2,Lämpö\n".encode("cp1252"))
    assert (batch.rows["name"][1].as_py(), "not all UTF-8" in batch.warnings[0]) == ("Lämpö", True)


def test_the_portals_other_columns():
    header, row = PORTAL.splitlines()[:2]
    changes = [("BN01", "BN02"), ("BN01", "BN03"), ("kWh", "MWh"), ("kWh", "kvarh"), ("030;", "139;"), ("OK", "?")]
    batch = read("\n".join([header, *(row.replace(*change) for change in changes)]))
    assert texts(batch.rows, "line", "start", "kwh", "quality") == ["2 01-30 22:00 1.234000 ok"]
    assert (batch.bad["line"].to_pylist(), batch.skipped) == ([3, 4, 7], 2)
    assert ["reactive" in batch.warnings[0], "BN02" in batch.warnings[-1]] == [True, True]
    assert texts(clean(PORTAL), "quality") == ["ok", "estimated", "missing"]


@pytest.mark.parametrize("size", [150, 190, 260, 333])
def test_a_large_file_comes_in_batches_that_change_nothing(size, monkeypatch):
    hours = [f"{hour}:{minute}" for hour in (1, 2, 3, 3, 4, 5) for minute in ("00", "30")]
    rows = [f'{point};25.10.2026 {time};PT15M;{at},5;"a\nb"\n' for point in "abc" for at, time in enumerate(hours)]
    text = "metering_point_id;start;resolution;kwh;note\n" + "".join(rows)
    whole = read(text, timezone="Europe/Helsinki")
    monkeypatch.setattr(limits, "BATCH_BYTES", size)
    batches = read_all(text, timezone="Europe/Helsinki")
    assert len(batches) > 1
    assert whole.rows.num_rows == 36
    assert pa.concat_tables(batch.rows for batch in batches).equals(whole.rows)


@pytest.mark.parametrize("sample", [MEASURED, PORTAL])
def test_any_part_of_a_split_file_is_read_as_in_the_whole(sample):
    lines = ["\ufeffReport 1", "", *sample.splitlines(), "", "broken,1", sample.splitlines()[1].replace("Z", "", 1)]
    whole = read("\n".join(lines))
    layout = pickle.loads(pickle.dumps(split_layout("file", "\n".join(lines).encode(), ReadOptions())))
    for size in (1, 2, 100):
        parts = [read_lines(layout, lines[at : at + size], at + 1) for at in range(0, len(lines), size)]
        assert pa.concat_tables(part.rows for part in parts).equals(whole.rows)
        assert pa.concat_tables(part.bad for part in parts).equals(whole.bad)
    assert (whole.bad.num_rows, parts[0].as_it_came([4])) == (2, [lines[3]])
    assert read_lines(layout, []).rows.num_rows == 0


def test_lines_that_are_not_neighbours_are_never_joined():
    layout = split_layout("file", MEASURED.encode(), ReadOptions())
    lines = ['"a', f'b","x",{STAMP[:14]}00Z,PT1H,1,ok,{STAMP}', f"a,{STAMP[:14]}00Z,PT1H,1,ok,{STAMP}\r" * 2]
    assert read_lines(layout, lines).bad["line"].to_pylist() == [1, 2, 3]


@pytest.mark.parametrize(
    "head",
    [
        CONTRACTS.encode(),
        MEASURED.encode("utf-16"),
        PORTAL.encode("cp1252"),
        MEASURED.replace("00Z", "00").encode(),
        MEASURED.replace("00Z", "00", 1).encode(),
        gzipped(MEASURED),
        FORMAT_SAMPLES["e66.xml"].encode(),
        b"",
    ],
)
def test_other_files_are_not_split(head):
    assert split_layout("file", head, ReadOptions(timezone="UTC")) is None
