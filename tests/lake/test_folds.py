"""A journal that is read by its folds gives what it gives when read whole."""

import re
from unittest.mock import patch

import pytest

from tests.durability.script import ANN_HAS_LEFT
from tests.ingest.loading import LATE, VALUES, job_on, trusting, value, write
from tests.rules.billing.kernels import Small, write_files
from vartti import Refusal
from vartti.lake import folds, journal_table
from vartti.lake.entries import Entry, Load
from vartti.lake.journal import Journal
from vartti.lake.loads import Loads
from vartti.lake.store import Store
from vartti.lake.tables.inputs import JOURNAL, VERSIONS


def journal_of(*closings):
    """Each closing is a kind and its details, and follows its own start."""
    entries = []
    for kind, details in closings:
        attempt, loads = len(entries) + 1, sum(entry.kind == "load" for entry in entries)
        entries.append(Entry(attempt, "start", 0, "", 2, attempt, None, {}))
        entries.append(Entry(attempt + 1, kind, 0, "", 2, attempt, details.get("name"), {"load": loads + 1, **details}))
    return Journal(entries)


def on_days(first, last):
    return "load", {"partitions": [["2024-05", True, 3, first, last]], "stored_rows": {"versions": 3}, "rows": 5}


def test_a_fold_holds_what_its_loads_hold_and_keeps_the_gaps_between_their_days():
    journal = journal_of(("load", {}), *(on_days(day, day + 1) for day in (1, 2, 3, 4, 5, 6, 10, 11)))
    (fold,) = folds.new_folds(journal)
    folded, whole = Loads([Load.of(journal.entries[-1]._replace(details=fold))]), Loads(journal.loads[1:])
    assert (folded.numbers, folded.total, folded.measured_spans()) == (whole.numbers, 8, [(1, 7), (10, 12)])
    assert (fold["stored_rows"], fold["rows"], folded[0].label) == ({"versions": 24}, 40, "loads 2 to 9")
    assert dict(folded.labels()) == dict(whole.labels())
    assert [(one.attempt, one.label) for one in map(folded.numbered, (2, 9))] == [(3, "load 2"), (17, "load 9")]


@pytest.mark.parametrize("between", [("load", {"as_settled": True}), ("void", {}), ("draft", {})])
def test_no_fold_reaches_over_anything_but_plain_loads(between):
    journal = journal_of(("load", {}), *[on_days(1, 1)] * 9, between, *[on_days(1, 1)] * 7)
    assert [len(fold["folded"]) for fold in folds.new_folds(journal)] == [9]


def test_a_stream_s_loads_fold_and_the_fold_keeps_neither_names_nor_batches():
    stream = [("load", {"name": f"Aapeli {nth}", "batch": f"stream-{nth}"}) for nth in range(5)]
    (fold,) = folds.new_folds(journal_of(("load", {}), *stream, ("inbox", {}), *stream))
    assert len(fold["folded"]) == 10 and not re.search("Aapeli|stream", str(fold))


@pytest.mark.parametrize(("viewpoint", "is_cut"), [(3, False), (4, True), (17, True), (18, False)])
def test_a_fold_is_cut_by_a_run_that_saw_only_some_of_it(viewpoint, is_cut):
    journal = journal_of(("load", {}), *[on_days(1, 1)] * 8)
    night = Entry(20, "nightly", 0, "", 2, 19, None, {"folds": folds.new_folds(journal)})
    run = Entry(22, "draft", 0, "", 2, 21, "run", {"viewpoint": viewpoint})
    assert bool(folds.cut_by([run], folds.recorded_folds([night]))) == is_cut


def folding():
    return patch.object(journal_table, "READ_WHOLE_UP_TO", 3)


@pytest.mark.slow
def test_commands_say_the_same_and_notice_losses_and_voids(case_lake, tmp_path, spark):
    lake = case_lake("communities", tmp_path)
    store = Store(spark, lake.location)
    (point,) = lake.sql("SELECT min(metering_point_id) FROM postings").first()
    for sender in range(9):
        write(tmp_path / "inbox" / f"{sender}" / "a.csv", VALUES, value(point, f"1{sender}:00", 5, registered_at=LATE))
    lake.ingest(write(tmp_path / "senders.csv", trusting(*range(9))), name="senders")
    first = lake.nightly(tmp_path / "inbox").facts["inbox"]["loads"][0]["load"]

    def said():
        summaries = [
            lake.status(),
            lake.explain(point, "2024-05-10"),
            lake.ingest(tmp_path / "inbox" / "3"),
            lake.settle(cutoff="2025-01-01T00:00:00Z", name="next", draft=True),
            lake.export(changes_since=str(first + 1), out=tmp_path / "out"),
            lake.report(out=tmp_path / "report"),
        ]
        return [re.sub(r"20(2[6-9]|[3-9]\d)-[-\d]+[T ][\d:.]+", "", str(summary)) for summary in summaries]

    said()
    whole = said()
    with folding():
        job = job_on(store)
        assert [fold.label for fold in job.journal.folds] == [f"loads {first - 1} to {first + 8}"]
        assert said() == whole
        assert lake.verify().facts["verified"]

        lost = job.journal.folds[0].attempts[3]
        store.delete_attempts(VERSIONS, [lost])
        with pytest.raises(Refusal, match=f"8 rows of loads {first - 1} to {first + 8}, which wrote 9"):
            lake.explain(point, "2024-05-10")
        store.execute(VERSIONS, f"RESTORE {{table}} TO VERSION AS OF {version_of(store, VERSIONS) - 1}")

        lake.void(first + 2, "wrong")
        for journal in job.next().journal, job_on(store).journal:
            assert (job.journal.loads.numbers.keys() - journal.loads.numbers.keys(), journal.folds) == ({lost}, [])
        store.execute(JOURNAL, f"DELETE FROM {{table}} WHERE number = {lost}")
        with pytest.raises(Refusal, match="has a gap"):
            lake.status()


@pytest.mark.slow
def test_a_folded_load_is_still_known_by_its_name_and_its_batch(lake, tmp_path):
    def sent(kwh):
        return write(tmp_path / f"{kwh}.csv", VALUES, value("home", "10:00", kwh, registered_at=LATE))

    lake.ingest(write_files(tmp_path, **Small.START | {"contracts": ANN_HAS_LEFT}, parties="party_id,name\nann,Aapeli"))
    for nth in range(8):
        lake.ingest(sent(nth), name=f"Aapeli's {nth}", batch=nth)
    lake.nightly()
    with folding():
        assert len(job_on(Store(lake.spark, lake.location)).journal.folds) == 1
        assert "already in load 5 (Aapeli's 3)" in str(lake.ingest(sent(20), batch=3))
        with pytest.raises(Refusal, match="belongs to load 5"):
            lake.ingest(sent(20), name="Aapeli's 3")
        assert "Aapeli's 3" in str(lake.explain("home", "2024-05-10").facts)
        assert "after load 5" in lake.export(changes_since="Aapeli's 3", out=tmp_path / "out").headline
        lake.erase("ann", "asked", yes=True)
    assert "Aapeli" not in str(lake.spark.read.format("delta").load(f"{lake.location}/journal").collect())


def version_of(store, table):
    return store.spark.sql(f"DESCRIBE HISTORY {store.address(table)} LIMIT 1").first()["version"]
