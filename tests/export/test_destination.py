import json
import pickle
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.export.samples import QUARTERS, batches, contents, csv_rows, invoices_from, share
from vartti.common.errors import Refusal, WrongCall
from vartti.export.basis import BasisPart, f19_accounts
from vartti.export.files.destination import Destination, safe_names, storage_errors_refused

ODD_IDS = ["../x", "x", "..", "=1+1", "<script>", "CON", "a/b", "a\\b", "a-b", "Abc", "abc", "ä", "ö", "x\n", "y" * 300]


def export(out, files, kind="settlement", everyone=True):
    out.claim(kind, files)
    for folder, names in files.items():
        for name in names:
            out.write(folder, name, b"ours")
    return out.finish(kind, files, everyone)


@given(st.sets(st.text(min_size=1)))
def test_folder_names_are_safe_and_differ_even_without_case(more):
    names = safe_names({*ODD_IDS, *more})
    assert all(re.fullmatch(r"[A-Za-z0-9][\w~-]{0,63}", name, re.ASCII) for name in names.values())
    assert len({name.lower() for name in names.values()}) == len(names)
    assert names["CON"] != "CON"


def test_an_ordinary_id_is_its_own_folder():
    ids = ["6430000000016", "44X-00000000004B", "supplier-A"]
    assert list(safe_names(ids).values()) == ids


def test_customers_exported_one_by_one_never_share_a_folder(tmp_path):
    out = Destination.at(str(tmp_path))
    export(out, {out.folder_for("Abc"): ["bills.html"]})
    assert (out.folder_for("Abc"), out.folder_for("abc")[:4]) == ("Abc", "abc~")


def test_a_volume_may_be_spelt_as_spark_spells_it():
    assert Destination.at("dbfs:/Volumes/a/b/out").location == "/Volumes/a/b/out"


def test_stale_files_go_and_other_peoples_stay(tmp_path):
    out = Destination.at(tmp_path.as_uri())
    export(out, {"a": ["1.csv", "2.csv"], "b": ["1.csv"], "c": ["1.csv"]})
    export(out, {"a": ["changes.csv"]}, "changes")
    for path in ("a/3.csv", "b/notes.txt", "readme"):
        (tmp_path / path).write_text("theirs")
    assert export(out, {"a": ["1.csv"]}, everyone=False) == 1
    assert (tmp_path / "c" / "1.csv").exists()
    assert export(out, {"a": ["1.csv"]}) == 2
    left = [name for name in contents(tmp_path) if ".vartti" not in name]
    assert left == ["a/1.csv", "a/3.csv", "a/changes.csv", "b/notes.txt", "readme"]
    assert not (tmp_path / "c").exists()


def test_a_killed_export_is_tidied_by_the_next(tmp_path):
    out = Destination.at(str(tmp_path))
    out.claim("settlement", {"a": ["1.csv", "2.csv", "3.csv"]})
    out.write("a", "2.csv", b"half")
    export(out, {"a": ["1.csv"]})
    assert list(contents(tmp_path)) == ["a/.vartti-settlement.json", "a/1.csv"]


def test_another_persons_file_is_never_replaced(tmp_path):
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "1.csv").write_text("theirs")
    with pytest.raises(Refusal, match=r"1\.csv, which Vartti did not write"):
        export(Destination.at(str(tmp_path)), {"a": ["1.csv"], "b": ["1.csv"]})
    assert contents(tmp_path) == {"b/1.csv": b"theirs"}


def test_a_manifest_reaches_nothing_outside_its_folder(tmp_path):
    out = Destination.at(str(tmp_path))
    export(out, {"a": ["1.csv"]})
    (tmp_path / "theirs").write_text("theirs")
    manifest = tmp_path / "a" / ".vartti-settlement.json"
    manifest.write_text(json.dumps({"files": ["1.csv", "../theirs"]}))
    assert export(out, {"a": ["1.csv"]}) == 0
    assert (tmp_path / "theirs").exists()
    manifest.write_text("{")
    with pytest.raises(Refusal, match="damaged"):
        export(out, {"a": ["1.csv"]})


def test_places_that_cannot_be_written_are_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(Refusal, match="is a file"):
        Destination.at(str(tmp_path / "file"))
    with pytest.raises(Refusal, match="Cannot write"), storage_errors_refused("there"):
        export(Destination.at(str(tmp_path)), {"file": ["1.csv"]})
    for out in (" ", "nosuchscheme:/x"):
        with pytest.raises(WrongCall):
            Destination.at(out)


def write_part(folder, rows):
    out, own = Destination.at(str(folder)), share(rows, "dso")
    writer = BasisPart(out, {"dso": "dso"}, own.stamp, {"dso": f19_accounts(own)[0]})
    return list(pickle.loads(pickle.dumps(writer))("dso", 1, iter(batches(rows))))


def test_an_executor_that_does_not_share_the_folder_says_so(tmp_path):
    with pytest.raises(Refusal, match="executors do not see"):
        write_part(tmp_path, QUARTERS)


def test_the_csv_has_plain_decimals_and_gives_the_invoice(tmp_path):
    (tmp_path / "dso").mkdir()
    assert [file.name for file in write_part(tmp_path, QUARTERS)] == ["f19-0001-dso.xml", "basis-0001.csv", None]
    rows = csv_rows(tmp_path / "dso", "*.csv")
    assert (rows[2]["amount_eur"], rows[2]["posted_before_eur"]) == ("-0.00000000001", "0.00000000000")
    [invoice] = share().invoices
    assert invoices_from(rows) == {("dso", "supplier"): (invoice.net_eur, invoice.vat_eur)}


@pytest.mark.parametrize(
    ("given", "written"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("-1", "'-1"), ("'a", "''a"), ('a,"b"\n;', 'a,"b"\n;'), ("a=b", "a=b")],
)
def test_text_in_csv_is_never_a_formula(tmp_path, given, written):
    (tmp_path / "dso").mkdir()
    write_part(tmp_path, [row | {"supplier_id": given, "brp_id": None} for row in QUARTERS])
    assert {(row["supplier_id"], row["brp_id"]) for row in csv_rows(tmp_path / "dso", "*.csv")} == {(written, "")}
