"""A small settlement in plain values, and readers of what is exported."""

import csv
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import cache

import pyarrow as pa
from lxml import etree

from tests.shared import SHARED, skip_unless_shared
from vartti.common.schema import EXACT_EUR, INSTANT, KWH, PERCENT
from vartti.export.documents import IssuedInvoice, MonthSum, Party, PartyResult, PostedError, Stamp
from vartti.export.quarters import BASIS
from vartti.market.calendar import parse_instant
from vartti.rules.settlement.invoices import Sum, invoices

STAMP = Stamp(
    "2024-09-30", 7, parse_instant("2024-10-11T21:00Z"), parse_instant("2024-10-14T06:30Z"), False, False, "1.0", "abc"
)
DSO = Party("dso", "Verkko Oy", "0112038-9", "Katu 1", "00100", "Helsinki", "FI21 1234 5600 0007 85", "NDEAFIHH")
SUPPLIER = Party("supplier", "Myyjä Oy", language="en")
_TYPES = {"kwh": KWH.arrow, "eur": EXACT_EUR.arrow, "mwh": pa.decimal128(10, 2), "pct": PERCENT.arrow}
_TYPES |= {"day": pa.date32(), "start": INSTANT.arrow}
SCHEMA = pa.schema([(name, _TYPES.get(name.split("_")[-1], pa.string())) for name in BASIS.names])


def quarter(day, booked, corrected, price, before=0, before_eur=0, number=0, **keys):
    booked, corrected, price, before, before_eur = map(Decimal, (booked, corrected, price, before, before_eur))
    day = date.fromisoformat(day)
    sign = -1 if keys.get("kind") == "production" else 1
    return {
        **{"run": STAMP.name, "dso_id": "dso", "grid_area_id": "area", "supplier_id": "supplier", "brp_id": "brp"},
        **{"metering_point_id": "643000000000000016", "kind": "consumption", "reason": "metering", "day": day},
        "start": datetime(day.year, day.month, day.day, 9, tzinfo=UTC) + number * timedelta(minutes=15),
        **{"booked_kwh": booked, "corrected_kwh": corrected, "posted_before_kwh": before, "eur_per_mwh": price},
        "delta_kwh": corrected - booked - before,
        "posted_before_eur": before_eur,
        "amount_eur": sign * (corrected - booked) * price / 1000 - before_eur,
        "vat_pct": Decimal("25.5" if day >= date(2024, 9, 1) else "24"),
        **keys,
    }


QUARTERS = [
    quarter("2024-08-31", "1", "1001.5", "10.00"),  # 10.005 €, which floats would round down
    quarter("2024-09-01", "0", "2000", "55.55", before="500", before_eur="20"),
    quarter("2024-09-01", "0.000001", "0", "0.01", number=1),
    quarter("2024-09-02", "10", "110", "40", kind="production", metering_point_id="643000000000000023"),
]


def batches(rows, size=2):
    return pa.Table.from_pylist(rows, SCHEMA).to_batches(size)


def share(rows=QUARTERS, party="supplier", stamp=STAMP, language="en", parties=(DSO, SUPPLIER)):
    sums = [
        MonthSum(
            *(row[name] for name in MonthSum._fields[:4]),
            *(str(row["day"])[:7], row["vat_pct"], 1, row["day"], row["day"]),
            *(row["delta_kwh"] * (row["kind"] == kind) for kind in ("consumption", "production")),
            row["amount_eur"],
        )
        for row in rows
    ]
    made = invoices([Sum(*(row.get(name) for name in Sum._fields)) for row in rows], Decimal(30))
    terms = () if stamp.draft else ("V-1", date(2024, 10, 14), date(2024, 10, 28), "10000016")
    own = [IssuedInvoice(*i, *(() if i.status == "below_minimum" else terms)) for i in made if party in i[:2]]
    found = {"error_id": "E-1", "cause_kind": "constant_factor", "factor": Decimal("0.5")}
    errors = [PostedError(*((found | row).get(name, row["day"]) for name in PostedError._fields)) for row in rows]
    known = {row[name]: Party(row[name]) for row in rows for name in ("dso_id", "supplier_id")}
    known |= {party: Party(party)} | {each.party_id: each for each in parties}
    by_role = dict.fromkeys(("dso", "supplier", "brp"), errors)
    return PartyResult(stamp, party, language, known, sums, [] if stamp.opening else own, by_role, Decimal(30))


@cache
def _schema(name):
    paths = {"f19": "datahub-repaired/metering/F19_BalanceCorrectionData.xsd", "finvoice": "finvoice/Finvoice3.0.xsd"}
    return etree.XMLSchema(etree.parse(SHARED / "data" / "schemas" / paths[name]))


def assert_valid(name, content):
    skip_unless_shared()
    _schema(name).assertValid(etree.fromstring(content))


def texts(content, tag):
    return [element.text for element in etree.fromstring(content).iter(f"{{*}}{tag}")]


def numbers(content, tag):
    return [Decimal(text.replace(",", ".")) for text in texts(content, tag)]


def csv_rows(folder, pattern):
    rows = []
    for path in sorted(folder.glob(pattern)):
        with path.open(encoding="utf-8", newline="") as file:
            rows += csv.DictReader(file)
    return rows


def invoices_from(rows):
    """As the statement tells its reader to do it: with nothing of Vartti's, and not using amount_eur."""

    def cents(value):
        return value.quantize(Decimal("0.01"), ROUND_HALF_UP)

    exact = defaultdict(Decimal)
    for row in rows:
        kwh = Decimal(row["corrected_kwh"]) - Decimal(row["booked_kwh"])
        worth = kwh * Decimal(row["eur_per_mwh"] or 0) / 1000 * (-1 if row["kind"] == "production" else 1)
        exact[row["dso_id"], row["supplier_id"], Decimal(row["vat_pct"])] += worth - Decimal(row["posted_before_eur"])
    made = defaultdict(lambda: (0, 0))
    for (dso, supplier, vat_pct), amount in exact.items():
        net, vat = made[dso, supplier]
        made[dso, supplier] = net + cents(amount), vat + cents(cents(amount) * vat_pct / 100)
    return dict(made)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}
