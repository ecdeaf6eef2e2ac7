"""A small made-up sample of each dataset and format, and helpers for reading them."""

import csv
import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vartti.common.errors import Refusal
from vartti.ingest.readers import ReadOptions, read_file, read_piece

A, B = "643000000000000016", "643000000000000023"
STAMP = "2026-02-03T08:30:15Z"

DATASET_SAMPLES = {
    "successions": "party_id,successor_id,first_day\nsmall,large,2026-01-31\nlarge,giant,2026-07-15\n",
    "holds": f"metering_point_id,first_day,last_day,reason\n{A},2026-01-30,,Mittari on testissä\n"
    f"{B},2026-01-30,2026-02-15,Riita\n",
    "waivers": f"metering_point_id,customer_id,first_day,last_day,biller_id,reason\n"
    f"{A},ann,2026-01-30,2026-02-15,,Oma virhe\n{B},bob,2026-01-30,2026-02-15,seller,Sovittu\n",
    "party_users": "user,party_id\nanalyst@example.com,small\nclerk@example.com,large\n",
    "senders": "sender,party_id,datasets,options\nnorth,6400000000037,,--timezone Europe/Helsinki\n"
    "hub,,contracts parties,\n",
    "measurements": f"""metering_point_id,start,resolution,kwh,quality,registered_at
{A},2026-01-30T22:00:00Z,PT15M,0.25,ok,{STAMP}
{A},2026-01-30T22:15:00Z,PT15M,1.234,estimated,{STAMP}
{A},2026-01-30T22:30:00Z,PT15M,,missing,{STAMP}
{B},2026-07-01T21:00:00Z,PT1H,12345.000001,corrected,{STAMP}
""",
    "metering_points": f"""metering_point_id,first_day,last_day,grid_area_id,kind,high_voltage,fuse_a,annual_kwh,\
plant_kva,paired_point_id,registered_at
{A},2025-01-31,,44Y-000000000001,consumption,false,25,18000.5,,,{STAMP}
{B},2025-02-03,2026-12-31,44Y-000000000001,production,true,63,4200,7.125,{A},{STAMP}
""",
    "contracts": f"""contract_id,metering_point_id,supplier_id,customer_id,customer_kind,product_id,first_day,last_day,\
registered_at,cancelled
S-1,{A},6400000000013,007,consumer,pörssi,2025-01-31,2025-12-31,{STAMP},false
S-2,{B},6400000000020,K-2,business,,2025-02-03,,{STAMP},true
""",
    "balance_suppliers": f"metering_point_id,first_day,supplier_id\n{A},2025-01-31,6400000000013\n{B},2025-02-03,\n",
    "communities": f"community_id,first_day,model,surplus_point_id\nMäki,2025-01-31,SMA,{B}\n",
    "community_members": f"community_id,metering_point_id,first_day,share_pct\nMäki,{A},2025-01-31,33.33\n",
    "prices": "start,resolution,eur_per_mwh\n2025-01-31T22:00:00Z,PT1H,-0.01\n2025-10-31T23:15:00Z,PT15M,1896.5\n",
    "grid_areas": "grid_area_id,first_day,dso_id\n44Y-000000000001,2013-01-31,6400000000037\n",
    "balance_responsibility": "supplier_id,grid_area_id,first_day,brp_id\n6400000000013,44Y-1,2013-01-31,B-1\n",
    "parties": """party_id,name,street,post_code,town,language,payment_days,min_credit_eur,min_charge_eur
6400000000013,"Sähkö; Lämpö, ""Virta"" Oy",Mäkitie 1 A,00100,Hämeenlinna,sv,21,5,10.5
K-2,Åbo Kraft Ab,,,,,,,
""",
    "sales_products": """product_id,first_day,kind,pricing_period,price_c_kwh,margin_c_kwh,monthly_fee_eur
pörssi,2025-01-31,spot,PT1H,,0.4781,3.99
kiinteä,2025-02-03,fixed,,8.125,,
""",
    "purchases": f"""purchase_id,contract_id,first_day,last_day,kw,price_c_kwh,purchased_at,unwound_from,\
unwind_price_c_kwh
O-1,S-1,2026-03-01,2026-03-31,1.5,7.25,{STAMP},2026-03-16,6
""",
    "portfolio_members": "portfolio_id,contract_id,first_day\nP-1,S-1,2025-01-31\n",
    "forecasts": f"metering_point_id,month,kwh\n{A},2026-01,1500.5\n",
    "network_products": """product_id,first_day,dso_id,basic_eur,time_division,peak_c_kwh,other_c_kwh
yö,2025-01-31,6400000000037,12.5,day,4.125,2.07
""",
    "network_contracts": f"""contract_id,metering_point_id,customer_id,product_id,tax_class,first_day
V-1,{A},007,yö,2,2025-01-31
""",
    "customer_prices": f"metering_point_id,first_day,price_c_kwh\n{A},2025-01-31,9.95\n",
}
PORTAL = f"""Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu
{A};8716867000030;PT1H;kWh;BN01;2026-01-30T22:00:00Z;1,234;OK
{A};8716867000030;PT15M;kWh;BN01;2026-01-30T23:00:00Z;0,250000;EST
{A};8716867000030;PT15M;kWh;BN01;2026-01-30T23:15:00Z;null;MISSING
"""
ENTSOE_OLD = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FI"
"27.10.2019 01:00 - 27.10.2019 02:00","1.10","EUR"
"27.10.2019 02:00 - 27.10.2019 03:00","2.20","EUR"
"27.10.2019 02:00 - 27.10.2019 03:00","3.30","EUR"
"27.10.2019 03:00 - 27.10.2019 04:00","-4.40","EUR"
"""
ENTSOE_NEW = """"MTU (EET/EEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"
"29/03/2026 02:45:00 (EET) - 29/03/2026 04:00:00 (EEST)","BZN|FI","Without Sequence","5.55"
"29/03/2026 04:00:00 (EEST) - 29/03/2026 04:15:00","BZN|FI","Without Sequence","1006.60"
"""


def nordpool(prices=(1.1, -2.25), minutes=15, **changes):
    start = datetime(2026, 1, 30, 23, tzinfo=UTC)
    entries = [
        {
            "deliveryStart": f"{start + timedelta(minutes=minutes * at):%FT%TZ}",
            "deliveryEnd": f"{start + timedelta(minutes=minutes * (at + 1)):%FT%TZ}",
            "entryPerArea": {"EE": 99, "FI": price},
        }
        for at, price in enumerate(prices)
    ]
    return json.dumps({"market": "DayAhead", "currency": "EUR", "multiAreaEntries": entries, **changes}, indent=1)


def a44_series(points=((1, "10.5"), (3, "-2")), curve="A03", market="A01"):
    listed = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>\n" for at, price in points
    )
    return f"""<TimeSeries><in_Domain.mRID>10YFI-1--------U</in_Domain.mRID>
