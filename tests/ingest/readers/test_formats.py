"""The market's formats, archives, and the limits."""

import io
import subprocess
import sys
import zipfile

import pytest

from tests.ingest.readers.samples import (
    DATASET_SAMPLES,
    ENTSOE_NEW,
    ENTSOE_OLD,
    A,
    a44,
    a44_series,
    clean,
    e66,
    e66_series,
    gzipped,
    in_soap,
    nordpool,
    read,
    read_all,
    refusal,
    texts,
    zipped,
)
from vartti.ingest.readers import limits

PRICES = DATASET_SAMPLES["prices"]


def prices(content):
    return texts(clean(content), "start", "resolution", "eur_per_mwh")


def test_e66():
    rows = clean(in_soap(e66()))
    assert texts(rows, "start", "kwh", "quality") == [
        "01-30 22:00 1.234000 ok",
        "01-30 22:15 0.500000 estimated",
        "01-30 22:45 None missing",
    ]
    assert set(texts(rows, "metering_point_id", "resolution", "registered_at")) == {f"{A} PT15M 02-03 08:30"}
    registered = e66(header="<h:RegistrationTimestamp>2026-02-01T05:00:00Z</h:RegistrationTimestamp>")
    assert texts(clean(registered), "registered_at")[0] == "02-01 05:00"
    assert clean(e66().replace("e:", "other:").replace("xmlns:e", "xmlns:other")).equals(rows)


def test_e66_units_and_qualities():
    batch = read(
        e66(
            e66_series([(1, "1.5", "Z01")], "Wh"),
            e66_series([(2, "0.001234", "Z02")], "MWh"),
            e66_series([(1, "1"), (2, "1")], "kvarh", "8716867000139"),
        )
    )
    assert texts(batch.rows, "kwh", "quality") == ["0.001500 corrected", "1.234000 uncertain"]
    assert (batch.skipped, "2 rows of reactive energy" in batch.warnings[0]) == (2, True)
    assert batch.as_it_came([2])[0].endswith("MWh, SEQ 2, QTY 0.001234, QQ Z02")


@pytest.mark.parametrize(
    ("series", "bad", "reason"),
    [
        (e66_series([(1, "1"), (5, "1")]), [2], "past its period's End"),
        (e66_series([(1, "1"), (2, "1"), (1, "2")]), [1, 3], "more than once"),
        (e66_series([(0, "1"), (1, "1")]), [1, 2], "count from 1"),
        (e66_series([("x", "1")]), [1], "not a position"),
        (e66_series([(1, "1", "Z99")]), [1], "QQ 'Z99'"),
        (e66_series([(1, "-1")]), [1], "negative"),
        (e66_series([(1, "")]), [1], "kwh is empty"),
        (e66_series([(1, "0.0001")], "Wh"), [1], "more than 6 decimals"),
        (e66_series([(1, "1")], "J"), [1], "The unit 'J'"),
        (e66_series([(1, "1")], product="1"), [1], "not active energy"),
        (e66_series([(1, "1")]).replace("PT15M", "P1M"), [1], "'P1M' is neither"),
        (e66_series([(1, "1")]).replace("+02:00", ""), [1], "not a time with a zone"),
    ],
)
def test_e66_bad_rows(series, bad, reason):
    batch = read(e66(series))
    assert batch.bad["line"].to_pylist() == bad
    assert all(reason in text for text in batch.bad["reason"].to_pylist())


