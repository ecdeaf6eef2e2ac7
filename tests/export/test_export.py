import csv
import shutil
from decimal import Decimal
from types import SimpleNamespace
from zipfile import ZipFile

import pytest
from lxml import html
from openpyxl import load_workbook

from tests.export.samples import assert_valid, contents, csv_rows, invoices_from, numbers, texts
from vartti import Lake
from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import plain
from vartti.export import party_rows, settlement, settlement_rows
from vartti.spark.frames import rows_of

RUN = "2024-09-30"
EARLY = "2010-01-01T00:00:00Z"
# A point's grid area, supplier and BRP. The supplier `<script>` is also the BRP of `../x`.
POINTS = {
    "point-a": ("north", "=1+1", "brp"),
    "point-b": ("south", "=1+1", "brp"),
    "point-c": ("north", "<script>", "<script>"),
    "point-d": ("south", "../x", "<script>"),
}
DSOS = {"north": "dso-n", "south": "dso-s"}


def write_market(folder):
    days = ("2024-08-31", "2024-09-01", "2024-09-03")
    versions = ((100, "2024-09-04T03:00:00Z"), (433, "2024-10-01T03:00:00Z"))
    datasets = {
        "grid_areas": ("grid_area_id first_day dso_id", [(area, "2010-01-01", dso) for area, dso in DSOS.items()]),
        "metering_points": (
            "metering_point_id first_day grid_area_id kind registered_at",
            [(point, "2010-01-01", area, "consumption", EARLY) for point, (area, _, _) in POINTS.items()],
        ),
        "contracts": (
            "contract_id metering_point_id supplier_id customer_id first_day registered_at",
            [(point, point, own[1], f"customer-{point}", "2010-01-01", EARLY) for point, own in POINTS.items()],
        ),
        "balance_responsibility": (
            "grid_area_id supplier_id brp_id first_day",
            [(*own, "2010-01-01") for own in POINTS.values()],
        ),
        "parties": (
            "party_id name iban language",
            [(party, party, "FI2112345600000785", "en") for party in ("dso-n", "=1+1", "<script>", "../x")],
        ),
        "prices": ("start resolution eur_per_mwh", [(f"{day}T09:00:00Z", "PT1H", "77.77") for day in days]),
        "measurements": (
            "metering_point_id start resolution kwh registered_at",
            [(point, f"{day}T09:00:00Z", "PT1H", *each) for point in POINTS for day in days for each in versions],
        ),
    }
    folder.mkdir()
    for name, (header, rows) in datasets.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header.split(), *rows])
    return folder


def everything_in(folder):
    said = []
    for path in folder.iterdir():
        if path.suffix == ".xlsx":
            with ZipFile(path) as book:
                said += map(book.read, book.namelist())
        else:
            said.append(path.read_bytes())
    return b"".join(said).decode()


def assert_valid_xml(out):
    paths = list(out.glob("*/*.xml"))
    assert paths
    for path in paths:
        assert_valid("f19" if "f19" in path.name else "finvoice", path.read_bytes())


@pytest.fixture(scope="module")
def exports(spark, made_once):
    """One run exported as a draft, then published in small parts, then again for two parties, all to one folder."""

    def make(location):
        lake, home = Lake(location, spark), location.parent
        out = home / "out" / "here"

        def snapshot(name, summary):
            copy = shutil.copytree(out.parent, home / name) / out.name
            folders = {party: copy / path.split("/")[-2] for party, path in summary.facts["statements"].items()}
            return SimpleNamespace(summary=summary, out=copy, folders=folders)

        lake.ingest(write_market(home / "market"))
        lake.settle(RUN, draft=True)
        draft = snapshot("draft", lake.export(RUN, out=out))
        lake.publish(RUN)
        (out / "brp" / "mine.txt").write_text("mine")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(settlement, "PART_POSTINGS", 2)
            patch.setattr(settlement_rows, "PART_POSTINGS", 2)
            patch.setattr(settlement, "SHEET_ROWS", 12)
            published = snapshot("published", lake.export(RUN, out=out.as_uri()))
            again = snapshot("again", lake.export(RUN, out=out, parties=["=1+1", "../x"]))
        invoices = rows_of(lake.view("invoices").where("dso_id = 'dso-n'"))
        return SimpleNamespace(draft=draft, published=published, again=again, invoices=invoices)

    return made_once("odd-parties", make)[1]


