"""Erasure and expiry, with a crash in each."""

import io
import json
import os
from decimal import Decimal
from unittest.mock import patch

import pyarrow.parquet as pq
import pytest

from tests.billing.test_bill_and_correct import lines
from tests.durability.script import ANN_HAS_LEFT
from tests.ingest.loading import trusting
from tests.rules.billing.kernels import Small, write_files
from tests.simulation.both import Crash
from vartti import Refusal
from vartti.lake.personal import FREE_TEXT
from vartti.lake.store import Store, statistics_of
from vartti.lake.tables import all_tables
from vartti.spark.frames import rows_of

PARTIES = "party_id,name,street,town,email,language,payment_days"
DETAILS = ("Aapeli Äärilä", "Salakuja 7", "Piilola", "aapeli@example.com", "Uusikuja 9", "Toinenkuja 2", "Vanhakuja 1")

MOVED_OUT = Small.START | {"contracts": ANN_HAS_LEFT, "senders": trusting("desk", "other")}


def dying_at(statement):
    execute = Store.execute

    def execute_or_die(store, table, sql):
        if f"{table.name} {sql}".startswith(statement):
            raise Crash
        execute(store, table, sql)

    return patch.object(Store, "execute", execute_or_die)


def traces(folder):
    """Searches every file, Parquet's values and footers too."""
    found = set()
    for path in (path for path in folder.rglob("*") if path.is_file()):
        text = path.read_bytes().decode(errors="ignore")
        if path.suffix == ".parquet":
            text += str(pq.ParquetFile(path).read().to_pylist())
        spellings = {detail: (detail, json.dumps(detail)[1:-1]) for detail in DETAILS}
        found |= {
            (detail, path.relative_to(folder).parts[0])
            for detail, own in spellings.items()
            if any(one in text for one in own)
        }
    return found


def test_an_erasure_blanks_the_party_its_bad_row_and_the_name_of_its_load(homes_lake):
    lake = homes_lake
    texts = "SELECT concat_ws(' ', party_id, name, street) FROM parties UNION ALL SELECT `row` FROM quarantine"
    with pytest.raises(Refusal, match="still has next in contracts"):
        lake.erase("bob", "asked", yes=True)
    with patch.object(lake.spark, "sql", wraps=lake.spark.sql) as statements:
        assert lake.erase("ann", "Aapeli asked", yes=True).facts["rows"] == 3
    assert "MERGE" in str(statements.call_args_list) and "Aapeli" not in str(statements.call_args_list)
    lake.erase("ann", "Aapeli asked again", yes=True)
    texts += " UNION ALL SELECT name FROM loads UNION SELECT reason FROM journal WHERE kind = 'erasure'"
    assert lines(lake, texts) == ["[erased]", "[erased] asked", "[erased] moves in", "ann"]


def test_no_table_leaves_it_to_the_platform_whether_its_texts_get_statistics():
    for table in (table for table in all_tables().values() if FREE_TEXT & set(table.names)):
        (listed,) = statistics_of(table).values()
        assert FREE_TEXT.isdisjoint(listed.replace("`", "").split(",")), table.name


def test_an_expiry_drops_the_months_before_it_and_no_others(homes_lake):
    lake = homes_lake
    with pytest.raises(Refusal, match="2023-12 can be corrected until 2033"):
        lake.expire("2024-01", yes=True)
    assert lake.expire("2016-01", yes=True).facts["versions"] == 2
    versions = "SELECT day, sum(kwh) FROM measurement_history WHERE year(day) < 2017 GROUP BY day, registered_at"
    assert lines(lake, versions) == ["2016-01-10,1", "2016-01-10,501"]
    assert lake.verify().facts["verified"]


