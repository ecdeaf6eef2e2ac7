"""Which values and rows are taken, and what is said of the others."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.readers.samples import DATASET_SAMPLES, STAMP, A, B, clean, grid, read, refusal, texts
from vartti.common.errors import WrongCall
from vartti.ingest.readers import ReadOptions, read_table
from vartti.ingest.readers.formats.arrow_tables import csv_line
from vartti.ingest.readers.values import columns
from vartti.ingest.readers.values.headers import identifying_columns
from vartti.market.datasets import DATASETS

HELSINKI = "Europe/Helsinki"


def changed(dataset, **cells):
    """The sample's first row, changed."""
    header, row = grid(DATASET_SAMPLES[dataset])[:2]
    values = dict(zip(header, row, strict=True)) | cells
    return f"{csv_line(values)}\n{csv_line(values.values())}\n"


@pytest.mark.parametrize(
    ("dataset", "cells", "reason"),
    [
        ("measurements", {"kwh": "-0.000001"}, "kwh '-0.000001' is negative"),
        ("measurements", {"kwh": "NaN"}, "not a number"),
        ("measurements", {"kwh": "1.5 MWh"}, "not a number"),
        ("measurements", {"kwh": "1 23"}, "not a number"),
        ("measurements", {"kwh": "0.1234567"}, "more than 6 decimals"),
        ("measurements", {"kwh": "1000000000"}, "too large"),
        ("measurements", {"kwh": "1e999"}, "too large"),
        ("measurements", {"kwh": "1,234"}, "thousands or decimals"),
        ("measurements", {"kwh": ""}, "quality is not missing"),
        ("measurements", {"start": "2026-01-30T22:07:00Z"}, "off the quarter"),
        ("measurements", {"start": "2026-01-30T22:00:00.001Z"}, "off the quarter"),
        ("measurements", {"start": "2026-01-30T22:15:00Z", "resolution": "PT1H"}, "off the hour"),
        ("measurements", {"start": "1999-12-31T21:45:00Z"}, "before the year 2000"),
        ("measurements", {"start": "2200-01-01T00:00:00Z"}, "1990 to 2199"),
        ("measurements", {"start": "2026-02-30T00:00:00Z"}, "not a time"),
        ("measurements", {"start": "29.3.2026 3:30"}, "never was"),
        ("measurements", {"registered_at": "1989-12-31T00:00:00Z"}, "1990 to 2199"),
        ("measurements", {"registered_at": "25.10.2026 3:30"}, "doubled hour"),
        ("measurements", {"resolution": "P1D"}, "Write one of PT15M, PT1H"),
        ("measurements", {"quality": "absent"}, "not a known code"),
        ("measurements", {"metering_point_id": "6,43007E+17"}, "spreadsheet"),
        ("measurements", {"metering_point_id": "6.43e17"}, "spreadsheet"),
        ("measurements", {"metering_point_id": "#N/A"}, "spreadsheet's error"),
        ("measurements", {"metering_point_id": "64\x0030"}, "control character"),
        ("measurements", {"metering_point_id": "6" * 91}, "91 characters"),
        ("measurements", {"metering_point_id": " "}, "--point"),
        ("prices", {"eur_per_mwh": "1.0051"}, "more than 2 decimals"),
        ("prices", {"start": "2026-01-30T22:15:00Z"}, "off the hour"),
        ("contracts", {"last_day": "2025-01-30"}, "last_day is before first_day"),
        ("contracts", {"first_day": "1/2/2025"}, "day or the month first"),
        ("contracts", {"first_day": "31.1.25"}, "not a day"),
        ("contracts", {"first_day": "45688"}, "spreadsheet's number for a date"),
        ("contracts", {"first_day": "2025-01-31 12:00"}, "time of day"),
        ("contracts", {"supplier_id": ""}, "supplier_id is empty"),
        ("contracts", {"product_id": "N/A"}, "not an id"),
        ("contracts", {"cancelled": "true", "metering_point_id": ""}, "metering_point_id is empty"),
        ("contracts", {"cancelled": "maybe"}, "neither true nor false"),
        ("metering_points", {"paired_point_id": A}, "paired with itself"),
        ("metering_points", {"fuse_a": "25.5"}, "not a whole number"),
        ("community_members", {"share_pct": "100.01"}, "at most 100"),
        ("network_contracts", {"tax_class": "0"}, "at least 1"),
        ("sales_products", {"kind": "fixed"}, "needs price_c_kwh"),
        ("sales_products", {"margin_c_kwh": "0.5 €"}, "not a number"),
        ("purchases", {"contract_id": ""}, "either a contract or a portfolio"),
        ("purchases", {"portfolio_id": "P-1"}, "either a contract or a portfolio"),
        ("purchases", {"unwind_price_c_kwh": ""}, "needs unwind_price_c_kwh"),
        ("purchases", {"unwound_kw": "1.501"}, "more than the kw bought"),
        ("purchases", {"unwound_kw": "1", "unwound_from": ""}, "without unwound_from"),
        ("customer_prices", {"price_c_kwh": ""}, "neither price_c_kwh nor product_id"),
        ("senders", {"datasets": "all"}, "one of party_id and datasets"),
        ("senders", {"party_id": "", "datasets": "prices holds"}, "'holds', which no sender may send"),
        ("senders", {"options": "--as-settled"}, "each with its value"),
        ("senders", {"options": "--timezone Mars"}, "options '--timezone Mars' cannot be used"),
        ("parties", {"min_charge_eur": "4.99"}, "below min_credit_eur"),
        ("forecasts", {"month": "2026-13"}, "not a month"),
        ("forecasts", {"month": "2026-01-15"}, "not a month"),
    ],
)
def test_bad_rows(dataset, cells, reason):
    # Empty, since a column that is absent may yet get its key's value.
    empty = {"purchases": {"portfolio_id": ""}, "customer_prices": {"product_id": ""}}.get(dataset, {})
    text = changed(dataset, **empty | cells)
    batch = read(text, dataset, timezone=HELSINKI)
    (bad,) = batch.bad.to_pylist()
    assert (batch.rows.num_rows, bad["line"], bad["row"]) == (0, 2, text.split("\n")[1])
    assert reason in bad["reason"]