<out_Domain.mRID>10YFI-1--------U</out_Domain.mRID><curveType>{curve}</curveType>
<contract_MarketAgreement.type>{market}</contract_MarketAgreement.type>
<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
<Period><timeInterval><start>2026-01-30T23:00Z</start><end>2026-01-31T00:00Z</end></timeInterval>
<resolution>PT15M</resolution>{listed}</Period></TimeSeries>"""


def a44(*series):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:0"><type>A44</type>
{"".join(series or [a44_series()])}</Publication_MarketDocument>"""


def observation(position, quantity, quality="", prefix="e"):
    body = "<e:QM>1</e:QM>" if quantity is None else f"<e:QTY>{quantity}</e:QTY>"
    body += f"<e:QQ>{quality}</e:QQ>" if quality else ""
    return f"<e:OBS><e:SEQ>{position}</e:SEQ><e:EOBS>{body}</e:EOBS></e:OBS>\n".replace("e:", f"{prefix}:")


def e66_series(values=((1, "1.234"), (2, "0.5", "99"), (4, None)), unit="kWh", product="8716867000030", more=""):
    return f"""<Transaction><e:ObservationPeriodTimeSeriesPeriod><e:ResolutionDuration>PT15M</e:ResolutionDuration>
<e:Start>2026-01-31T00:00:00+02:00</e:Start><e:End>2026-01-30T23:00:00Z</e:End></e:ObservationPeriodTimeSeriesPeriod>
<e:ProductIncludedProductCharacteristic><e:Identification>{product}</e:Identification><e:UnitType>{unit}</e:UnitType>
</e:ProductIncludedProductCharacteristic>
<e:MeteringPointUsedDomainLocation><e:Identification>{A}</e:Identification></e:MeteringPointUsedDomainLocation>{more}
{"".join(observation(*value) for value in values)}</Transaction>"""


def e66(*series, header=""):
    return f"""<EnergyTimeSeriesMessage xmlns="urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:v1"
 xmlns:h="urn:fi:Datahub:mif:common:HDR_Header:elements:v1"
 xmlns:e="urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:elements:v1"><EnergyTimeSeries>
<Header><h:Creation>{STAMP}</h:Creation>{header}</Header>
{"".join(series or [e66_series()])}</EnergyTimeSeries></EnergyTimeSeriesMessage>"""


def in_soap(message):
    return f'<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope"><s:Body>{message}</s:Body></s:Envelope>'


FORMAT_SAMPLES = {
    "portal.csv": PORTAL,
    "old.csv": ENTSOE_OLD,
    "new.csv": ENTSOE_NEW,
    "nordpool.json": nordpool(),
    "a44.xml": a44(),
    "e66.xml": e66(),
    "soap.xml": in_soap(e66()),
}


def encoded(content):
    return content.encode() if isinstance(content, str) else content


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def gzipped(content):
    return gzip.compress(encoded(content), mtime=0)


def parquet(table, **options):
    sink = io.BytesIO()
    pq.write_table(table, sink, **options)
    return sink.getvalue()


def workbook(sheets, change=lambda book: None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(saved)
    return saved.getvalue()


def grid(text, delimiter=","):
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def read_all(content, name="file", **options):
    return list(read_file(name, encoded(content), ReadOptions(**options)))


def read_lines(layout, lines, first_line=1):
    return read_piece(layout, b"".join(encoded(line) + b"\n" for line in lines), first_line)


def read(content, name="file", **options):
    (batch,) = read_all(content, name, **options)
    return batch


def clean(content, name="file", **options):
    """The rows of a file that must have no bad ones, without their lines."""
    batches = read_all(content, name, **options)
    assert [row for batch in batches for row in batch.bad.to_pylist()] == []
    return pa.concat_tables(batch.rows for batch in batches).drop_columns("line")


def refusal(content, name="file", **options):
    with pytest.raises(Refusal) as refused:
        read_all(content, name, **options)
    assert name in str(refused.value)
    assert refused.value.__cause__ is None, "the reader did not foresee this file"
    return str(refused.value)


def texts(table, *names):
    """Rows as short text: `01-30 22:00 0.250000`."""

    def text(value):
        return f"{value:%m-%d %H:%M}" if isinstance(value, datetime) else str(value)

    return [" ".join(text(row[name]) for name in names) for row in table.to_pylist()]