@pytest.mark.slow
def test_a_points_address_goes_with_its_last_customer_and_stays_for_another(lake, tmp_path):
    points = f"""metering_point_id,first_day,grid_area_id,kind,street,town,registered_at
        home,2013-01-01,area,consumption,Kotikuja 1,Oulu,{Small.EARLY}
        cabin,2013-01-01,area,consumption,Mökkitie 2,Oulu,{Small.EARLY}"""
    header = "contract_id,metering_point_id,supplier_id,customer_id,first_day,last_day,registered_at"
    stays = [
        f"{header}",
        *(f"{point},{point},seller,ann,2013-01-01,2024-12-31,{Small.EARLY}" for point in ("home", "cabin")),
    ]
    contracts = "\n".join(stays)
    landlord = "contract_id,metering_point_id,customer_id,product_id,first_day\nwire,home,bob,net,2012-01-01"
    parties = "party_id,name,phone\nann,Aapeli Äärilä,040 1234567"
    lake.ingest(
        write_files(tmp_path, metering_points=points, contracts=contracts, network_contracts=landlord, parties=parties)
    )
    [warning] = lake.erase("ann", "Of Mökkitie 2, 040 1234567", yes=True).warnings
    assert "point home stays" in warning
    assert lines(lake, "SELECT reason FROM journal WHERE kind = 'erasure' UNION SELECT phone FROM parties") == [
        "",
        "Of [erased], [erased]",
    ]
    addresses, sent_again = (
        "SELECT metering_point_id, street, town FROM metering_points",
        points.replace("2010-", "2011-"),
    )
    lake.ingest(write_files(tmp_path, metering_points=sent_again))
    assert lines(lake, addresses) == ["cabin,,", "home,Kotikuja 1,Oulu"]
    newcomer = f"{header}\nnew,cabin,seller,eve,2025-06-01,,{Small.EARLY}"
    lake.ingest(write_files(tmp_path, metering_points=points.replace("2010-", "2012-"), contracts=newcomer))
    assert lines(lake, addresses) == ["cabin,Mökkitie 2,Oulu", "home,Kotikuja 1,Oulu"]


@pytest.mark.slow
def test_no_trace_of_an_erased_person_is_left_and_the_runs_verify(lake, spark, tmp_path, monkeypatch):
    others = [f"other-{n},Other {n},,,,fi," for n in range(40)]
    person = "ann,Aapeli Äärilä,Salakuja 7,Piilola,aapeli@example.com,sv,"
    holds = "metering_point_id,first_day,reason\nhome,2024-04-01,Aapeli Äärilä has complained"
    earlier, bad = "old-ann,Aapeli Äärilä,Vanhakuja 1,,,sv,", "ann,Aapeli Äärilä,Uusikuja 9,,,sv,many"
    parties = "\n".join([PARTIES, person, earlier, bad, "ann-marie,Another,,,,sv,many", *others])
    renamed = "party_id,successor_id,first_day\nold-ann,ann,2012-01-01"
    first = write_files(tmp_path, **MOVED_OUT, parties=parties, holds=holds, successions=renamed)
    lake.ingest(first, name="Aapeli Äärilä moves in")
    (sender := tmp_path / "inbox" / "desk").mkdir(parents=True)
    (sender / "from aapeli@example.com.csv").write_text("metering_point_id,month,kwh\nhome,2024-05,100")
    (sender.parent / "other").mkdir()
    (sender.parent / "other" / "Salakuja 7.csv").write_text("metering_point_id,month,kwh\nhome,2024-06,100")
    (bad_sibling := sender.parent / "other" / "unknown.csv").write_text("nothing,known\n1,2")
    lake.nightly(sender.parent)
    lake.ingest(write_files(tmp_path, parties=f"{PARTIES}\n{person.replace('sv', 'en')}"), name="wrong")
    lake.void("wrong", "aapeli äärilä speaks Swedish, says Aapeli Äärilä")
    lake.bill("2024-04", name="april")
    assert {table for _, table in traces(lake.location)} >= {"records", "quarantine", "journal", "inbox_files"}

    monkeypatch.setattr("sys.stdin", io.StringIO("no\n"))
    for customer, said in (("ann", "not confirmed"), ("seller", "is a supplier"), ("nobody", "no customer")):
        with pytest.raises(Refusal, match=said):
            lake.erase(customer, "asked")
    with dying_at("inbox_files MERGE"), pytest.raises(Crash):
        lake.erase("ann", "Aapeli Äärilä asked", yes=True)
    (sender / "again.csv").write_text(Small.START["metering_points"])  # is skipped, with the name of its load
    lake.nightly(sender.parent)
    bad_sibling.unlink()
    lake.nightly(sender.parent)
    assert lake.ingest(first / "holds.csv").facts["load"] is None
    more_holds = f"{holds}\nhome,2024-06-01,Someone else has complained"
    later = "\n".join([PARTIES, person.replace("Salakuja 7", "Toinenkuja 2"), "ann,x,Toinenkuja 2,,,sv,many", *others])
    lake.ingest(write_files(tmp_path, parties=later, holds=more_holds))

    spark.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    try:
        for name in all_tables().keys() & {path.name for path in lake.location.iterdir()}:
            spark.sql(f"VACUUM delta.`{lake.location / name}` RETAIN 0 HOURS")
    finally:
        spark.conf.unset("spark.databricks.delta.retentionDurationCheck.enabled")
    assert traces(lake.location) == set()
    assert lake.view("quarantine").where("`row` LIKE 'ann-marie%'").count() == 1
    assert sorted(row.reason for row in lake.view("holds").collect()) == [
        *("Someone else has complained", "[erased] has complained")
    ]
    outcomes = sorted(row.outcome for row in lake.view("inbox_files").collect())
    assert outcomes == ["loaded", "loaded", "refused", "skipped"]
    kept = lake.sql("SELECT party_id, name, language FROM parties WHERE party_id IN ('ann', 'other-1') ORDER BY 1")
    assert list(map(tuple, kept.collect())) == [("ann", None, "sv"), ("other-1", "Other 1", "fi")]
    assert [row.reason for row in lake.view("journal").where("kind = 'erasure'").collect()] == ["[erased] asked"]
    assert lake.verify("april").facts["verified"] and lake.verify().facts["verified"]