@pytest.mark.parametrize(
    ("dataset", "column", "cell", "value"),
    [
        ("measurements", "kwh", "999999999.999999000", Decimal("999999999.999999")),
        ("measurements", "kwh", "1E-06", Decimal("0.000001")),
        ("measurements", "kwh", "-0", 0),
        ("measurements", "kwh", ",5 kWh", Decimal("0.5")),
        ("measurements", "kwh", "1,234.5", Decimal("1234.5")),
        ("measurements", "kwh", "1.234.567,5", Decimal("1234567.5")),
        ("measurements", "quality", "", "ok"),
        ("measurements", "resolution", "pt60m", "PT1H"),
        ("measurements", "start", "1/31/2026 12:15 AM", datetime(2026, 1, 30, 22, 15, tzinfo=UTC)),
        ("measurements", "start", "30.6.2026 klo 24.00", datetime(2026, 6, 30, 21, tzinfo=UTC)),
        ("measurements", "start", "20260130T1700-0500", datetime(2026, 1, 30, 22, tzinfo=UTC)),
        ("measurements", "start", "25.10.2026 3:00 EET", datetime(2026, 10, 25, 1, tzinfo=UTC)),
        ("prices", "eur_per_mwh", "−1\xa0000,5", Decimal("-1000.5")),
        ("contracts", "last_day", "31.12.9999", date.max),
        ("contracts", "last_day", "NULL", None),
        ("contracts", "first_day", "2025-01-30T22:00:00Z", date(2025, 1, 31)),
        ("contracts", "first_day", "2025-01-31 00:00:00", date(2025, 1, 31)),
        ("contracts", "product_id", "po\u0308rssi", "pörssi"),
        ("contracts", "customer_id", "Ｋ\xa0１", "K 1"),
        ("contracts", "contract_id", "1E5", "1E5"),
        ("community_members", "share_pct", "12,5 %", Decimal("12.5")),
        ("metering_points", "fuse_a", "25.0", 25),
        ("metering_points", "method", "Load profile", "load_profile"),
        ("forecasts", "month", "1.2.2026", "2026-02"),
        ("parties", "street", "Katu 1\nPL 2", "Katu 1 PL 2"),
    ],
)
def test_spellings(dataset, column, cell, value):
    assert clean(changed(dataset, **{column: cell}), dataset, timezone=HELSINKI)[column].to_pylist() == [value]


def test_a_missing_value_with_energy_gets_a_warning():
    assert "count as 0 kWh" in read(changed("measurements", quality="missing")).warnings[0]
    assert read(changed("measurements", quality="missing", kwh="0")).warnings == []


@pytest.mark.parametrize("name", [name for name in DATASET_SAMPLES if "cancelled" in DATASETS[name].names])
def test_a_file_that_only_cancels_needs_no_more_columns_than_identify_its_rows(name):
    sample = dict(zip(*grid(DATASET_SAMPLES[name])[:2], strict=True))
    own = {column: sample[column] for column in identifying_columns(DATASETS[name])} | {"cancelled": "true"}
    assert clean(f"{','.join(own)}\n{','.join(own.values())}", name)["cancelled"].to_pylist() == [True]


def test_a_cancelled_row_needs_only_its_key():
    assert clean(changed("contracts", cancelled="true", supplier_id="", first_day=""), "contracts").num_rows == 1
    assert clean(f"contract_id,metering_point_id,cancelled\nS-1,{A},true", "contracts").num_rows == 1


