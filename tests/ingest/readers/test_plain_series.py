"""Files of a time and a number, and the flags that supply what a file does not say."""

import re
from datetime import datetime, timedelta

import pyarrow as pa
import pytest

from tests.ingest.readers.samples import A, clean, parquet, read, refusal, texts, workbook
from tests.ingest.readers.test_faults import fault
from vartti.common.errors import Refusal, WrongCall
from vartti.ingest.readers import ReadOptions, read_table, split_layout

HELSINKI = "Europe/Helsinki"
METER = {"dataset": "measurements", "point": A, "timezone": HELSINKI, "unit": "kWh"}
NO_UNIT = METER | {"unit": None}
PRICES = {"dataset": "prices", "timezone": HELSINKI}
ROWS = "1.2.2026 00:00;0,82\n1.2.2026 01:00;1,05\n"
RIGHT = ["01-31 22:00 PT1H 0.820000", "01-31 23:00 PT1H 1.050000"]
MIDNIGHT = datetime.fromisoformat("2026-02-01")
TYPED = [[MIDNIGHT, 0.82], [MIDNIGHT + timedelta(hours=1), 1.05]]


def values(content, **options):
    return texts(clean(content, **METER | options), "start", "resolution", "kwh")


def at_minutes(*minutes):
    return "".join(f"{MIDNIGHT + timedelta(minutes=minute)};1\n" for minute in minutes)


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        f"Aika;Kulutus (kWh)\n{ROWS}",
        f"Kulutusraportti 1.2.2026\n\nAlkuaika;Kulutus\n{ROWS}",
        f"Kulutusraportti\n{ROWS}",
        f"start;kwh\n{ROWS}",
        ROWS.replace(";", "\t"),
        ROWS.replace("0,82", "8,2E-01").replace("1,05", "1,05E+00"),
        ROWS.replace(",", ".").replace(";", ","),
        "From;To;kWh\n1.2.2026 0:00;1.2.2026 1:00;0,82\n1.2.2026 1:00;1.2.2026 2:00;1,05",
        workbook({"S": TYPED}),
        workbook({"S": [["Report"], ["Aika", "Kulutus", "Lämpötila"], *TYPED]}),
        parquet(pa.table(list(zip(*TYPED, strict=True)), ["time", "value"])),
    ],
    ids=range(12),
)
def test_a_time_and_a_number_load_under_any_header_or_none(content):
    assert values(content) == RIGHT


@pytest.mark.parametrize(("unit", "first", "second"), [("Wh", "820", "1 050"), ("MWh", "0,00082", "0,00105")])
def test_a_unit_is_the_heading_s_or_the_flag_s_and_never_taken_for_granted(unit, first, second):
    rows = f"1.2.2026 0:00;{first}\n1.2.2026 1:00;{second}"
    assert values(f"Time;Energy ({unit})\n{rows}", unit=None) == values(f"Time;Energy\n{rows}", unit=unit) == RIGHT
    assert "Add --unit UNIT." in refusal(f"Time;Energy\n{rows}", **NO_UNIT)


def test_one_of_several_columns_is_read_only_by_its_heading_or_its_number():
    unheaded = ROWS.replace("\n", ";3,4\n")
    assert "which of '2' ('0,82', '1,05'), '3' ('3,4', '3,4') to read" in refusal(unheaded, **METER)
    assert values(unheaded, column=("2",)) == values(unheaded, ignore=("3",)) == RIGHT
    headed = f"Aika;Kulutus;Vyöhyke\n{unheaded}"
    assert "--column NAME" in refusal(headed, **METER)
    assert values(headed, column=("kulutus",)) == values(headed, column=("Kulutus", "2")) == RIGHT
    assert "and not 'Kulut'" in refusal(headed, **METER, column=("Kulut",))


def test_what_was_taken_for_granted_is_said():
    said = " ".join(read("Aika;Kulutus;Lämpötila\n" + ROWS.replace("\n", ";4\n"), **METER).warnings)
    assert all(words in said for words in ("'Kulutus' as measurements", "'Lämpötila'", "spacing: PT1H"))


def test_no_row_is_lost_or_misread_for_want_of_a_header():
    assert values(f"31.1.2026 23:00;\n{ROWS}") == ["01-31 21:00 PT1H None", *RIGHT]
    assert read(f"31.1.2O26 23:00;1\n{ROWS}", **METER).bad["line"].to_pylist() == [1]
    assert "'2' ('0', '1'), '3' ('82', '05')" in refusal(ROWS.replace(";", ","), **METER, resolution="PT1H")