@pytest.mark.slow
def test_a_file_whose_name_is_blanked_neither_loads_again_nor_hides_another(lake, tmp_path):
    def send(name, month, kwh, modified_s):
        (path := tmp_path / "inbox" / "desk" / f"{name}.csv").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"metering_point_id,month,kwh\nhome,{month},{kwh}")
        os.utime(path, (modified_s, modified_s))

    lake.ingest(write_files(tmp_path, **MOVED_OUT, parties="party_id,name\nann,Aapeli Äärilä"))
    send("Aapeli Äärilä", "2024-05", 100, 1000)
    lake.nightly(tmp_path / "inbox")
    lake.erase("ann", "asked", yes=True)
    send("Another", "2024-05", 200, 1000)  # of the same size and time
    lake.nightly(tmp_path / "inbox")
    send("Aapeli Äärilä", "2024-05", 100, 2000)  # as a copy of the inbox would
    lake.nightly(tmp_path / "inbox")
    assert [row.kwh for row in lake.view("forecasts").collect()] == [200]
    assert not [row for row in lake.view("inbox_files").collect() if "Aapeli" in str(row)]


@pytest.mark.slow
def test_expired_months_go_and_their_postings_stay(lake, tmp_path):
    days = {"2015-12-10": "2016-02-01", "2016-01-10": "2016-02-01"}
    values = [
        f"home,{day}T09:00:00Z,PT1H,{kwh},{at}T12:00:00Z"
        for day, late in days.items()
        for kwh, at in ((1, day), (501, late))
    ]
    header = "metering_point_id,start,resolution,kwh,registered_at"
    prices = "\n".join(["start,resolution,eur_per_mwh", *(f"{day}T09:00:00Z,PT1H,100" for day in days)])
    lake.ingest(write_files(tmp_path, **Small.START | {"measurements": "\n".join([header, *values]), "prices": prices}))
    lake.nightly()
    assert lake.settle("2016-03-31").facts["amount_eur"] == 100
    lake.bill("2015-12", name="december")
    with pytest.raises(Refusal, match="2023-12 can be corrected until 2033"):
        lake.expire("2024-01", yes=True)
    with dying_at("changes DELETE"), pytest.raises(Crash):
        lake.expire("2016-01", yes=True)
    assert lake.verify().facts["verified"]
    lake.nightly()
    assert {
        str(row.day) for row in lake.sql("SELECT day FROM measurements UNION SELECT day FROM changes").collect()
    } == {"2016-01-10"}

    lake.ingest(write_files(tmp_path, prices=prices.replace(",100", ",200")), replace=True)
    assert lake.settle("2016-09-30").facts["amount_eur"] == 50  # January's alone
    assert rows_of(lake.sql("SELECT sum(amount_eur) AS eur FROM postings")) == [{"eur": Decimal(150)}]
    assert [
        lake.verify(run).facts.get("unchecked_before") for run in ("2016-03-31", "december", "2016-09-30", None)
    ] == [*("2016-01", "2016-01", None, None)]
    with pytest.raises(Refusal, match="have expired"):
        lake.ingest(write_files(tmp_path, measurements=f"{header}\n{values[1].replace('501', '7')}"))
    with pytest.raises(Refusal, match="have expired"):
        lake.bill("2015-12")
    with pytest.raises(Refusal, match="no run could make it again"):
        lake.withdraw("december", "unsent")