def test_a_long_e66_comes_in_batches(monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BATCH_ROWS", 3)
    assert [batch.rows["line"].to_pylist() for batch in read_all(e66(e66_series() * 2))] == [[1, 2, 3], [4, 5, 6]]


def test_a44_repeats_a_price_only_under_a03_and_never_backwards():
    assert [price.split()[-1] for price in prices(a44())] == ["10.50", "10.50", "-2.00", "-2.00"]
    assert prices(a44(a44_series(curve="A01"))) == ["01-30 23:00 PT15M 10.50", "01-30 23:30 PT15M -2.00"]
    assert prices(a44(a44_series([(4, "1")]), a44_series([]))) == ["01-30 23:45 PT15M 1.00"]


def test_a44_leaves_out_intraday_prices_and_repeated_series():
    batch = read(a44(a44_series(), a44_series([(1, "10.50"), (3, "-2")]), a44_series([(1, "7")], market="A07")))
    assert (batch.rows.num_rows, batch.skipped, len(batch.warnings)) == (4, 5, 2)


def test_entsoe_exports_over_clock_changes():
    assert prices(ENTSOE_OLD) == [
        "10-26 23:00 PT1H 1.10",
        "10-27 00:00 PT1H 2.20",
        "10-27 01:00 PT1H 3.30",
        "10-27 02:00 PT1H -4.40",
    ]
    assert prices(ENTSOE_OLD.replace("2.20", "N/A"))[1] == "10-27 01:00 PT1H 3.30"
    assert prices(ENTSOE_NEW) == ["03-29 00:45 PT15M 5.55", "03-29 01:00 PT15M 1006.60"]


@pytest.mark.parametrize(("zone", "utc"), [("UTC", "01"), ("WET/WEST", "00"), ("EET/EEST", "22"), ("UTC-3", "04")])
def test_entsoe_exports_in_any_zone(zone, utc):
    summer = "\n".join(ENTSOE_OLD.splitlines()[:2]).replace("27.10.", "27.07.").replace("CET/CEST", zone)
    assert prices(summer)[0][6:] == f"{utc}:00 PT1H 1.10"


def test_nordpool():
    batch = read(nordpool([1.1, None, 0.001]))
    assert texts(batch.rows, "start", "resolution", "eur_per_mwh") == ["01-30 23:00 PT15M 1.10"]
    assert (batch.skipped, batch.bad["line"].to_pylist()) == (1, [3])
    assert "presumably means" in read(nordpool(minutes=60)).warnings[0]
    assert "30 minutes long" in read(nordpool(minutes=30)).bad["reason"][0].as_py()


def test_archives_name_their_members():
    members = {"a/../x.csv": PRICES, "in.zip": zipped({"y.xml.gz": gzipped(e66())}), "README.md": "#", ".DS_Store": ""}
    first, second = read_all(zipped(members), "all.zip")
    assert (first.file, second.file) == ("all.zip/a/../x.csv", "all.zip/in.zip/y.xml.gz")
    assert "README.md" in first.warnings[0]


def packed_with_bzip2():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("prices.csv", PRICES)
    return packed.getvalue()


REFUSED = {
    "has two prices for 2026-01-30T23:00": a44(a44_series(), a44_series([(1, "11")])),
    "position '5' is not in its period": a44(a44_series([(5, "1")])),
    "not EUR/MWH": a44().replace("EUR", "SEK"),
    "not A44": a44().replace("A44", "A25"),
    "'PT30M' is neither": a44().replace("PT15M", "PT30M"),
    "holds no prices": a44(" "),
    "in its own namespace": e66().replace("mif:metering", "other"),
    "no Creation time": e66().replace("Creation", "Other"),
    "broken or cut short": e66()[:-30],
    "has a DOCTYPE": f'<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]>{e66()}'.encode("utf-16"),
    "XML nested more than 32": e66(e66_series(more="<a>" * 30 + "</a>" * 30)),
    "nested more than 32 deep": e66(header="<a>" * 5000 + "</a>" * 5000),
    "web page": "<!DOCTYPE html><html></html>",
    "'BZN|EE', not Finland": ENTSOE_OLD.replace("|FI", "|EE"),
    "'BZN|SE3', not Finland": ENTSOE_NEW.replace("|FI", "|SE3"),
    "no known time zone": ENTSOE_OLD.replace("CET/CEST", "MSK"),
    "no day-ahead price in EUR": ENTSOE_OLD.replace("[EUR", "[GBP"),
    "currency 'SEK'": nordpool(currency="SEK"),
    "market 'IDA1'": nordpool(market="IDA1"),
    "resolution of '30'": nordpool(resolutionInMinutes=30),
    "'Preliminary'": nordpool(areaStates=[{"state": "Preliminary", "areas": ["FI"]}]),
    "not Nord Pool's": '{"a": "[[[["}',
    "JSON nested more than 32": "[" * 100_000,
    "JSON that breaks": nordpool()[:-5],
    "more than 3 deep": gzipped(gzipped(gzipped(gzipped(PRICES)))),
    "gzip file that is damaged": gzipped(PRICES)[:-4],
    "zip file that is damaged": zipped({"a": PRICES})[:-9],
    "holds no data files": zipped({}),
    "/b.csv is empty": zipped({"a.csv": PRICES, "b.csv": ""}),
    "deflate": packed_with_bzip2(),
    "no xlsx workbook": zipped({"mimetype": "spreadsheet"}),
    "old or password-protected Excel": b"\xd0\xcf\x11\xe0\xa1\xb1",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    assert message in refusal(REFUSED[message])


def test_a_format_that_holds_another_dataset_than_the_one_asked_for():
    assert "holds prices, not contracts" in refusal(a44(), dataset="contracts")


@pytest.mark.parametrize(
    ("limit", "most", "content", "message"),
    [
        ("ARCHIVE_MEMBERS", 1, zipped({"a": PRICES, "b": PRICES}), "more than 1 files"),
        ("XML_BYTES", len(a44()) - 1, a44(), "XML of more than"),
        ("JSON_BYTES", len(nordpool()) - 1, nordpool(), "JSON of more than"),
        ("PRICES_IN_DOCUMENT", 3, a44(), "more than 3 prices"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_limits(limit, most, content, message, monkeypatch):
    monkeypatch.setattr(limits, limit, most)
    assert message in refusal(content)
    monkeypatch.setattr(limits, limit, most + 1)
    assert clean(content).num_rows


def test_an_archive_unpacks_to_no_more_than_the_setting():
    padded = PRICES + "\n" * (limits.MB // 2)
    for content in gzipped(padded + "\n" * (limits.MB // 2)), zipped({"a": padded, "b": padded}):
        assert "unpacks to more than 1 MB" in refusal(content, max_file_mb=1)
        assert clean(content, max_file_mb=2).num_rows


def test_the_readers_load_no_more_than_an_executor_needs():
    code = "import sys, vartti.ingest.readers; print({'pyspark', 'lxml', 'openpyxl'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