def test_a_price_list_in_cents():
    cents = fault("price-list-in-cents.csv")
    message = refusal(cents)
    assert all(words in message for words in ("--timezone Europe/Helsinki", "--unit c/kWh", "without VAT"))
    assert texts(clean(cents, unit="c/kWh", timezone=HELSINKI), "start", "resolution", "eur_per_mwh") == [
        "01-31 22:00 PT15M 62.75",
        "01-31 22:15 PT15M 50.20",
    ]
    assert (
        "more than 3 decimals" in read(cents.replace(b"6,275", b"6,2751"), unit="snt/kWh", **PRICES).bad[1][0].as_py()
    )


@pytest.mark.parametrize(
    ("heading", "unit", "price"),
    [("Price (€/MWh)", None, "0.82"), ("Hinta alv 0 %", "c/kWh", "8.20"), ("EUR/kWh, excl. VAT", "EUR/kWh", "820.00")],
)
def test_units_of_prices(heading, unit, price):
    assert texts(clean(f"Aika;{heading}\n{ROWS}", unit=unit, **PRICES), "eur_per_mwh")[0] == price


@pytest.mark.parametrize(
    ("top", "options", "words"),
    [
        ("Aika;Hinta sis. alv (c/kWh)", PRICES | {"unit": "c/kWh"}, "without VAT, only 'Hinta sis. alv"),
        ("Prices include VAT 25.5 %\nTime;Price", PRICES | {"unit": "c/kWh"}, "prices with VAT"),
        ("Tid;Pris (öre/kWh)", PRICES | {"unit": "c/kWh"}, "price in euros"),
        ("Aika;Hinta (snt/kWh)", PRICES | {"unit": "EUR/MWh"}, "has c/kWh under"),
        ("Aika;Hinta (snt/kWh)", METER, "headed as the energy"),
        ("start;kwh", METER | {"unit": "MWh"}, "not in MWh"),
        ("Aika;Teho (kW)", METER, "headed as the energy"),
        ("Aika;Lämpötila °C", METER, "headed as the energy"),
        ("Loppuaika;kWh", METER, "its times are ends. Add --stamped-at end"),
    ],
)
def test_other_numbers_are_refused(top, options, words):
    assert words in refusal(f"{top}\n{ROWS}", **options)


@pytest.mark.parametrize(
    ("minutes", "resolutions"),
    [
        ([0, 60, 120, 300], "HHHH"),
        ([120, 60, 0], "HHH"),
        ([0, 15, 30, 45, 60, 120, 135], "QQQQQQQ"),
        ([*range(0, 1440, 60), 1440, 1455], "H" * 24 + "QQ"),
        ([0], None),
        ([0, 120], None),
        ([0, 30, 60], None),
        ([0, 60, 75, 90], None),
        ([0, 15, 30, 45, 60, 120, 180], None),
    ],
)
def test_the_spacing_tells_the_resolution_where_it_is_plain(minutes, resolutions):
    if resolutions is None:
        assert "--resolution" in refusal(at_minutes(*minutes), **METER)
    else:
        found = clean(at_minutes(*minutes), **METER)["resolution"].to_pylist()
        assert "".join({"PT1H": "H", "PT15M": "Q"}[one] for one in found) == resolutions


def test_a_given_resolution_holds_but_a_misfit_is_named():
    assert values(at_minutes(0), resolution="pt15m") == ["01-31 22:00 PT15M 1.000000"]
    assert "not PT15M apart" in read(ROWS, **METER, resolution="PT15M").warnings[-1]
    assert "1,440 minutes apart" in refusal(at_minutes(*range(0, 1440 * 30, 1440)), **METER)


def test_a_large_file_of_many_points_in_order_of_time_tells_its_resolution():
    rows = (f"p{point:05},2026-02-01T{hour:02}:00Z,1\n" for hour in range(24) for point in range(1000))
    assert set(clean("metering_point_id,start,kwh\n" + "".join(rows))["resolution"].to_pylist()) == {"PT1H"}


def test_rows_whose_neighbours_may_be_elsewhere_tell_no_resolution():
    table = pa.table(list(zip(*TYPED, strict=True)), ["start", "kwh"])
    with pytest.raises(Refusal, match="--resolution PT1H"):
        read_table("frame", table, ReadOptions(**METER))
    zoned = ROWS.replace(":00;", ":00Z;").encode()
    assert split_layout("file", zoned, ReadOptions(**METER)) is None
    assert split_layout("file", zoned, ReadOptions(**METER, resolution="PT1H"))


@pytest.mark.parametrize(
    "content",
    [ROWS, at_minutes(0), f"start;kwh\n{ROWS}", f"Aika;Hinta\n{ROWS}", "metering_point_id,start,kwh\n,1.2.2026 0:00,1"],
)
def test_one_refusal_gives_all_the_flags_that_load_the_file(content):
    advice = refusal(content, dated=False).partition(" Add ")[2].partition(" (")[0].removesuffix(".")
    unit = "EUR/MWh" if "Hinta" in content else "kWh"
    flags = dict(re.findall(r"--(\w+) (\S+)", advice.replace("--as-settled", "").replace("UNIT", unit)))
    batch = read(content, **flags)
    assert (batch.rows.num_rows > 0, batch.bad.num_rows) == (True, 0)
    assert ("--as-settled" in advice) == (batch.dataset.name == "measurements")


