"""Files that invite a guess: each gives its right value, at once or with the flags that its refusal names."""

from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.ingest.readers.samples import clean, grid, parquet, read, refusal, texts, workbook
from vartti import Lake, Refusal
from vartti.ingest.readers import ReadOptions, read_table
from vartti.ingest.readers.values.sender_rows import flags_in

FILES = Path(__file__).parents[1] / "faults" / "guessed"
HEL = "--timezone Europe/Helsinki"
METER = f"--dataset measurements --point p1 {HEL}"
PHASES = "--column 'Kulutus L1 Wh' 'Kulutus L2 Wh' --column 'Kulutus L3 Wh'"


def file(name):
    [path] = FILES.glob(name if "/" in name else f"{name}/*")
    return path.read_bytes(), path.name


def total(rows):
    return pc.sum(rows["kwh" if "kwh" in rows.column_names else "eur_per_mwh"]).as_py()


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("weekday-before-date", METER, "3.5"),
        ("text-before-the-number", METER, "5"),
        ("table-from-column-b", METER, "5"),
        ("price-c-kwh-heading", f"--dataset prices --unit c/kWh {HEL}", "200"),
        ("vat-heading-missed", "--unit EUR/kWh", "400"),
    ],
)
def test_ordinary_files_load(name, flags, expected):
    assert total(clean(*file(name), **flags_in(flags))) == Decimal(expected)


@pytest.mark.parametrize(
    ("name", "flags", "asked", "added", "expected"),
    [
        ("energy-in-several-columns", METER, "'Kulutus L3 Wh' ('500', ", PHASES, 4),
        ("consumption-to-a-plant", METER, "'Tuotanto kWh' ('2,000', ", "--column 'Tuotanto kWh'", 8),
        ("stamped-at-the-end", METER, "Add --stamped-at end.", "--stamped-at end", 32),
        ("unit-guessed-as-cents", "", "--unit UNIT.", "--unit EUR/MWh", 674),
        ("other-country-by-name", f"--dataset prices --unit EUR/MWh {HEL}", "'NPS Soome'", "--column 'NPS Soome'", 46),
    ],
)
def test_a_choice_is_asked_for(name, flags, asked, added, expected):
    assert asked in refusal(*file(name), **flags_in(flags))
    assert total(clean(*file(name), **flags_in(f"{flags} {added}"))) == expected


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("running-total", f"{METER} --column 'Import kWh'", "register"),
        ("other-price-by-heading", "--dataset prices", "imbalance"),
        ("intraday-auction", "", "intraday"),
    ],
)
def test_other_numbers_are_refused_for_what_they_are(name, flags, cause):
    assert cause in refusal(*file(name), **flags_in(flags))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("46023,04167;1,5", "'46023,04167' looks like a spreadsheet's number for a date"),
        ("1.1.26 01:00;1,5", "'1.1.26 01:00' is not a time"),
        ("1,5;1.1.2026 01:00", "'1,5' comes before the time"),
        ("1.1.2026 01:00;6,27 ¢", "is followed by '6,27 ¢'"),
    ],
)
def test_rows_that_are_nearly_a_time_and_a_number_are_refused_for_what_they_lack(row, cause):
    text = f"Aika;Kulutus kWh\n{row}\n{row}\n"
    assert cause in refusal(text, **flags_in(METER))
    assert cause in refusal(workbook({"meter": grid(text, ";")}), **flags_in(METER))


@pytest.mark.parametrize(
    ("cell", "unit", "expected"),
    [("627 Wh", "Wh", "0.627"), ("0,5 MWh", "MWh", "500"), ("0,06 €/kWh", "EUR/kWh", "60")],
)
def test_a_number_may_be_followed_by_its_own_unit_and_no_other(cell, unit, expected):
    options = {"unit": unit, "point": "p", "resolution": "PT1H"}
    assert total(clean(f"2025-01-01T00:00Z;{cell}", **options)) == Decimal(expected)
    assert len(read(f"2025-01-01T00:00Z;{cell.split()[0]} kWh", **options).bad) == 1


@pytest.mark.slow
def test_values_headed_as_consumption_are_not_a_plant_s_production(lake, tmp_path):
    points = tmp_path / "metering_points.csv"
    points.write_text("metering_point_id,first_day,grid_area_id,kind\nroof,2026-01-01,north,production\n")
    lake.ingest(points, as_settled=True)
    flags = {"dataset": "measurements", "point": "roof", "resolution": "PT1H", "as_settled": True}
    for hour, heading in enumerate(["Kulutus kWh", "Tuotanto kWh"]):
        (tmp_path / f"{hour}.csv").write_text(f"Aika;{heading}\n2026-03-12T1{hour}:00Z;0,5\n")
    with pytest.raises(Refusal, match="as consumption, but roof is a point of production"):
        lake.ingest(tmp_path / "0.csv", **flags)
    assert lake.ingest(tmp_path / "0.csv", **flags, column=["Kulutus kWh"]).facts["rows"] == 1
    assert lake.ingest(tmp_path / "1.csv", **flags).facts["rows"] == 1