def test_each_party_gets_a_folder_inside_the_export_whatever_its_id(exports):
    out, folders = exports.draft.out, exports.draft.folders
    assert set(folders) == {"dso-n", "dso-s", "=1+1", "<script>", "../x", "brp"}
    assert sorted(path for path in out.parent.rglob("*") if path.is_dir()) == sorted([out, *folders.values()])


def test_a_draft_says_so_and_has_no_invoices_to_send(exports):
    assert "This has not been published" in (exports.draft.folders["../x"] / "statement.html").read_text("utf-8")
    assert not list(exports.draft.out.rglob("*finvoice*"))


def test_a_party_sees_its_own_points_and_no_customers(exports):
    for party, folder in exports.draft.folders.items():
        own = {point for point, (area, *others) in POINTS.items() if party in (DSOS[area], *others)}
        said = everything_in(folder)
        assert {point for point in POINTS if point in said} == own
        assert "customer-" not in said
        assert len(csv_rows(folder, "draft-basis-*.csv")) == 12 * len(own)


@pytest.mark.parametrize("party", ["=1+1", "<script>", "../x"])
def test_a_statement_shows_an_odd_name_as_text(exports, party):
    page = html.parse(exports.draft.folders[party] / "statement.html")
    assert (page.findtext(".//h1"), page.xpath("//script")) == (party, [])


def test_an_error_is_an_unbroken_stretch_of_days(exports):
    page = html.parse(exports.draft.folders["../x"] / "statement.html")
    errors = page.xpath("//section[h2='Largest errors']//td[2]/text()")
    assert [" ".join(days.split()) for days in errors] == ["31 Aug 2024 – 1 Sep 2024", "3 Sep 2024"]


def test_the_publication_replaces_the_drafts_files_and_no_others(exports):
    assert not list(exports.published.out.rglob("draft-*"))
    assert (exports.published.folders["brp"] / "mine.txt").exists()


def test_a_missing_finvoice_is_explained(exports):
    warning = exports.published.summary.warnings[0]
    assert "no Finvoice for 2 invoices: dso-s has no iban in parties, dso-s has no name" in warning


def test_the_messages_are_valid_with_odd_ids(exports):
    assert_valid_xml(exports.published.out)


def test_the_basis_is_cut_into_parts_that_add_up(exports):
    folder = exports.published.folders["=1+1"]
    assert [path.name[6:10] for path in sorted(folder.glob("*.csv"))] == ["0001", "0002", "0003"]
    assert sum(sum(numbers(path.read_bytes(), "DeltaQty")) for path in folder.glob("f19-0*")) == 6 * 333


@pytest.mark.parametrize(("party", "rows"), [pytest.param("../x", 12, id="fit"), pytest.param("=1+1", 4, id="summed")])
def test_a_workbook_has_quarters_if_they_fit_and_else_monthly_sums(exports, party, rows):
    assert load_workbook(exports.published.folders[party] / "basis.xlsx")["Basis"].max_row - 1 == rows


def test_seller_and_buyer_get_the_same_finvoice_with_the_views_figures(exports):
    folders = exports.published.folders
    assert exports.invoices
    for invoice in exports.invoices:
        [path] = folders[invoice["supplier_id"]].glob("finvoice-*")
        content = path.read_bytes()
        assert content == (folders["dso-n"] / path.name).read_bytes()
        assert texts(content, "InvoiceNumber") == [invoice["number"]]
        assert texts(content, "BuyerOrganisationName") == [invoice["supplier_id"]]
        for tag, column in (("VatExcluded", "net_eur"), ("Vat", "vat_eur"), ("VatIncluded", "gross_eur")):
            assert numbers(content, f"InvoiceTotal{tag}Amount") == [invoice[column]]


def test_exporting_again_for_some_parties_changes_no_byte(exports):
    assert list(exports.again.folders) == ["../x", "=1+1"]
    assert contents(exports.again.out) == contents(exports.published.out)


