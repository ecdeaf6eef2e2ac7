import os
import shutil

import pytest

from tests.durability.commits import ON_PURPOSE, failing_at
from tests.ingest.loading import AREAS, CONTRACTS, ON_TIME, PRICES, VALUES, job_on, load, rows, trusting, value, write
from vartti.ingest.inbox import Inbox
from vartti.ingest.void import void
from vartti.lake.store import Store
from vartti.market.datasets import CONTRACTS as CONTRACT_ROWS
from vartti.market.datasets import GRID_AREAS

UNDATED = "metering_point_id,start,resolution,kwh"


@pytest.fixture(autouse=True)
def trusted_senders(spark, made_once, tmp_path):
    """Each test's lake starts with load 1, which lets its senders send anything."""

    def make(folder):
        load(Store(spark, folder), write(folder.parent / "senders.csv", trusting(*"abcdef")))

    shutil.copytree(made_once("trusting", make)[0], tmp_path / "lake")


@pytest.mark.slow
def test_each_sender_makes_a_load_of_its_new_files_and_holds_up_no_other(store, tmp_path):
    inbox = tmp_path / "inbox"

    def night():
        summary = Inbox(job_on(store)).take(str(inbox))
        return summary, [(one["sender"], one["rows"]) for one in summary.facts["loads"]]

    broken = write(inbox / "a" / "broken.csv", "nothing", "useful")
    values = write(inbox / "b" / "may" / "values.csv", UNDATED, "p,2024-05-10T09:00:00Z,PT15M,1")
    areas = write(inbox / "grid_areas.csv", AREAS, "north,2020-01-01,old")
    summary, loads = night()
    assert loads == [("(loose files)", 1), ("b", 1)]
    assert [each["sender"] for each in summary.facts["refused"]] == ["a"]
    assert "broken.csv" in summary.warnings[0]
    job = job_on(store)
    assert [part.late for part in job.journal.loads[2].written] == [True]

    void(job, "3", "a test")
    broken.unlink()
    write(inbox / "a" / "grid_areas.csv", AREAS, "north,2020-01-01,new")
    values.rename(values.with_name("renamed.csv"))
    assert night()[1] == [("a", 1)]

    os.utime(areas, (0, 0))
    assert night()[1] == []
    assert rows(job_on(store).viewpoint.current(GRID_AREAS), "dso_id") == [("new",)]

    write(inbox / "a" / "grid_areas.csv", AREAS, "north,2020-01-01,old")
    assert night()[1] == [("a", 1)]


@pytest.mark.slow
def test_the_view_tells_what_became_of_each_file_and_none_that_is_done_with_is_opened_again(lake, tmp_path):
    inbox, row = tmp_path / "inbox", "p,2024-05-10T09:00:00Z,PT15M,1"

    def files():
        return rows(
            lake.sql("SELECT sender, substring_index(path, '/', -1) AS name, outcome, load FROM inbox_files"), "*"
        )

    lake.ingest(write(inbox / "a" / "by-hand.csv", UNDATED, row), registered_at="2024-05-11T00:00:00Z")
    copy = write(inbox / "a" / "copy.csv", UNDATED, row)
    write(inbox / "b" / "grid_areas.csv", AREAS, "north,2020-01-01,dso")
    broken = write(inbox / "b" / "broken.csv", "nothing", "useful")
    (dangling := inbox / "c" / "gone.csv").parent.mkdir()
    dangling.symlink_to(tmp_path / "nothing")
    lake.nightly(inbox)
    of_a = [("a", "by-hand.csv", "loaded", 2), ("a", "copy.csv", "skipped", 2)]
    of_b = [("b", "broken.csv", "refused", None), ("b", "grid_areas.csv", "refused", None)]
    assert files() == [*of_a, *of_b, ("c", "c", "refused", None)]
    messages = dict(rows(lake.view("inbox_files").where("sender <> 'c'"), "outcome", "message"))
    assert messages["skipped"] == "Its rows are already in load 2." and "broken.csv" in messages["refused"]

    broken.unlink()
    dangling.unlink()
    before = copy.stat()
    copy.write_bytes(b"?" * before.st_size)  # would be refused, if it were opened
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert lake.nightly(inbox).facts["inbox"]["refused"] == []
    assert files() == [*of_a, ("b", "broken.csv", "refused", None), ("b", "grid_areas.csv", "loaded", 3)]


