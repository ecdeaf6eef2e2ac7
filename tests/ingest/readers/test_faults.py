"""Made-up inputs, modelled on public bug reports and on what senders' systems write, and others of their kinds."""

from datetime import UTC, date, datetime
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.ingest.readers.samples import (
    DATASET_SAMPLES,
    PORTAL,
    A,
    a44,
    a44_series,
    clean,
    e66,
    e66_series,
    gzipped,
    in_soap,
    parquet,
    read,
    read_all,
    refusal,
    texts,
    workbook,
    zipped,
)
from tests.ingest.readers.test_rows import HELSINKI, changed
from vartti.ingest.readers import limits
from vartti.market.calendar import FINLAND

FAULTS = Path(__file__).parents[1] / "faults"


def fault(name):
    return (FAULTS / name).read_bytes()


def test_november_is_not_march():
    assert texts(clean(fault("contracts-in-november.csv")), "first_day", "last_day") == ["2025-11-01 2025-11-30"]


@pytest.mark.parametrize(
    ("cell", "month"),
    [
        *((f"2. {stem}kuuta 2025", n) for n, stem in ((3, "maalis"), (6, "kesä"), (7, "heinä"), (11, "marras"))),
        *(("2-Mar-2025", 3), ("2 mars 2025", 3), ("2 maj 2025", 5), ("Sept. 2, 2025", 9), ("2-okt-2025", 10)),
        *(("2-marraz-2025", None), ("2 Marsember 2025", None), ("2 junk 2025 x", None), ("2-decade-2025", None)),
    ],
)
def test_a_month_s_name_must_fit_whole(cell, month):
    days = read(changed("contracts", first_day=cell, last_day=""), "contracts").rows["first_day"].to_pylist()
    assert days == ([date(2025, month, 2)] if month else [])


def test_a_contract_that_ends_at_midnight_has_the_day_before_as_its_last():
    batch = read(fault("contracts-ending-at-midnight.csv"))
    assert texts(batch.rows, "first_day", "last_day") == ["2026-01-01 2026-01-31"]
    assert "the day that it ends, such as 2026-01-31" in batch.warnings[0]


@pytest.mark.parametrize(
    ("cell", "day", "told"),
    [
        ("2026-06-30T21:00:00Z", 30, True),
        ("2026-06-30T23:00+02:00", 30, True),
        ("30.6.2026 24:00", 30, True),
        ("2026-06-30T00:00:00Z", 30, False),
        ("2026-06-30T00:00:00+03:00", 30, False),
        ("30.6.2026 0:00", 30, False),
    ],
)
def test_a_midnight_as_written_is_that_very_day(cell, day, told):
    batch = read(changed("contracts", last_day=cell), "contracts")
    assert (batch.rows["last_day"].to_pylist(), bool(batch.warnings)) == ([date(2026, 6, day)], told)


@pytest.mark.parametrize(("zone", "day"), [("UTC", 30), (HELSINKI, 31)])
def test_a_typed_midnight_is_judged_in_its_own_zone(zone, day):
    midnight = pa.array([datetime(2026, 1, 31, tzinfo=FINLAND)], pa.timestamp("us", zone))
    table = pa.table({"grid_area_id": ["a"], "first_day": ["2026-01-01"], "last_day": midnight, "dso_id": ["d"]})
    assert clean(parquet(table))["last_day"].to_pylist() == [date(2026, 1, day)]


def test_int96_is_in_the_given_zone_unless_its_writer_says_otherwise():
    def first_start(content, **options):
        return texts(clean(content, **options), "start")[0]

    assert first_start(fault("measurements-int96.parquet"), timezone=HELSINKI) == "01-14 22:00"
    assert first_start(fault("measurements-int96.parquet")) == "01-15 00:00"
    zoned = pa.table({"start": [datetime(2026, 1, 15, tzinfo=UTC)], "resolution": ["PT1H"], "eur_per_mwh": [1]})
    sparks = zoned.cast(zoned.schema.set(0, pa.field("start", pa.timestamp("us"))))
    for table in (zoned, sparks.replace_schema_metadata({"org.apache.spark.version": "4.1.0"})):
        assert first_start(parquet(table, use_deprecated_int96_timestamps=True), timezone=HELSINKI) == "01-15 00:00"


