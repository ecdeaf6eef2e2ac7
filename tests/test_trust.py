"""An inbox whose senders do not trust each other."""

import os
import shutil
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tests.billing.test_bill_and_correct import lines
from tests.ingest.loading import AREAS, VALUES, job_on, value, write
from tests.rules.billing.kernels import Small, write_files
from tests.shared import SHARED, needs_shared
from vartti import Lake, Refusal
from vartti.ingest.inbox import Inbox

SENDERS = "sender,party_id,datasets,options"
UNDATED = "metering_point_id,start,resolution,kwh"


def day(back):
    return (datetime.now(UTC) - timedelta(back)).date()


@pytest.fixture
def market(spark, made_once, tmp_path):
    """`Small`, with a second area and a second supplier."""

    def make(folder):
        more = {
            "grid_areas": "\nsouth,2013-01-01,south-grid,",
            "metering_points": f"\nfar,2013-01-01,south,consumption,{Small.EARLY}",
            "contracts": f"\nother,far,rival,bob,ten,2013-01-01,{Small.EARLY}",
        }
        files = {name: text + more.get(name, "") for name, text in Small.START.items()}
        parties = "party_id,name,iban\ngrid,Grid,FI2112345600000785\nann,Ann,\nbob,Bob,"
        Lake(folder, spark).ingest(write_files(folder.parent, **files, parties=parties))

    return Lake(shutil.copytree(made_once("two-areas", make)[0], tmp_path / "lake"), spark)


def test_rows_beyond_a_sender_s_rights_are_bad_and_fail_the_strict_status(market, tmp_path):
    inbox, own = tmp_path / "inbox", [value("far", f"{hour:02}:00", 1, "PT1H") for hour in range(20)]
    quarter, later_hour = value("far", "20:00", 9), value("far", "20:00", 4, "PT1H", registered_at="2024-05-12T00:00Z")
    write(inbox / "south-grid" / "a.csv", VALUES, *own, value("home", "09:00", 5000, "PT1H"), quarter, later_hour)
    write(inbox / "rival" / "parties.csv", "party_id,name,iban", "grid,Grid,FI1410093000123458")
    write(inbox / "a, stranger" / "grid_areas.csv", AREAS, "area,2020-01-01,stranger")
    write(inbox / "(loose files)" / "grid_areas.csv", AREAS, "area,2021-01-01,impostor")
    started = datetime.now(UTC)
    summary = market.nightly(inbox)

    assert [(one["sender"], one["rows"], one["moved"]) for one in summary.facts["inbox"]["loads"]] == [
        ("south-grid", 22, 23)
    ]
    assert any("south-grid: The registered_at of 23 rows was moved" in warning for warning in summary.warnings)
    told = dict(market.view("inbox_files").select("sender", "message").collect())
    assert "1 row that the sender may not send, first on line 22: This is beyond" in told["south-grid"]
    assert "no party sends a grid operator's" in told["rival"]
    assert '`"a, stranger",PARTY_ID,`' in told["a, stranger"] and "senders has no row" in told["(loose files)/"]
    query = f"""
        SELECT metering_point_id, sum(kwh) FROM measurements GROUP BY 1 UNION ALL SELECT `row`, line FROM quarantine
        UNION ALL SELECT iban, 0 FROM parties WHERE party_id = 'grid' UNION ALL SELECT 'backdated', count(*)
        FROM measurement_history WHERE load > 1 AND registered_at < '{started.isoformat()}'"""
    forbidden = value("home", "09:00", 5000, "PT1H")
    assert lines(market, query) == ["FI2112345600000785,0", "backdated,0", "far,24", "home,100", f"{forbidden},22"]
    with pytest.raises(Refusal, match="loads of south-grid had 1 row beyond the sender's rights"):
        market.status(strict=True)
    assert market.ingest(inbox / "south-grid" / "a.csv", dry_run=True).facts["rows"] == 23


