"""Other people's files, against the answers computed for them."""

import csv
from decimal import Decimal

import pyarrow.compute as pc
import pytest

from tests.ingest.readers.samples import A, clean, observation, read, refusal, texts
from tests.shared import SHARED, WITH_REAL_PRICES, needs_shared
from tests.worked_cases import CASES

pytestmark = needs_shared


def content(name):
    return (SHARED / "data" / name).read_bytes()


def answer(rows):
    """First start, last start, count and sum."""
    first, last = (f"{extreme(rows['start']).as_py():%Y-%m-%dT%H:%M}" for extreme in (pc.min, pc.max))
    total = pc.sum(rows["kwh" if "kwh" in rows.column_names else "eur_per_mwh"]).as_py()
    assert pc.count_distinct(rows["start"]).as_py() == rows.num_rows
    return f"{first} {last} {rows.num_rows} {total.normalize():f}"


METERED = {
    "hourly-7-columns": ("2022-01-01T00:00 2022-10-15T20:00 6909 6566.01", "PT1H", 0),
    "netted-consumption-2025": ("2024-12-31T22:00 2025-09-30T20:45 26204 9057.93", "PT15M", 0),
    "netted-production-2025": ("2024-12-31T22:00 2025-09-30T20:45 26204 3158.27", "PT15M", 0),
    "missing-hours": ("2022-09-30T21:00 2022-10-26T20:00 624 654.72", "PT1H", 9),
    "missing-quarters": ("2023-09-17T00:00 2023-09-21T20:45 468 135.32", "PT15M", 9),
    "english-quarters": ("2024-08-31T21:00 2024-09-02T20:45 192 25.585", "PT15M", 0),
    "spring-2024-quarters": ("2024-02-29T22:00 2024-04-20T20:45 4892 126.486", "PT15M", 0),
}
PRICED = {
    "prices/fi_day_ahead.csv": "2012-12-31T23:00 2026-08-21T21:45 142943 7429180.36",
    "entsoe/a44-quarters.xml": "2025-10-11T22:00 2025-10-13T21:45 192 6238.11",
    "entsoe/a44-days-reversed.xml": "2024-10-21T22:00 2024-10-23T21:00 48 79.9",
    "entsoe/a44-spring-23h.xml": "2024-03-29T23:00 2024-03-31T21:00 47 1995.83",
    "entsoe/a44-autumn-25h.xml": "2023-10-27T22:00 2023-10-29T22:00 49 2410.26",
    "entsoe/a44-missing-day.xml": "2025-01-17T23:00 2025-01-21T22:00 72 1357.96",
    "entsoe/gui-old-2016.csv": "2015-12-31T23:00 2016-12-31T22:00 8760 284072.39",
    "entsoe/gui-new-2025.csv": "2024-12-31T23:00 2025-12-31T22:45 35040 1418357.62",
    "nordpool/indices-fi-quarters.json": "2025-05-06T22:00 2025-05-07T21:45 96 7027.88",
}
REFUSED = {
    "portal/household-2024-local-time.csv": "--point ID --timezone Europe/Helsinki --unit UNIT.",
    "entsoe/a44-belgium-mixed.xml": "not Finland",
    "entsoe/acknowledgement.xml": "code 999, No matching data",
    "nordpool/indices-not-published.json": "no prices yet for '2025-05-10'",
    "nordpool/prices-se3.json": "no prices for FI",
    "schemas/e66-soap-template.xml": "no OBS",
    "schemas/finvoice/Finvoice3.0.xsd": "no E66 or A44",
}


@pytest.fixture(scope="module")
def market_prices():
    rows = csv.reader(content("prices/fi_day_ahead.csv").decode().splitlines()[1:])
    return {(start, resolution): Decimal(price) for start, resolution, price in rows}


@pytest.mark.parametrize("name", METERED)
def test_portal_exports(name):
    rows = clean(content(f"portal/{name}.csv"), point=A)
    missing = rows["quality"].to_pylist().count("missing")
    assert (answer(rows), *pc.unique(rows["resolution"]).to_pylist(), missing) == METERED[name]
    assert rows["kwh"].null_count == missing


