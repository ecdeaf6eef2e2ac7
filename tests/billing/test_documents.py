"""No customer is asked twice: bills that stand, cancellations, drafts and withdrawals, on a real lake."""

import shutil

import pytest

from tests.billing.test_bill_and_correct import VALUES, lines
from tests.rules.billing.kernels import write_files
from tests.worked_cases import CASES
from vartti import Lake, Refusal
from vartti.billing.run import bill
from vartti.config.load import load_conf
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.billing import BILLS, CORRECTIONS
from vartti.market.calendar import parse_instant

JUNE, JULY, AUGUST = "2026-06", "2026-07-12T21:00:00Z", "2026-07-31T21:00:00Z"
CONTRACTS = "contract_id,metering_point_id,supplier_id,customer_id,first_day,product_id,registered_at"


@pytest.fixture
def unbilled(made_once, spark, tmp_path):
    """The market of the case `billed-twice`, loaded."""
    folder, _ = made_once("unbilled", lambda folder: Lake(folder, spark).ingest(CASES / "billed-twice" / "load-1"))
    return Lake(shutil.copytree(folder, tmp_path / "lake"), spark)


def test_a_bill_that_stands_keeps_its_number_and_one_that_changes_names_the_last(case_lake):
    lake = case_lake("billed-twice")
    history = "SELECT run, contract_id, number, reference, stands, replaces, replaced_by, in_force, cancelled_by"
    assert lines(lake, f"{history} FROM bill_history WHERE metering_point_id = 'leaves' AND kind = 'energy'") == [
        "bill-2026-06-2,leaves/2010-01-01,1,10000016,true,,bill-2026-06-3,true,",
        "bill-2026-06-2,leaves/2026-06-16,3,10000032,false,1,bill-2026-06-3,true,",
        "bill-2026-06-3,leaves/2010-01-01,1,10000016,true,,,true,",
        "bill-2026-06-3,leaves/2026-06-16,3,10000032,true,1,,true,",
        "final,leaves/2010-01-01,1,10000016,false,,bill-2026-06-2,true,",
        "final,leaves/2026-06-16,1,10000016,false,,bill-2026-06-2,false,2",
    ]
    columns = "run, kind, number, cancels, replaces, gross_eur"
    assert lines(lake, f"SELECT {columns} FROM documents WHERE sender_id = 'supplier-2'") == [
        "bill-2026-06-2,bill,3,,1,6.9",
        "bill-2026-06-2,cancellation,2,1,,-1.88",
        "final,bill,1,,,1.88",
    ]


def test_a_billing_with_cancellations_verifies_and_a_customer_s_page_shows_them(case_lake, tmp_path):
    lake = case_lake("billed-twice")
    assert lake.verify("bill-2026-06-3").facts["verified"]
    summary = lake.export("bill-2026-06-2", out=tmp_path, customer="newcomer", language="en")
    assert "1 bill and 1 cancellation" in summary.headline
    page = " ".join((tmp_path / "newcomer" / "bills.html").read_text("utf-8").split())
    assert 0 < page.index("Cancels bill</dt><dd>1<") < page.index("Replaces bill</dt><dd>1<")


def test_a_correction_verifies_until_a_cent_of_it_is_changed(case_lake, spark, tmp_path):
    lake = case_lake("billed-twice", tmp_path)
    assert lake.verify("september").facts["verified"]
    Store(spark, lake.location).execute(CORRECTIONS, "UPDATE {table} SET net_eur = net_eur + 0.01")
    with pytest.raises(Refusal, match=f"Stored, but not due in {CORRECTIONS.name}"):
        lake.verify("september")