def test_a_files_other_values_settle_what_one_leaves_open():
    def kwh(*cells):
        rows = "".join(f"{A}\t2026-01\t{cell}\n" for cell in cells)
        return texts(read(f"metering_point_id\tmonth\tkwh\n{rows}").rows, "kwh")

    def days(*cells):
        rows = "".join(f"X,{cell},D\n" for cell in cells)
        return texts(read(f"grid_area_id,first_day,dso_id\n{rows}").rows, "first_day")

    assert kwh("1,234", "0,500") == ["1.234000", "0.500000"]
    assert kwh("1.234", "2,5") == ["2.500000"]
    assert kwh("1,234", "2.5") == ["2.500000"]
    assert days("1/2/2026", "13/2/2026") == ["2026-02-01", "2026-02-13"]
    assert days("1/2/2026", "2/13/2026") == ["2026-01-02", "2026-02-13"]


def test_registration_times_are_on_every_row_or_on_none():
    text = DATASET_SAMPLES["measurements"]
    assert read(text.replace(STAMP, "", 1)).bad["line"].to_pylist() == [2]
    assert clean(text.replace(STAMP, ""))["registered_at"].null_count == 4


def test_point_fills_in_and_never_replaces():
    rows = "".join(f"{point},2026-01,1\n" for point in ("", "0", B))
    batch = read(f"metering_point_id,month,kwh\n{rows}", point=A)
    assert batch.rows["metering_point_id"].to_pylist() == [A, A, B]
    assert "--point only fills in" in batch.warnings[0]


@pytest.mark.parametrize("options", [{"dataset": "contract"}, {"timezone": "../UTC"}, {"point": "6,43E+17"}])
def test_wrong_options(options):
    with pytest.raises(WrongCall):
        ReadOptions(**options)


def night(*rows):
    lines = "".join(f"{row[0]};25.10.2026 {row[1:]};PT15M;{at}\n" for at, row in enumerate(rows))
    return f"metering_point_id;start;resolution;kwh\n{lines}"


def test_times_without_a_zone_need_the_option():
    assert "--timezone" in refusal(night("a2:00"))
    assert "--timezone" in read(night("a2:00Z", "a2:15")).bad["reason"][0].as_py()


@pytest.mark.parametrize(
    ("rows", "utc"),
    [
        ("a2:00 a3:00 a3:00 a4:00", "23:00 00:00 01:00 02:00"),
        ("a4:00 a3:00 a3:00 a2:00", "02:00 01:00 00:00 23:00"),
        ("a3:00 b3:00 a3:15 b3:15 a3:00 b3:00 a3:15 b3:15", "00:00 00:00 00:15 00:15 01:00 01:00 01:15 01:15"),
        ("a2:00 a3:00 a4:00", "23:00 02:00"),
        ("a3:00 a3:00 a3:15 a3:15", ""),
        ("a3:00 a3:00 a3:00", ""),
        ("a3:00 a4:00 a2:00 a3:00", "02:00 23:00"),
        ("a3:00 b3:00", ""),
    ],
)
def test_the_doubled_hour_goes_by_row_order_or_is_refused_by_name(rows, utc):
    batch = read(night(*rows.split()), timezone=HELSINKI)
    assert [start[-5:] for start in texts(batch.rows, "start")] == utc.split()
    reasons = batch.bad["reason"].to_pylist()
    assert sum("October's doubled hour" in reason for reason in reasons) == len(rows.split()) - len(utc.split())


NUMBERS = st.from_regex(r"-?[0-9]{1,10}([.,][0-9]{1,7})?", fullmatch=True)
IDS = st.from_regex(r"[0-9E+_-]{1,7}|[Nn](ull|one|an)|[a-z]?[0-9]{1,3}", fullmatch=True)
TIMES = st.builds(
    lambda hours, form: (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=hours)).strftime(form),
    st.integers(-400_000, 2_000_000),
    st.sampled_from(["%FT%TZ", "%F %T+03:00", "%FT%T.5-05:00", "%Y-02-30T%TZ", "%FT%H:60:00Z"]),
)


@given(st.lists(st.tuples(IDS, TIMES, NUMBERS), min_size=1, max_size=12))
def test_arrow_and_python_read_alike(rows):
    points, times, numbers = zip(*rows, strict=True)
    table = pa.table({"metering_point_id": points, "start": [STAMP[:14] + "00Z"] * len(rows), "kwh": numbers})
    table = table.append_column("resolution", [["PT1H"] * len(rows)]).append_column("registered_at", [times])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "_FEW", 0)
        by_arrow = read_table("t", table, ReadOptions())
        patch.setattr(columns, "_FEW", 99)
        by_python = read_table("t", table, ReadOptions())
    assert (by_arrow.rows, by_arrow.bad) == (by_python.rows, by_python.bad)