@pytest.mark.parametrize("name", PRICED)
def test_prices(name, market_prices):
    rows = clean(content(name))
    assert answer(rows) == PRICED[name]
    for row in rows.to_pylist():
        hour = (f"{row['start']:%FT%H}:00:00Z", "PT1H")
        assert row["eur_per_mwh"] == market_prices.get((f"{row['start']:%FT%TZ}", "PT15M"), market_prices.get(hour))


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name):
    assert REFUSED[name] in refusal(content(name), name)


def test_blank_ids_are_bad_rows_that_name_the_option():
    batch = read(content("portal/missing-hours.csv"))
    assert (batch.rows.num_rows, batch.bad.num_rows) == (0, 624)
    assert all("--point" in reason for reason in batch.bad["reason"].to_pylist())


def test_a_file_saved_by_excel():
    batch = read(content("portal/saved-by-excel.csv"))
    assert answer(batch.rows) == "2022-07-24T21:00 2022-10-24T04:00 2192 1827.92"
    assert batch.bad["line"].to_pylist() == list(range(2194, 2210))
    assert all("spreadsheet" in reason for reason in batch.bad["reason"].to_pylist())


def test_a_captured_e66():
    assert answer(clean(content("schemas/e66-captured.xml"))) == "2024-04-09T07:00 2024-04-10T06:00 24 15"


def test_a_company_portal_s_export():
    export = content("portal/company-clock-time.csv")
    flags = {"dataset": "measurements", "point": A, "timezone": "Europe/Helsinki"}
    assert "which of 'Energy (kWh)' ('5,210', " in refusal(export, **flags)
    rows = clean(export, **flags, column=("Energy (kWh)",))
    assert answer(rows) == "2019-12-31T22:00 2024-09-22T20:00 41447 63220.472"


def test_a_year_in_finnish_clock_time_without_a_header():
    year = content("portal/household-2024-local-time.csv")
    rows = clean(year, dataset="measurements", point=A, timezone="Europe/Helsinki", unit="kWh")
    assert answer(rows) == "2023-12-31T22:00 2024-12-31T21:00 8784 10859.96"
    assert {"10-27 00:00 0.610000", "10-27 01:00 0.900000"} <= set(texts(rows, "start", "kwh"))


def test_other_countries_files_parse_once_they_are_called_finnish():
    belgian = clean(content("entsoe/a44-belgium-mixed.xml").replace(b"10YBE----------2", b"10YFI-1--------U"))
    assert (belgian.num_rows, pc.sum(belgian["eur_per_mwh"]).as_py()) == (192 + 24, Decimal("12452.96"))
    swedish = clean(content("nordpool/prices-se3.json").replace(b"SE3", b"FI"))
    assert answer(swedish) == "2024-11-04T23:00 2024-11-05T22:00 24 1857.17"


def test_the_soap_template_once_it_has_values():
    values = "".join(observation(at, f"{at}.5", prefix="urn4") for at in range(1, 25))
    rows = clean(content("schemas/e66-soap-template.xml").replace(b"<!--Kulutus-->", values.encode()))
    assert answer(rows) == "2019-10-06T12:00 2019-10-07T11:00 24 312"
    assert set(texts(rows, "metering_point_id", "registered_at")) == {"640602010000000030 10-07 14:04"}


def test_every_input_of_the_worked_cases_is_clean():
    cases = [*CASES.iterdir(), *(SHARED / "cases" / name for name in WITH_REAL_PRICES)]
    files = [file for case in cases for file in case.rglob("*.csv") if "expected" not in file.parts]
    assert len(files) > 100
    for file in files:
        batch = read(file.read_bytes(), str(file))
        rows = len(file.read_bytes().splitlines()) - 1
        assert (batch.dataset.name, batch.rows.num_rows, batch.warnings) == (file.stem, rows, []), file