@pytest.mark.slow
def test_a_folder_loads_once_it_is_bound_and_is_read_as_its_row_says(market, tmp_path):
    inbox, conf = tmp_path / "inbox", {"max_bad_rows_pct": 50, "wave_values": 1}  # staged in the lake, as on serverless
    write(inbox / "north" / "a.csv", "start,resolution,kwh", "2024-04-10 12:00,PT1H,7")
    write(inbox / "feed" / "prices.csv", "start,resolution,eur_per_mwh", "2024-04-10T09:00Z,PT1H,100")
    write(inbox / "feed" / "a.csv", VALUES, stray := value("far", "09:00", 1))
    lake = Lake(market.location, market.spark, conf=conf)
    assert [one["sender"] for one in lake.nightly(inbox).facts["inbox"]["refused"]] == ["feed", "north"]
    between = datetime.now(UTC)

    bound = "north,grid,,--point home --timezone=Europe/Helsinki", "feed,,Prices,", "a,grid,all,", "b,,holds,"
    assert lake.ingest(write(tmp_path / "senders.csv", SENDERS, *bound)).facts["quarantined"] == 2
    old, recent = value("home", "09:00", 1), value("home", "09:15", 1, registered_at=between.isoformat())
    write(inbox / "grid" / "a.csv", VALUES, old, recent)
    loads = lake.nightly(inbox).facts["inbox"]["loads"]
    assert [(one["sender"], one["rows"], one["moved"]) for one in loads] == [
        ("feed", 1, 0),
        ("grid", 2, 1),
        ("north", 1, 0),
    ]
    assert lines(lake, "SELECT day, sum(kwh) FROM measurements GROUP BY day") == ["2024-04-10,7", "2024-05-10,2"]
    times = lake.sql(
        "SELECT unix_micros(registered_at) FROM measurement_history WHERE day = '2024-05-10' ORDER BY start"
    )
    assert [row[0] for row in times.collect()] == [
        job_on(lake._store).journal.inbox_passes[0].details["inbox_taken_at"],
        round(between.timestamp() * 10**6),
    ]

    write(inbox / "south-grid" / "a.csv", VALUES, stray)  # the same file, from its true sender
    write(inbox / "north" / "b.csv", "start,resolution,kwh,registered_at", "2024-04-10 12:00,PT1H,8,2024-05-01 00:00")
    assert [one["rows"] for one in lake.nightly(inbox).facts["inbox"]["loads"]] == [1, 1]
    assert lines(lake, "SELECT sum(kwh) FROM measurements WHERE day = '2024-04-10'") == ["8"]
    assert lake.status(strict=True).facts["forbidden_rows"] == 0


@pytest.mark.slow
def test_a_refused_party_keeps_nobody_out_and_too_many_rows_are_refused(market, tmp_path):
    points = "metering_point_id,first_day,grid_area_id,kind"
    write(
        tmp_path / "inbox" / "grid" / "a.csv",
        points,
        "new,2026-01-01,area,consumption",
        "far,2026-01-01,area,consumption",
    )
    write(tmp_path / "inbox" / "rival" / "a.csv", "party_id,name", "a,A", "b,B", "c,C", "d,D")
    write(tmp_path / "inbox" / "south-grid" / "a.csv", points, "new,2026-01-01,south,consumption")
    facts = Inbox(job_on(market._store, max_party_rows=3, wave_values=1)).take(str(tmp_path / "inbox")).facts
    assert [one["sender"] for one in facts["loads"]] == ["south-grid"]
    assert [("max_party_rows" in one["reason"], one["sender"]) for one in facts["refused"]] == [
        (False, "grid"),
        (True, "rival"),
    ]


@pytest.mark.slow
def test_a_value_is_changed_back_by_a_new_file_and_never_by_one_that_lies_there(market, tmp_path):
    def send(name, kwh):
        return write(tmp_path / "inbox" / "grid" / name, UNDATED, f"home,2024-04-10T09:00:00Z,PT1H,{kwh}")

    def night():
        market.nightly(tmp_path / "inbox")
        return lines(market, "SELECT sum(kwh), (SELECT max(load) FROM loads) FROM measurements")

    lying = [send("first.csv", 1)]
    assert night() == ["1,2"]
    lying.append(send("copy.csv", 1))
    assert night() == ["1,2"]
    lying.append(send("wrong.csv", 4))
    assert night() == ["4,3"]
    for path in lying:
        os.utime(path, (0, 0))
    assert night() == ["4,3"]
    send("mended.csv", 1)
    assert night() == ["1,4"]