# The first has three VAT rates and a huge sum; the second reversals, a replaced price and a merged grid operator.
@pytest.mark.parametrize("run", [pytest.param("2024-09-30", marks=pytest.mark.slow), "2025-03-31"])
def test_the_files_alone_give_the_views_sums(case_lake, tmp_path, run):
    lake = case_lake("edges")
    lake.export(run, out=tmp_path)
    invoices, totals = (rows_of(lake.view(name).where(f"run = '{run}'")) for name in ("invoices", "totals"))
    assert len(invoices) > 5
    for party in {row[name] for row in invoices for name in ("dso_id", "supplier_id")}:
        own = {(row["dso_id"], row["supplier_id"]): (row["net_eur"], row["vat_eur"]) for row in invoices}
        assert invoices_from(csv_rows(tmp_path / party, "*.csv")) == {key: own[key] for key in own if party in key}
        in_f19 = [
            row for row in totals if party in (row["dso_id"], row["supplier_id"]) and len(row["supplier_id"]) < 14
        ]

        def told(tag, party=party):
            return sum(sum(numbers(path.read_bytes(), tag)) for path in (tmp_path / party).glob("f19-*"))

        assert told("TotalAmount") == sum(row["amount_eur"] for row in in_f19)
        assert told("Energy") == sum(row["consumption_kwh"] - row["production_kwh"] for row in in_f19)
        assert told("DeltaQty") == sum(row["consumption_kwh"] + row["production_kwh"] for row in in_f19)
    assert_valid_xml(tmp_path)


def test_each_supplier_gets_its_own_changes(case_lake, tmp_path, monkeypatch):
    lake = case_lake("edges")
    monkeypatch.setattr(party_rows, "PART_ROWS", 2)
    summary = lake.export(changes_since=0, out=tmp_path)
    changes = [{name: plain(value) for name, value in row.items()} for row in rows_of(lake.view("changes"))]
    suppliers = {row["supplier_id"] for row in changes} - {""}
    assert {path.name for path in tmp_path.iterdir()} == suppliers
    assert list(tmp_path.glob("*/changes-0002.csv"))
    for supplier in suppliers:
        own = [row for row in changes if row["supplier_id"] == supplier]
        assert sorted(csv_rows(tmp_path / supplier, "changes-*.csv"), key=str) == sorted(own, key=str)
    assert lake.export(changes_since=summary.facts["next_since"], out=tmp_path).facts["rows"] == 0
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_senders_get_their_rows_and_a_customer_its_page(case_lake, tmp_path):
    lake = case_lake("parties")
    assert set(lake.export("bill-2024-04-1", out=tmp_path).facts["folders"]) == {"supplier-1", "dso-1", "dso-2"}
    bills = {row["contract_id"]: Decimal(row["gross_eur"]) for row in csv_rows(tmp_path / "supplier-1", "bills-*")}
    assert (set(bills), bills["a"]) == ({"a", "b", "b-next", "c"}, Decimal("137.84"))
    lake.export("dso-1", out=tmp_path)
    corrections = csv_rows(tmp_path / "dso-1", "corrections-*")
    assert [row["gross_eur"] for row in corrections] == ["6.51", "7.44", "6.51"]
    assert csv_rows(tmp_path / "dso-1", "bills-*")

    lake.export("bill-2024-04-1", out=tmp_path, customer="customer-a", language="en")
    page = (tmp_path / "customer-a" / "bills.html").read_text("utf-8")
    assert ("137.84" in page, "18.91" in page, "customer-b" in page) == (True, True, False)
    lake.export("dso-1", out=tmp_path, customer="customer-b")
    page = (tmp_path / "customer-b" / "notices.html").read_text("utf-8")
    assert ("7,44" in page, "mittaustietoja on korjattu" in page, "customer-a" in page) == (True, True, False)
    with pytest.raises(Refusal, match="nothing for customer customer-a from dso-2"):
        lake.export("bill-2024-04-1", out=tmp_path, customer="customer-a", parties="dso-2")


@pytest.mark.parametrize(
    ("options", "error", "said"),
    [
        ({}, WrongCall, "one of --run, --changes-since"),
        ({"run": RUN, "changes_since": 0}, WrongCall, "one of --run, --changes-since"),
        ({"run": RUN, "customer": "c"}, WrongCall, "billing or a correction"),
        ({"run": RUN, "language": "de"}, WrongCall, "fi, sv or en"),
        ({"changes_since": 0, "language": "en"}, WrongCall, "no language"),
        ({"run": RUN, "formats": "docx"}, WrongCall, "not written as 'docx'. Give --format html or csv"),
        ({"changes_since": 0, "formats": "f19"}, WrongCall, "Give --format csv or csv.gz or parquet"),
        ({"run": "never"}, Refusal, "The newest are 2026-03-31"),
        ({"changes_since": 99}, Refusal, "no load 99"),
        ({"run": "2026-03-31", "parties": "nobody"}, Refusal, "nothing for nobody"),
    ],
)
def test_a_wrong_call_writes_nothing(case_lake, tmp_path, options, error, said):
    with pytest.raises(error, match=said):
        case_lake("edges").export(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