def test_an_hour_and_its_quarters_with_different_prices_are_refused():
    assert "200.00 for the hour, and 1.00 for a quarter" in refusal(fault("two-resolutions.xml"))
    hour = a44_series([(1, "4.25")]).replace("PT15M", "PT60M")
    assert clean(a44(a44_series(), hour)).num_rows == 5  # since October 2025 it may be their mean
    assert "two prices" in refusal(a44(a44_series(), hour).replace("2026-", "2025-"))
    assert "two prices" in refusal(a44(a44_series(), hour.replace("4.25", "4.27")))


def test_a_point_among_decimal_commas_may_mark_thousands():
    batch = read(fault("measurements-thousands.csv"))
    assert (texts(batch.rows, "kwh"), batch.bad["line"].to_pylist()) == (["987.125000", "912.375000"], [3])
    assert read(fault("measurements-thousands.csv").replace(b";", b"\t")).rows.num_rows == 0
    grouped = fault("measurements-thousands.csv").replace(b"987,125", b"1.234.567").replace(b"912,375", b"912")
    assert read(grouped).bad["line"].to_pylist() == [3]


def test_the_portals_qualities():
    rows = clean(fault("portal-revised.csv"))
    assert (rows.num_rows, str(pc.sum(rows["kwh"])), rows["quality"][9].as_py()) == (24, "30.500000", "corrected")
    for code, quality in {"CALC": "estimated", "E56": "estimated", "PMISSING": "uncertain", "E21": "uncertain"}.items():
        assert clean(PORTAL.replace(";OK", f";{code}"))["quality"][0].as_py() == quality


def prices(content, **options):
    return texts(clean(content, **options), "start", "resolution", "eur_per_mwh")


def test_entsoes_workbook():
    assert prices(fault("entsoe-prices.xlsx")) == ["02-28 23:00 PT1H 70.10", "03-01 00:00 PT1H 65.40"]
    header = [["MTU", "BZN|FI"], [None, "Day-ahead Price", "Currency"], [None, "[EUR/MWh]"]]
    rows = [["28.10.2023 00:00 - 31.10.2023 00:00 - CET/CEST"], [], ["28.10.2023"], *header, ["23:00 - 00:00", 1]]
    rows += [["00:00 - 01:00", 2], ["01:00 - 02:00", 3], ["02:00 - 03:00", 4], ["02:00 - 03:00", 5]]
    rows += [[], ["30.10.2023"], *header, ["00:00 - 01:00", 6.125 - 0.005]]
    starts = ["10-28 21", "10-28 22", "10-28 23", "10-29 00", "10-29 01", "10-29 23"]
    assert [price[:8] for price in prices(workbook({"S": rows}))] == starts
    assert "'BZN|EE', not Finland" in refusal(workbook({"S": [rows[0], ["MTU", "BZN|EE"], *rows[4:]]}))


def test_nord_pools_portal():
    portal = fault("nord-pool-portal.csv").decode()
    assert prices(portal) == ["01-31 23:00 PT15M 50.00", "01-31 23:15 PT15M 40.00"]
    assert prices(
        portal.replace(";FI", ";EE Price (EUR);FI").replace(";50", ";1;50").replace(";40", ";2;40")
    ) == prices(portal)
    for other in ("SE3 Price (EUR)", "FI Price (SEK)"):
        assert "in EUR/MWh for Finland" in refusal(portal.replace("FI Price (EUR)", other))
    clock = [f"25.10.2026 {hour:02}:{minute:02}:00" for hour in (1, 2, 2, 3) for minute in (0, 15, 30, 45)]
    night = [portal.splitlines()[0], *(f"{start};{end};1" for start, end in pairwise(clock))]
    assert len({price for price in prices("\n".join(night)) if "PT15M" in price}) == 15


def process(code):
    context = f"<ProcessEnergyContext><EnergyBusinessProcess>{code}</EnergyBusinessProcess></ProcessEnergyContext>"
    return e66().replace("</Header>", f"</Header>{context}")