@pytest.mark.parametrize("options", [{"resolution": "P1D"}, {"unit": "kW"}, {"unit": "kWh", "dataset": "prices"}])
def test_wrong_options(options):
    with pytest.raises(WrongCall):
        ReadOptions(**options)


@pytest.mark.parametrize(
    ("heading", "first_start"),
    [
        ("Time (UTC)", "07-01 12:00"),
        ("time_utc", "07-01 12:00"),
        ("Aika UTC+2", "07-01 10:00"),
        ("Aika (GMT+03:00)", "07-01 09:00"),
        ("Tid (CET/CEST)", "07-01 10:00"),
        ("Aika (EET)", "07-01 09:00"),
        ("Times are UTC\nTime", "07-01 12:00"),
    ],
)
def test_a_zone_above_the_times_is_followed(heading, first_start):
    content = f"{heading};kWh\n1.7.2026 12:00;1\n1.7.2026 13:00;2\n"
    assert values(content, timezone=None)[0].startswith(first_start)


def test_a_flag_may_not_contradict_the_headings_zone():
    assert "heads its times as UTC, not Europe/Helsinki" in refusal(f"Time (UTC);kWh\n{ROWS}", **METER)
    assert values(f"Aika (EET);kWh\n{ROWS}") == RIGHT
    assert values(f"Tid (CET);kWh\n{ROWS}", timezone="Europe/Stockholm")[0].startswith("01-31 23:00")


@pytest.mark.parametrize(
    "heading",
    ["Aika (UTC+2/+3)", "Aika (UTC+2 / UTC+3)", "Time (UTC+5:30)", "Meet", "Made 2026-03-01 10:00 UTC\nAika"],
)
def test_a_heading_that_names_no_one_zone_leaves_it_to_the_flag(heading):
    assert "--timezone" in refusal(f"{heading};kWh\n{ROWS}", **METER | {"timezone": None})
    assert values(f"{heading};kWh\n{ROWS}") == RIGHT


def test_a_number_before_its_time_is_refused_with_the_remedy():
    assert "Put the times in the first column" in refusal("0,82;1.2.2026 00:00\n1,05;1.2.2026 01:00\n", **METER)


@pytest.mark.parametrize("other", ["Lämpötila", "Hinta", "Hinta (c/kWh)", "Kustannus (€)", "Loisenergia"])
def test_the_energy_is_found_by_its_heading(other):
    assert values(f"Aika;{other};Kulutus\n" + ROWS.replace(";", ";3,4;")) == RIGHT


@pytest.mark.parametrize("headings", ["Kulutus;Hinta", "SE3 (EUR/MWh);FI (EUR/MWh)"])
def test_finlands_price_is_found_by_its_heading(headings):
    batch = clean(f"Aika;{headings}\n" + ROWS.replace(";", ";3,4;"), **PRICES, unit="EUR/MWh")
    assert texts(batch, "eur_per_mwh") == ["0.82", "1.05"]


@pytest.mark.parametrize(
    ("heading", "flags"),
    [
        ("Mittarilukema (kWh)", METER),
        ("Lämpötila", METER),
        ("Hinta", METER),
        ("Kulutus", PRICES),
        ("SE3 (EUR/MWh)", PRICES),
    ],
)
def test_numbers_that_are_headed_as_something_else_are_refused(heading, flags):
    assert f"only '{heading}' ('0,82', '1,05')" in refusal(f"Aika;{heading}\n{ROWS}", **flags)


@pytest.mark.parametrize("dash", ["-", " - ", "–", ";"])
@pytest.mark.parametrize("day", ["1.2.2026", "2026-02-01"])
def test_an_intervals_end_is_no_offset_from_utc(day, dash):
    assert values(f"{day} 00:00{dash}01:00;0,82\n{day} 01:00{dash}02:00;1,05\n") == RIGHT


def test_an_offset_that_once_looks_like_an_end_stays_an_offset():
    assert values("2026-02-01 04:00-05:00;1\n2026-02-01 05:00-05:00;2\n")[0].startswith("02-01 09:00")


@pytest.mark.parametrize("between", ["", "00:00;", "1;"])
def test_days_without_times_are_refused_as_such(between):
    content = f"1.2.2026;{between}0,82\n2.2.2026;{between}1,05\n"
    assert "days with no time of day" in refusal(content, **METER, resolution="PT1H")


def test_a_title_is_no_heading_but_a_name_above_a_unit_is():
    assert values(f"Tuote;Spot-sähkö\nAika;Kulutus\n{ROWS}") == RIGHT
    assert "Mittarilukema (kWh)" in refusal(f"Aika;Mittarilukema\n;(kWh)\n{ROWS}", **METER)