@pytest.mark.slow
def test_a_final_bill_leaves_the_next_tenant_alone(unbilled, tmp_path):
    lake = unbilled
    with pytest.raises(Refusal, match="No load names the contract nobody"):
        lake.bill(JUNE, contracts=["nobody", "net-leaves"])
    lake.bill("2026-05", as_of=JULY, points="leaves")
    facts = lake.bill(JUNE, as_of=JULY, contracts=["leaves/2010-01-01", "net-leaves"]).facts
    assert (facts["energy_bills"], facts["network_bills"], facts["documents"]) == (1, 1, 2)

    # Both tenants' values change. The newcomer has had no bill, so there is none to correct.
    late = (f"leaves,2026-06-{day}T09:00:00Z,PT1H,200,2026-07-20T00:00:00Z" for day in (10, 25))
    lake.ingest(write_files(tmp_path, measurements="\n".join([VALUES, *late])))
    lake.correct("august", until=AUGUST, parties=["supplier-1", "supplier-2"])
    corrected = "SELECT customer_id, delta_kwh FROM customer_corrections WHERE metering_point_id = 'leaves'"
    assert lines(lake, corrected) == ["customer-leaves,100"]
    assert lake.bill(JUNE, as_of=AUGUST, contracts="leaves/2026-06-16").facts["corrections_to_take_back"] == 0
    assert lake.bill(JUNE, as_of=AUGUST, contracts="leaves/2010-01-01").facts["corrections_to_take_back"] == 1


@pytest.mark.slow
def test_bills_that_are_not_complete_are_left_out_and_their_earlier_bills_stay(unbilled, tmp_path):
    lake = unbilled
    hours = (f"2026-06-{day:02}T{hour:02}:00:00+03:00" for day in range(1, 31) for hour in range(24))
    whole = (f"steady,{hour},PT1H,1,2026-07-01T09:00:00Z" for hour in hours)
    lake.ingest(write_files(tmp_path, measurements="\n".join([VALUES, *whole])))
    lake.bill(JUNE, as_of=JULY, points="corrected", name="early")

    summary = lake.bill(JUNE, as_of=AUGUST, complete_only=True, name="complete")
    assert [summary.facts[name] for name in ("documents", "left_out", "cancellations")] == [2, 7, 0]
    assert "Left out 7 bills as not complete: cancelled/2010-01-01 (energy), " in str(summary)
    assert lines(lake, "SELECT kind, count(*) FROM left_out_bills GROUP BY kind") == ["energy,4", "network,3"]
    assert lines(lake, "SELECT run, customer_id, kwh FROM energy_bills") == [
        "complete,customer-steady,720",
        "early,customer-corrected,100",
    ]
    # The billing saw the change and did not bill it, so it is still corrected against the early bill.
    lake.correct("august", until=AUGUST)
    assert lines(lake, "SELECT part, delta_kwh FROM customer_corrections") == ["energy,200", "network,200"]
    assert all(lake.verify(run).facts["verified"] for run in ("complete", "august"))


@pytest.mark.slow
def test_a_mended_supplier_s_bill_cancels_the_wrong_one_and_no_withdrawal_breaks_the_chain(unbilled, tmp_path):
    lake = unbilled
    lake.bill(JUNE, as_of=JULY, parties="supplier-1", name="first")
    lake.bill(JUNE, as_of=JULY, parties="dso-1", name="network")
    mended = "steady/2010-01-01,steady,supplier-3,customer-steady,2010-01-01,fixed,2026-07-13T00:00:00Z"
    lake.ingest(write_files(tmp_path, contracts=f"{CONTRACTS}\n{mended}"))
    lake.bill(JUNE, as_of=AUGUST, parties="supplier-3", name="mended")
    own = "customer_id = 'customer-steady'"
    sent = "SELECT sender_id, kind, gross_eur FROM documents WHERE contract_id = 'steady/2010-01-01'"
    assert lines(lake, f"SELECT supplier_id FROM energy_bills WHERE {own}") == ["supplier-3"]
    assert lines(lake, sent) == ["supplier-1,bill,16.32", "supplier-1,cancellation,-16.32", "supplier-3,bill,16.32"]

    with pytest.raises(Refusal, match="First withdraw mended"):
        lake.withdraw("first", "wrong")
    lake.withdraw("network", "it shares no bill with the later one")
    assert "only for what has not been sent" in str(lake.withdraw("mended", "wrong"))
    assert lines(lake, f"SELECT supplier_id FROM energy_bills WHERE {own}") == ["supplier-1"]
    assert lines(lake, sent) == ["supplier-1,bill,16.32"]