@pytest.mark.slow
def test_a_supplier_s_product_is_its_own_and_a_customer_is_seen_while_it_is_one(market, tmp_path):
    header = "contract_id,metering_point_id,supplier_id,customer_id,first_day,last_day,product_id"
    past = [f"{name},{name},rival,{name},2013-01-01,{day(back)}," for name, back in (("recent", 40), ("former", 44))]
    people = "party_id,name\nrecent,Recent\nformer,Former"
    market.ingest(write_files(tmp_path, contracts="\n".join([header, *past]), parties=people), as_settled=True)
    write_files(
        tmp_path / "inbox" / "seller", sales_products="product_id,first_day,kind,price_c_kwh\nmine,2013-01-01,fixed,7"
    )
    claims = [f"{who}-2,{at},rival,{who},{day(2)},,mine" for who, at in (("ann", "shed"), ("former", "former"))]
    write_files(
        tmp_path / "inbox" / "rival", contracts="\n".join([header, *claims, "other,far,rival,bob,2013-01-01,,mine"])
    )
    assert Inbox(job_on(market._store)).take(str(tmp_path / "inbox")).facts["rows"] == 4

    def seen(party):
        query = (
            "SELECT party_id FROM parties UNION ALL SELECT concat_ws(' ', product_id, supplier_id) FROM sales_products"
        )
        return sorted(row[0] for row in market.sql(query, party=party).collect())

    assert (seen("seller"), seen("rival")) == (["ann", "mine seller", "ten"], ["bob", "recent"])
    with pytest.raises(Refusal, match="not in sales_products for days to bill: mine of rival"):
        market.bill("2024-04")
    with pytest.raises(Refusal, match="The id mine belongs to the supplier seller"):
        market.ingest(
            write_files(tmp_path, sales_products="product_id,first_day,kind,supplier_id\nmine,2025-01-01,spot,rival")
        )
    market.ingest(write_files(tmp_path, successions="party_id,successor_id,first_day\nseller,rival,2025-01-01"))
    market.bill("2024-04")
    assert lines(market, "SELECT contract_id, product_id FROM energy_bills") == ["other,mine", "sale,ten"]


@pytest.mark.slow
def test_a_correction_notices_that_a_later_period_has_made_the_product_another_s(market, tmp_path):
    market.ingest(write(tmp_path / "late.csv", VALUES, "home,2024-04-10T09:00Z,PT1H,200,,2024-06-01T00:00Z"))
    assert market.correct("first", until="2024-07-01T00:00Z").facts["net_eur"] == 10
    market.ingest(
        write_files(tmp_path, sales_products="product_id,first_day,kind,supplier_id\nten,2027-01-01,spot,rival")
    )
    assert market.correct("second", until="2024-08-01T00:00Z").facts["unknown_products"] == 1


def _two_nights(lake, case, tmp_path, **options):
    """Does what the list of faults says: loads `load-1`, binds the senders, and takes each night's files."""
    folder = SHARED / "faults" / "trust" / case
    lake.ingest(folder / "load-1", **options)
    bound = (f"{name},dso-{name},," for name in ("north", "south", "west"))
    lake.ingest(write(tmp_path / "senders.csv", SENDERS, *bound, "dso,,contracts,"))
    for night in sorted(folder.glob("night-*")):
        shutil.copytree(night, tmp_path / "inbox", dirs_exist_ok=True, copy_function=shutil.copyfile)
        lake.nightly(tmp_path / "inbox")


def _owed_now(lake):
    return lake.settle(cutoff=datetime.now(UTC), name="now").facts["amount_eur"]


@needs_shared
@pytest.mark.slow
def test_one_grid_operator_cannot_make_another_invoice(lake, tmp_path):
    _two_nights(lake, "inbox-sender", tmp_path)
    assert lines(lake, "SELECT DISTINCT sender, outcome FROM inbox_files") == ["north,refused", "south,refused"]
    assert _owed_now(lake) == 0 and lake.view("parties").isEmpty()
    assert lake.view("measurements", party="dso-south").isEmpty()
    with pytest.raises(Refusal, match="refused 6 files of north, south"):
        lake.status(strict=True)


@needs_shared
@pytest.mark.slow
def test_nothing_is_owed_for_a_value_that_was_changed_back(lake, tmp_path):
    _two_nights(lake, "changed-back", tmp_path, registered_at="2026-06-11T03:00:00Z")
    assert lines(lake, "SELECT outcome, load FROM inbox_files") == ["loaded,3", "loaded,4"]
    assert _owed_now(lake) == 0


@needs_shared
@pytest.mark.slow
def test_nobody_reprices_or_unprices_another_s_customers(lake, tmp_path):
    _two_nights(lake, "shared-product-id", tmp_path)
    lake.bill("2026-06")
    assert dict(lake.view("energy_bills").select("customer_id", "net_eur").collect()) == {
        f"customer-{name}": Decimal(83) for name in "abc"
    }
    assert lines(lake, "SELECT last_day FROM contracts WHERE contract_id = 'cc'") == ["2027-12-31"]


@needs_shared
@pytest.mark.slow
def test_a_past_supplier_does_not_see_the_person(lake, tmp_path):
    _two_nights(lake, "former-customer", tmp_path)
    streets = [
        [row.street for row in lake.view("parties", party=f"{one}-supplier").collect()] for one in ("old", "new")
    ]
    assert streets == [[], ["New Street 9"]]