def test_e66_takes_no_series_that_datahub_has_calculated():
    assert "share twice" in refusal(fault("after-sharing/messages/after-sharing.xml"))
    assert read(fault("after-sharing/messages/metered.xml")).warnings == read(process("DH-222")).warnings == []
    assert "share twice" in refusal(process("DH-263"))
    assert "settlement results of the process DH-514-2" in refusal(process("DH-514-2"))
    assert "netted already" in read(process("DH-242")).warnings[0]
    assert "InvoiceRelevant" in read(e66(e66_series(more="<e:InvoiceRelevant>1</e:InvoiceRelevant>"))).warnings[0]


def test_e66_names_an_exchange_series_two_areas():
    into, out_of = (clean(fault(f"exchange-both-ways/{way}.xml")) for way in ("in", "out"))
    assert set(texts(into, "to_area_id", "from_area_id")) == set(texts(out_of, "from_area_id", "to_area_id"))
    assert into["to_area_id"][0].as_py() == "44Y-00000000001A"
    assert clean(fault("exchange-both-ways/in.xml").replace(b">E20<", b">F01<"))["to_area_id"].null_count == 4
    one_area = read(fault("exchange-both-ways/in.xml").replace(b"44Y-00000000002B", b""))
    assert (one_area.rows["to_area_id"].null_count, "only one" in one_area.warnings[0]) == (4, True)
    assert "not two areas" in read(changed("measurements", to_area_id="north")).bad["reason"][0].as_py()


@pytest.mark.parametrize("name", ["E58_MasterDataMPEvent", "F04_MasterDataContractEvent", "F19_BalanceCorrectionData"])
def test_datahubs_other_messages_are_named(name):
    message = f'<Message xmlns="urn:fi:Datahub:mif:masterdata:{name}:v1"/>'
    assert all(f"Datahub's message {name[:3]} " in refusal(text) for text in (message, in_soap(message)))


def test_xml_is_read_in_the_encoding_that_it_declares():
    message = e66().replace(A, "mökki-€")
    declared = f'<?xml version="1.0" encoding="ISO-8859-15"?>{message}'.encode("iso-8859-15")
    assert clean(declared)["metering_point_id"][0].as_py() == "mökki-€"
    assert "encoding that it declares" in refusal(message.encode() + b"<!-- \xe4 -->")


def test_a_name_that_only_starts_like_a_document_s_is_data():
    members = {"licensee_contracts.csv": DATASET_SAMPLES["contracts"], "LICENSE": "Free", "_SUCCESS": ""}
    (batch,) = read_all(zipped(members), "in.zip")
    assert (batch.file, batch.warnings) == ("in.zip/licensee_contracts.csv", ["Passed over documents: LICENSE."])


def test_a_large_file_that_is_wholly_bad_is_given_up_and_one_that_is_partly_bad_is_not():
    header, good = DATASET_SAMPLES["prices"].splitlines(keepends=True)[:2]
    assert "given up" in (message := refusal(gzipped(header + "x,1\n" * 1_000_000)))
    assert "line 2: The row has 2 fields" in message
    batch = read(header + "x,1\n" * limits.SAMPLED_FROM_ROWS + good * 100)
    assert (batch.rows.num_rows, batch.bad.num_rows) == (100, limits.SAMPLED_FROM_ROWS)


def with_one_id(text, rows):
    ids = pa.DictionaryArray.from_arrays(pa.repeat(0, rows), [text])
    return parquet(pa.table({"party_id": ids, "name": pa.repeat("x", rows)}), compression="zstd", store_schema=False)


def test_a_huge_cell_is_never_copied_for_each_row(monkeypatch):
    (bad,) = read(with_one_id("1" + " " * 5000 + "2", 1)).bad.to_pylist()
    assert ("longer than 1,000" in bad["reason"], len(bad["row"]) < 1100) == (True, True)
    assert "given up" in refusal(with_one_id("6" * 500_000, 100_000))  # 50 GB, if it were
    monkeypatch.setattr(limits, "PARQUET_RATIO", 0)
    monkeypatch.setattr(limits, "PARQUET_BYTES", 10_000)
    assert "unpacks to more than" in refusal(with_one_id("6", 2000))
    assert clean(with_one_id("6", 1000)).num_rows == 1000