@pytest.mark.slow
def test_drafts_keep_apart_go_stale_and_can_be_discarded(unbilled, spark):
    lake = unbilled
    racer = Job(Store(spark, lake.location), load_conf())  # it looked at the journal before the first draft was made
    first = lake.bill(JUNE, as_of=JULY, parties="supplier-1", draft=True).facts["run"]
    limits = {"parties": ["supplier-2"], "points": [], "contracts": [], "complete_only": False}
    second = bill(racer, JUNE, as_of=parse_instant(JULY), **limits, name=None, draft=True).facts["run"]
    whole = lake.bill(JUNE, as_of=JULY, draft=True).facts["run"]
    assert (first, second, whole) == ("bill-2026-06-1", "bill-2026-06-2", "bill-2026-06-3")

    lake.publish(first)
    assert lines(lake, "SELECT DISTINCT sender_id FROM documents") == ["supplier-1"]
    with pytest.raises(Refusal, match=f"run {first} has been published. Make the draft again"):
        lake.publish(whole)
    lake.publish(second)

    assert lake.bill(JUNE, as_of=JULY, draft=True).facts["run"] == whole
    assert lines(lake, "SELECT DISTINCT stands, number IS NULL FROM draft_energy_bills") == ["true,false"]
    assert lines(lake, "SELECT DISTINCT sender_id, number FROM draft_documents") == ["dso-1,"]
    lake.discard(whole)
    assert lines(lake, "SELECT run FROM draft_runs") == []
    for refused, said in ((lake.publish, "has no draft"), (lake.discard, "has no draft")):
        with pytest.raises(Refusal, match=said):
            refused(whole)
    with pytest.raises(Refusal, match="is published"):
        lake.discard(first)
    assert lake.nightly().facts["removed_attempts"] == 2
    assert lake.verify().facts["rows"]["bills"] == 5


@pytest.mark.slow
def test_a_draft_may_look_ahead_but_is_never_published(unbilled):
    unbilled.bill(JUNE, as_of="2199-01-01T00:00Z", name="bills", draft=True)
    unbilled.correct("corrections", until="2199-01-01T00:00Z", draft=True)
    for name in ("bills", "corrections"):
        with pytest.raises(Refusal, match="made before its cutoff"):
            unbilled.publish(name)


@pytest.mark.slow
def test_altered_rows_are_not_published(unbilled, spark):
    lake, store = unbilled, Store(spark, unbilled.location)

    def refused(name, table, change, undo, where, said):
        attempt = Job(store, load_conf()).journal.draft(name).attempt
        update = f"UPDATE {{table}} SET %s WHERE attempt = {attempt} AND {where}"
        store.execute(table, update % change)
        with pytest.raises(Refusal, match=f"fails its own checks.*{said}"):
            lake.publish(name)
        store.execute(table, update % undo)

    lake.bill(JUNE, as_of=JULY)
    lake.correct("august", until=AUGUST, draft=True)
    amount, ground = "amount = amount * %d", "ground = '%s'"
    refused("august", CORRECTIONS, amount % -1, amount % -1, "dataset = 'postings'", "not the sum of its postings")
    refused("august", CORRECTIONS, ground % "over_three_years", ground % "current", "part = 'energy'", "charges for an")
    lake.publish("august")

    lake.bill(JUNE, as_of=AUGUST, name="again", draft=True)
    margin, ordinal, issuer = "margin_eur = %d", "ordinal = ordinal + %d", "issued_in = issued_in + %d"
    refused("again", BILLS, margin % 1, margin % 0, "dataset = 'energy'", "not the sum of its lines")
    refused("again", BILLS, ordinal % 1, ordinal % -1, "sender_id = 'dso-1'", "dso-1 are not numbered once each")
    refused("again", BILLS, issuer % 1, issuer % -1, "subject = 'network'", "neither stands nor is cancelled")
    assert lake.publish("again").facts["documents"] == 4