def test_columns_that_are_added_up_may_take_turns_but_not_fall_short():
    rows, flags = "Aika;A kWh;B kWh\n1.2.2026 1:00;1;\n1.2.2026 2:00;;2\n", flags_in(f"{METER} --column 2 3")
    assert total(clean(rows, **flags)) == 3
    assert read(f"{rows}1.2.2026 3:00;1;2\n1.2.2026 4:00;;\n", **flags).bad["line"].to_pylist() == [2, 3]


def test_a_frame_s_scattered_rows_are_taken_for_no_register_and_no_days():
    table = pa.table({"start": [f"2026-02-0{day}T00:00Z" for day in (1, 3, 5)], "kwh": [100, 101, 102]})
    assert len(read_table("frame", table, ReadOptions(point="p", resolution="PT1H")).rows) == 3


def test_a_register_is_named_before_a_column_is_asked_for():
    assert "register" in refusal(*file("running-total"), **flags_in(METER))


def test_times_that_are_ends_move_back_by_their_interval():
    starts = texts(clean(*file("stamped-at-the-end"), **flags_in(f"{METER} --stamped-at end")), "start")
    assert (starts[0], starts[-1]) == ("01-30 22:00", "01-31 21:00")


def test_words_in_place_of_a_number_make_a_missing_value():
    assert texts(clean(*file("weekday-before-date"), **flags_in(METER)), "quality") == ["ok", "ok", "ok", "missing"]


def test_months_among_hours_are_bad_rows():
    batch = read(*file("months-among-hours"), **flags_in(METER))
    assert (total(batch.rows), batch.bad["line"].to_pylist()) == (12, [2, 3, 4])


@pytest.mark.parametrize(
    ("name", "flags", "heading", "column", "expected"),
    [
        ("status-column-ignored", METER, "energy_status", "quality", ["ok", "ok", "missing", "missing"]),
        ("ignored-columns/measurements.csv", "", "status", "quality", ["uncertain"]),
        ("ignored-columns/contracts.csv", "", "end_date", "last_day", ["2026-03-31"]),
    ],
)
def test_an_unused_column_that_could_matter_must_be_named(name, flags, heading, column, expected):
    message = refusal(*file(name), **flags_in(flags))
    assert f"--rename {heading}={column} or " in message
    assert f"--ignore {heading}" in message
    assert texts(clean(*file(name), **flags_in(f"{flags} --rename {heading}={column}")), column) == expected
    assert texts(clean(*file(name), **flags_in(f"{flags} --ignore {heading}")), column) != expected


def test_a_status_that_is_always_harmless_is_let_be():
    content, _ = file("status-column-ignored")
    assert total(clean(content.replace(b"invalid", b"valid"), **flags_in(METER))) == 3


def test_an_hour_that_its_quarter_contradicts_is_refused_in_vartti_s_own_columns():
    rows = "start,resolution,eur_per_mwh\n2025-02-01T00:00Z,PT1H,10\n2025-02-01T00:15Z,PT15M,"
    assert "two prices for 2025-02-01T00:00:00Z" in refusal(f"{rows}11")
    assert len(clean(f"{rows}10")) == 2


def test_a_zone_applies_to_a_frame_s_clock_times_and_is_refused_for_its_instants():
    def table(zone):
        starts = pa.array([1751328000], pa.timestamp("s", zone))
        return pa.table({"metering_point_id": ["p"], "start": starts, "resolution": ["PT1H"], "kwh": [1]})

    options = ReadOptions(timezone="Europe/Helsinki")
    assert texts(read_table("frame", table(None), options).rows, "start") == ["06-30 21:00"]
    with pytest.raises(Refusal, match="timezone cannot apply"):
        read_table("frame", table("UTC"), options)
    assert texts(clean(parquet(table("UTC")), timezone="Europe/Helsinki"), "start") == ["07-01 00:00"]


@pytest.mark.parametrize("encoding", ["mac_roman", "cp850"])
@pytest.mark.parametrize("name", ["Åbo", "Åland", "Åsa Oy"])
def test_an_old_encoding_is_not_taken_for_utf_16(encoding, name):
    assert "encoding" in refusal(f"party_id,name\np,{name}\n".encode(encoding))


def test_cost_has_the_flag_that_it_asks_for(tmp_path):
    folder, lake = FILES / "cost-asks-for-a-flag-it-lacks", Lake(tmp_path)
    given = {"prices": folder / "prices.csv", "timezone": "Europe/Helsinki"}
    assert lake.cost(folder / "values.csv", **given).facts["energy_eur"] == 1
    given["prices"] = tmp_path / "bare.csv"
    given["prices"].write_text((folder / "prices.csv").read_text().replace(", alv 0 % (snt/kWh)", ""))
    with pytest.raises(Refusal, match="--unit UNIT"):
        lake.cost(folder / "values.csv", **given)
    assert lake.cost(folder / "values.csv", **given, unit="c/kWh").facts["energy_eur"] == 1
