"""Another system's settlement, made by planting differences in a copy of a run's F19."""

import shutil
from copy import deepcopy
from datetime import datetime, timedelta
from decimal import Decimal

import pytest
from lxml import etree

from tests.export.samples import QUARTERS, batches
from tests.export.test_messages import f19
from vartti import Refusal
from vartti.export.files.column_text import csv_header, csv_lines
from vartti.export.quarters import BASIS
from vartti.ingest.readers import ReadOptions, read_file
from vartti.market.money import rounded
from vartti.reconcile.their_files import SETTLEMENT_FILES
from vartti.spark.frames import rows_of

OPTIONS = ReadOptions(header_reader=SETTLEMENT_FILES.read_header, xml_reader=SETTLEMENT_FILES.read_xml)
RUN = "2024-09-30"


def test_f19_and_basis_files_give_the_same_quarters():
    totals, details = f19(QUARTERS)
    basis = csv_header(BASIS.names) + b"".join(csv_lines(batch, BASIS.names) for batch in batches(QUARTERS))
    names = ["metering_point_id", "kind", "reason", "start", "delta_kwh", "eur_per_mwh"]
    for content in (details, basis):
        [batch] = read_file("theirs", content, OPTIONS)
        assert batch.rows.select(names).to_pylist() == [{name: row[name] for name in names} for row in QUARTERS]
        assert batch.warnings == []
    [batch] = read_file("theirs", totals, OPTIONS)
    assert batch.rows["amount_eur"].to_pylist() == [Decimal("97.10")]
    [batch] = read_file("theirs", details.replace(b"<DeltaQty>1000.5", b"<DeltaQty>x"), OPTIONS)
    assert "delta_kwh" in batch.bad["reason"][0].as_py()
    with pytest.raises(Refusal, match="no F19"):
        list(read_file("theirs", b"<a/>", OPTIONS))


class Theirs:
    """One grid operator's messages to a supplier. Each change of the quarters is carried into the totals."""

    def __init__(self, folder):
        self.paths = [next(folder.glob(f"f19-{part}-*.xml")) for part in ("totals", "0001")]
        self.totals, self.details = (etree.parse(path) for path in self.paths)
        self.points = {
            one.findtext("{*}MeteringPoint"): one for one in self.details.iter("{*}BalanceCorrectionDetails")
        }

    def sums(self):
        values = [[Decimal(one.findtext(f"{{*}}{tag}")) for tag in ("DeltaQty", "Price")] for one in self.values()]
        return sum(kwh for kwh, _ in values), sum(kwh * price / 1000 for kwh, price in values)

    def values(self):
        return self.details.iter("{*}Values")

    def add(self, point, like, kwh, days_later=0):
        """Adds a quarter to a point, which need not be in the message yet."""
        if point not in self.points:
            self.points[point] = deepcopy(self.points[like])
            self.points[point].find("{*}MeteringPoint").text = point
            del self.points[point][2:]
            self.points[like].addnext(self.points[point])
        value = deepcopy(self.points[like].find("{*}Values"))
        start = datetime.fromisoformat(value.findtext("{*}DT")) + timedelta(days=days_later)
        value.find("{*}DT").text, value.find("{*}DeltaQty").text = start.isoformat(), str(kwh)
        self.points[point].append(value)

    def save(self, more_eur=0, more_kwh=0):
        kwh, eur = self.sums()
        self.totals.find(".//{*}Energy").text = str(kwh + more_kwh)
        self.totals.find(".//{*}TotalAmount").text = str(rounded(eur + more_eur))
        for tree, path in zip((self.totals, self.details), self.paths, strict=True):
            tree.write(path)


def test_every_cent_of_planted_differences_gets_its_class(case_lake, tmp_path):
    lake = case_lake("mergers-and-holds")
    lake.export(RUN, out=tmp_path, parties="buyer", formats=["f19"])
    own = lake.reconcile(*tmp_path.glob("buyer/f19-*"), supplier="buyer", run=RUN)
    assert (own.facts["difference_eur"], own.facts["differences"], own.warnings) == (0, 0, [])

    theirs = Theirs(tmp_path / "buyer")
    # The predecessor's totals go, and its quarters become the buyer's, as another system might have them.
    theirs.totals.getroot()[0].remove(theirs.totals.find(".//{*}Transaction"))
    for party in theirs.details.iterfind(".//{*}BalanceSupplierInvolvedEnergyParty/{*}Identification"):
        party.text = "buyer"
    first, second = theirs.points["renamed"].findall("{*}Values")[:2]  # each 250 kWh at 100 €/MWh
    first.find("{*}DeltaQty").text, second.find("{*}Price").text = "260.5", "104.00"
    theirs.add("switched-before", like="renamed", kwh=30)
    theirs.add("left", like="renamed", kwh=40, days_later=1)
    theirs.add("stranger", like="renamed", kwh=-50)
    theirs.save(more_eur=Decimal("0.25"))
    facts = lake.reconcile(*theirs.paths, supplier="buyer", run=RUN, out=tmp_path / "all.csv").facts
    by_class = {"values": "1.05", "price": "1.25", "limit": "3", "contract_dates": "4", "one_side": "-5"}
    assert facts["eur_by_class"] == {name: Decimal(eur) for name, eur in by_class.items()}
    assert (facts["difference_eur"], facts["rounding_eur"]) == (Decimal("4.30"), 0)
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 1 + facts["differences"] == 7

    theirs.save(more_kwh=1)
    with pytest.raises(Refusal, match=r"add up to 2,030\.5 kWh"):
        lake.reconcile(*theirs.paths, supplier="buyer", run=RUN)


@pytest.mark.slow
def test_a_large_run_agrees_with_its_own_files_in_either_form(demo_run, tmp_path):
    lake, summary = demo_run
    run = summary.facts["run"]
    supplier = rows_of(lake.view("invoices").orderBy("gross_eur"))[0]["supplier_id"]
    lake.export(run, out=tmp_path, parties=supplier, formats=["f19", "csv"])
    for pattern, warned in (("f19-*", False), ("basis-0*", False), ("f19-0*", True)):
        result = lake.reconcile(*tmp_path.glob(f"*/{pattern}"), supplier=supplier, run=run)
        assert (result.facts["difference_eur"], result.facts["differences"]) == (0, 0)
        assert any("No totals came" in warning for warning in result.warnings) == warned
    twice = shutil.copy(basis := next(tmp_path.glob("*/basis-0*")), tmp_path / "again.csv")
    with pytest.raises(Refusal, match="both have"):
        lake.reconcile(basis, twice, supplier=supplier, run=run)