@pytest.mark.slow
def test_no_later_correction_takes_back_what_was_credited_for_an_expired_month(lake, tmp_path):
    def measure(*rows):
        return "\n".join(["metering_point_id,start,resolution,kwh,registered_at", *(f"home,{one}Z" for one in rows)])

    first = measure("2015-12-10T09:00Z,PT1H,100,2015-12-11T00:00", "2016-01-10T09:00Z,PT1H,100,2016-01-11T00:00")
    lake.ingest(write_files(tmp_path, **Small.START | {"measurements": first}))
    lake.bill("2015-12", as_of="2016-02-01T00:00:00Z")
    lake.bill("2016-01", as_of="2016-02-15T00:00:00Z")
    lake.ingest(write_files(tmp_path, measurements=measure("2015-12-10T09:00Z,PT1H,50,2016-03-01T00:00")))
    lake.correct("before", until="2016-04-01T00:00:00Z")
    lake.ingest(write_files(tmp_path, measurements=measure("2016-01-10T09:00Z,PT1H,80,2016-05-01T00:00")))
    lake.correct("after", until="2016-06-01T00:00:00Z", draft=True)
    lake.expire("2016-01", yes=True)
    with pytest.raises(Refusal, match="old months have expired"):
        lake.publish("after")
    lake.correct("after", until="2016-06-01T00:00:00Z")
    credited = lake.sql("SELECT run, net_eur FROM customer_corrections")
    assert dict(credited.collect()) == {"before": -5, "after": -2}
    assert [lake.verify(run).facts.get("unchecked_before") for run in ("before", "after")] == ["2016-01", None]
    assert lake.explain(run="after", point="home").warnings == []
    with pytest.raises(Refusal, match="have expired"):
        lake.explain(run="before", point="home")


@pytest.mark.slow
def test_a_month_does_not_expire_before_its_last_credit_is_posted(lake, tmp_path):
    values = ["home,2015-12-10T09:00Z,PT1H,100,2015-12-11T00:00Z", "home,2015-12-10T09:00Z,PT1H,50,2025-12-09T00:00Z"]
    measured = "\n".join(["metering_point_id,start,resolution,kwh,registered_at", *values])
    unpriced = "grid_area_id,first_day,dso_id\narea,2013-01-01,grid"
    lake.ingest(write_files(tmp_path, **Small.START | {"measurements": measured, "grid_areas": unpriced}))
    lake.correct("too-early", until="2025-12-01T00:00:00Z")
    with pytest.raises(Refusal, match="no price or product, such as on 2015-12-10"):
        lake.expire("2016-01", yes=True)
    lake.ingest(write_files(tmp_path, grid_areas=Small.START["grid_areas"]))
    with pytest.raises(Refusal, match="credits that no run has posted, such as at home for 2015-12"):
        lake.expire("2016-01", yes=True)
    assert lake.correct("last").facts["net_eur"] == -5
    assert lake.expire("2016-01", yes=True).facts["versions"] == 2