def test_senders_share_a_pass_and_each_gets_what_it_would_have_got_alone(store, tmp_path):
    def send(sender, *lines, name="values.csv"):
        write(tmp_path / "inbox" / sender / name, *lines)

    good = [value("p", f"{hour:02}:00", 1, "PT1H") for hour in range(1, 21)]
    send("a", VALUES, value("x", "09:00", 1))
    send("a", CONTRACTS, f"c1,x,s,k,2020-01-01,{ON_TIME}", name="contracts.csv")
    send("b", VALUES, value("x", "09:00", 2000))  # a's key, which is no clash between two loads
    send("c", VALUES, *good, value("q", "09:00", 1), value("q", "09:00", 2))
    send("d", VALUES, value("y", "09:00", -1))
    send("d", CONTRACTS, f"c2,y,s,k,2020-01-01,{ON_TIME}", name="contracts.csv")
    send("e", VALUES, *good[1:], value("z", "09:00", "", quality="missing"))
    send("e", CONTRACTS, f"c1,z,s,k,2020-01-01,{ON_TIME}", f"c2,z,s,k,2021-01-01,{ON_TIME}", name="contracts.csv")
    send("f", VALUES, value("x", "09:00", 1))
    summary = Inbox(job_on(store, max_bad_rows_pct=10)).take(str(tmp_path / "inbox"))

    loads = [(one["sender"], one["load"], one["rows"], one["quarantined"]) for one in summary.facts["loads"]]
    assert loads == [("a", 2, 2, 0), ("b", 3, 1, 0), ("c", 4, 20, 2), ("e", 5, 21, 1)]
    assert [each["sender"] for each in summary.facts["refused"]] == ["d"]
    assert [warning[:2] for warning in summary.warnings if "1,000 times" in warning] == ["b:"]
    job = job_on(store)
    assert len({one.entry.at for one in job.journal.loads[1:]}) == 1
    assert job.audit.verify().facts["stray_rows"] == 0
    contracts = rows(job.viewpoint.current(CONTRACT_ROWS), "contract_id", "metering_point_id", "load")
    assert contracts == [("c1", "x", 2), ("c2", "z", 5)]
    of_x = job.viewpoint.versions().where("metering_point_id = 'x'")
    assert rows(of_x, job.viewpoint.load_number, "micro_kwh") == [(2, [10**6]), (3, [2000 * 10**6])]


@pytest.mark.slow
def test_an_id_is_not_taken_by_a_sender_that_is_refused(store, tmp_path):
    write(tmp_path / "inbox" / "a" / "contracts.csv", CONTRACTS, f"c,x,s,k,2020-01-01,{ON_TIME}", "d,x,s,k,never,")
    write(tmp_path / "inbox" / "b" / "contracts.csv", CONTRACTS, f"c,y,s,k,2020-01-01,{ON_TIME}")
    facts = Inbox(job_on(store)).take(str(tmp_path / "inbox")).facts
    assert [[each["sender"] for each in facts[outcome]] for outcome in ("refused", "loads")] == [["a"], ["b"]]


@pytest.mark.slow
def test_what_an_overtaken_pass_wrote_never_counts(store, tmp_path):
    inbox, price = tmp_path / "inbox", "2024-05-10T09:00:00Z,PT1H,"
    write(inbox / "a" / "prices.csv", PRICES, f"{price}10")
    for sender, point in ("a", "p"), ("b", "q"), ("c", "p"):
        write(inbox / sender / "values.csv", VALUES, value(point, "09:00", 1))
    taking = Inbox(job_on(store))
    load(store, write(tmp_path / "prices.csv", PRICES, f"{price}20"))
    assert [each["sender"] for each in taking.take(str(inbox)).facts["loads"]] == ["b", "c"]
    viewpoint = job_on(store).viewpoint
    assert rows(viewpoint.versions(), viewpoint.load_number, "metering_point_id") == [(3, "q"), (4, "p")]


@pytest.mark.slow
def test_a_failure_that_names_no_sender_and_prices_that_differ_hold_up_nobody_else(store, spark, tmp_path):
    inbox = tmp_path / "inbox"
    for sender, eur in ("a", 10), ("b", 20):
        write(inbox / sender / "prices.csv", PRICES, f"2024-05-10T09:00:00Z,PT1H,{eur}")
    write(inbox / "d" / "values.csv", VALUES, value("p", "09:00", 1))
    spark.read.csv(str(inbox / "d"), header=True).write.format("delta").save(str(inbox / "c"))
    for file in (inbox / "c").glob("*.parquet"):
        file.write_bytes(b"cut short")
    summary = Inbox(job_on(store)).take(str(inbox))
    assert [one["sender"] for one in summary.facts["loads"]] == ["a", "d"]
    reasons = {each["sender"]: each["reason"] for each in summary.facts["refused"]}
    assert list(reasons) == ["b", "c"] and "differ from the stored" in reasons["b"]


@pytest.mark.slow
def test_a_load_that_was_committed_in_spite_of_an_error_is_not_called_refused(store, tmp_path):
    write(tmp_path / "inbox" / "a" / "values.csv", VALUES, value("p", "09:00", 1))
    with failing_at("journal", 1, after=True), pytest.raises(OSError, match=ON_PURPOSE):
        Inbox(job_on(store)).take(str(tmp_path / "inbox"))
    (next_night := Inbox(job_on(store))).take(str(tmp_path / "inbox"))
    assert [(row["outcome"], row["load"]) for row in next_night.files.rows] == [("loaded", 2)]
