import zipfile
from pathlib import Path

import pytest

from tests.ingest.loading import AREAS, CONTRACTS, LATE, ON_TIME, PRICES, VALUES, job_on, load, rows, value, write
from vartti.common.errors import Refusal, WrongCall
from vartti.ingest.load import ingest
from vartti.ingest.options import LoadOptions
from vartti.ingest.screening import deduplicate
from vartti.ingest.staging import scan
from vartti.ingest.void import void
from vartti.lake.tables.inputs import FINDINGS, QUARANTINE
from vartti.market import datasets
from vartti.market.calendar import AS_SETTLED, QUARTER, day_at, instant_text, midnight, now, parse_day, parse_instant

DAY = parse_day("2024-05-10")
LENIENT = {"max_bad_rows_pct": 60}


def test_a_messy_folder_loads_its_good_rows_and_keeps_the_bad_as_they_came(store, tmp_path):
    folder = tmp_path / "in [1] {ä*} 100%"
    write(folder / "README.md", "Not data")
    write(folder / ".hidden" / "junk.csv", "Not data")
    first = [value("a", "09:00", "0.1"), value("a", "10:00", 4, "PT1H"), value("a", "09:15", "-1")]
    write(folder / "values 1.csv", VALUES, *first, value("a", "09:00", 100, registered_at=LATE))
    second = [value("a", "09:00", "0.100"), value("a", "10:00", "4.000001", "PT1H"), value("a", "09:30", 5)]
    future = value("a", "12:00", 1, registered_at="2096-01-01T00:00:00Z")
    write(folder / "_values 12:00.csv", VALUES, *second, future)
    contracts = [f"c1,a,s,x,2020-01-01,{ON_TIME}"] * 2 + [f"c1,b,s,x,2020-01-01,{LATE}"]
    contracts += [f"c2,a,{supplier},x,2021-01-01,{ON_TIME}" for supplier in "st"]
    points = "metering_point_id,first_day,grid_area_id,kind,fuse_a,paired_point_id,registered_at"
    with zipfile.ZipFile(folder / "master.zip", "w") as archive:
        archive.writestr("contracts.csv", "\n".join([CONTRACTS, *contracts]))
        archive.writestr("metering_points.csv", f"{points}\na,2020-01-01,north,production,35,b,{ON_TIME}")
    write(folder / "deeper" / "grid_areas.csv", AREAS, "south,2020-01-01,d", "x,2020-01-01,d", "x,2020-01-01,e")

    with pytest.raises(Refusal, match=r"9 of 17 rows are bad.* 5 %.*_values 12:00.csv, line 3.*a,2024-05-10T10"):
        load(store, folder)
    assert not Path(store.location).exists()
    summary = load(store, folder, conf=LENIENT, name="messy")

    viewpoint = job_on(store).viewpoint
    (entry,) = viewpoint.loads
    assert (summary.facts["load"], summary.facts["rows"], summary.facts["quarantined"]) == (1, 8, 9)
    assert (entry.load, entry.files, entry.rows, entry.quarantined, entry.entry.name) == (1, 5, 8, 9, "messy")
    assert entry.datasets == {"measurements": 4, "metering_points": 1, "contracts": 2, "grid_areas": 1}
    assert entry.written == [("2024-05", False, 1, DAY, DAY), ("2024-05", True, 1, DAY, DAY)]
    assert (entry.grid_areas, entry.links) == (["north", "south"], True)
    assert rows(viewpoint.versions(), "late", "first_quarter", "qualities", "micro_kwh", "stated_at") == [
        (False, 48, "404", [100_000, 0, 5_000_000], None),
        (True, 48, "4", [100_000_000], None),
    ]
    stored = viewpoint.records(datasets.CONTRACTS, datasets.GRID_AREAS)
    assert rows(stored, "contract_id", "metering_point_id", "grid_area_id", "registered_at", "cancelled") == [
        ("c1", "a", None, parse_instant(ON_TIME), False),
        (None, None, "south", None, False),
    ]
    bad = {
        (file.removeprefix(f"{folder}/"), line): (row, reason)
        for file, line, row, reason in rows(viewpoint.loaded(QUARANTINE), "file", "line", "row", "reason")
    }
    expected = {
        ("values 1.csv", 3): (first[1], "same key"),
        ("values 1.csv", 4): (first[2], "kwh"),
        ("_values 12:00.csv", 3): (second[1], "same key"),
        ("_values 12:00.csv", 5): (future, "future"),
        ("master.zip/contracts.csv", 4): (contracts[2], "c1 belongs to the point a"),
        ("master.zip/contracts.csv", 5): (contracts[3], "same key"),
        ("master.zip/contracts.csv", 6): (contracts[4], "same key"),
        ("deeper/grid_areas.csv", 3): ("x,2020-01-01,d", "same key"),
        ("deeper/grid_areas.csv", 4): ("x,2020-01-01,e", "same key"),
    }
    assert bad.keys() == expected.keys()
    assert all(bad[place][0] == row and words in bad[place][1] for place, (row, words) in expected.items())
    assert rows(viewpoint.loaded(FINDINGS), "check", "subject_id", "first_day") == [
        ("beyond_fuse", "a", DAY),
        ("invalid_id", "a", None),
        ("thousandfold_correction", "a", DAY),
    ]
    assert "100.000000 kWh in a quarter is more than a fuse of 3 × 35 A" in str(summary)

    assert load(store, folder, conf=LENIENT).facts["skipped_files"] == 5
    gone = write(tmp_path / "gone.csv", VALUES, value("a", "09:30", "", registered_at=LATE), value("a", "11:00", 7))
    printed = str(load(store, gone, dry_run=True))
    assert (
        "would load 2 rows" in printed
        and "newer missing replaces" in printed
        and "7.000000 kWh in a quarter" in printed
    )
    assert job_on(store).journal.number == 2


def test_what_is_known_is_skipped_and_what_contradicts_it_is_refused(store, tmp_path):
    folder = tmp_path / "first"
    areas = write(folder / "grid_areas.csv", AREAS, "north,2020-01-01,old")
    write(folder / "prices.csv", PRICES, "2024-05-10T09:00:00Z,PT1H,10")
    write(folder / "contracts.csv", CONTRACTS, f"c1,a,s,x,2020-01-01,{ON_TIME}")
    load(store, folder, name="first", batch="7")

    sold = write(tmp_path / "grid_areas-2.csv", AREAS, "north,2020-01-01,new")
    assert load(store, sold, batch="7").facts["load"] is None
    with pytest.raises(Refusal, match="name first belongs to load 1"):
        load(store, sold, name="first")
    assert load(store, areas, again=True, dry_run=True).facts["rows"] == 1
    quarters = [f"2024-05-10T09:{minute}:00Z,PT15M,10.00" for minute in ("00", "15", "30")]
    dearer = write(tmp_path / "prices-2.csv", PRICES, *quarters, "2024-05-10T09:45:00Z,PT15M,11")
    with pytest.raises(Refusal, match=r"in 1 quarter, on 2024-05-10.*09:45:00Z, is 11.00 .* 10.00 .*--replace"):
        load(store, dearer)
    assert "Replaced the stored price of 1 quarter" in str(load(store, dearer, sold, replace=True))

    back = load(store, folder)
    assert (back.facts["datasets"], back.facts["skipped_files"]) == ({"grid_areas": 1}, 2)
    reused = write(
        tmp_path / "contracts-2.csv", CONTRACTS, f"c1,b,s,x,2020-01-01,{LATE}", f"c2,b,s,x,2020-01-01,{LATE}"
    )
    with pytest.raises(Refusal, match=r"--strict allows none.*line 2: The id c1 belongs to the point a"):
        load(store, reused, conf=LENIENT, strict=True)

    assert "1 row of master data" in void(job_on(store), "first", "a test").warnings[0]
    job = job_on(store)
    entry = job.journal.entries[-1]
    assert (entry.kind, entry.attempt, entry.name, entry.details["reason"]) == ("void", 1, "first", "a test")
    assert "already void" in void(job, "1", "again").headline
    with pytest.raises(Refusal, match="no load 9"):
        void(job, "9", "a slip")
    assert load(store, reused, name="first", batch="7", strict=True, dry_run=True).facts["rows"] == 2


def test_undated_rows_need_a_time_once_their_days_have_closed(store, tmp_path):
    header = "metering_point_id,start,resolution,kwh"
    last_closed = day_at(now()) - 12
    closed = write(tmp_path / "closed.csv", header, f"a,{instant_text(midnight(last_closed + 1) - QUARTER)},PT15M,1")
    still_open = write(tmp_path / "open.csv", header, f"a,{instant_text(midnight(last_closed + 1))},PT15M,1")
    master = write(tmp_path / "balance_suppliers.csv", "metering_point_id,first_day,supplier_id", "a,2020-01-01,s")
    for file in (closed, master):
        with pytest.raises(Refusal, match=rf"{file.name}.*--registered-at.*--as-settled"):
            load(store, file, still_open)
    assert "Registered now: 1 row" in str(load(store, still_open, dry_run=True))

    history = write(tmp_path / "old.csv", VALUES, value("b", "09:00", 1), value("b", "09:00", 2, registered_at=LATE))
    areas = write(tmp_path / "grid_areas.csv", AREAS, "north,2020-01-01,d")
    assert load(store, closed, master, history, areas, as_settled=True).facts["stated_late"] == 1

    viewpoint = job_on(store).viewpoint
    assert viewpoint.loads[0].as_settled
    assert rows(viewpoint.versions(), "metering_point_id", "micro_kwh", "registered_at", "stated_at", "late") == [
        ("a", [1_000_000], AS_SETTLED, None, False),
        ("b", [1_000_000], AS_SETTLED, parse_instant(ON_TIME), False),
        ("b", [2_000_000], AS_SETTLED, parse_instant(LATE), False),
    ]
    assert rows(viewpoint.records(datasets.BALANCE_SUPPLIERS, datasets.GRID_AREAS), "dataset", "registered_at") == [
        ("balance_suppliers", AS_SETTLED),
        ("grid_areas", None),
    ]


@pytest.mark.parametrize("by_python", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_split_file_gives_what_a_whole_one_would(by_python, store, spark, tmp_path, monkeypatch):
    starts = [instant_text(midnight(DAY) + quarter * QUARTER) for quarter in range(192)]
    lines = [f"p{point},{start},PT15M,{point}.5,ok,{LATE}" for start in starts for point in range(10)]
    lines[1000], lines[1500] = "", lines[1500].replace(".5", "x")
    lines.append(lines[0].replace(".5", ".6"))
    file = write(tmp_path / "big [1].csv", "A title", VALUES, *lines)
    with monkeypatch.context() as patch:
        patch.setattr(scan, "SPLIT_FROM_BYTES", 1)
        patch.setattr(scan, "PIECE_BYTES", 10_000)
        patch.setattr(scan, "python_can_open", lambda spark, file: by_python)
        patch.setitem(deduplicate.ROWS_A_TASK, "values", 1000)
        spark.conf.set("spark.sql.files.maxPartitionBytes", "40000")
        try:
            assert load(store, file).facts["rows"] == 1917
        finally:
            spark.conf.unset("spark.sql.files.maxPartitionBytes")

    viewpoint = job_on(store).viewpoint
    assert set(rows(viewpoint.loaded(QUARANTINE), "line", "row")) == {(n + 3, lines[n]) for n in (0, 1500, 1920)}
    versions = rows(viewpoint.versions(), "metering_point_id", "micro_kwh")
    assert len(versions) == 20
    assert sum(sum(micro_kwh) for _, micro_kwh in versions) == 192 * 50_000_000 - 3 * 500_000
    assert load(store, file).facts["skipped_files"] == 1


def test_a_load_that_another_overtakes_is_checked_again(store, tmp_path):
    cheap, dear = (write(tmp_path / f"prices-{n}.csv", PRICES, f"2024-05-10T09:00:00Z,PT1H,{n}") for n in (1, 2))
    areas = write(tmp_path / "grid_areas.csv", AREAS, "north,2020-01-01,d")
    unrelated, twin, contrary = (job_on(store) for _ in range(3))
    load(store, cheap)
    assert ingest(unrelated, [areas], LoadOptions()).facts["load"] == 2
    assert ingest(twin, [areas], LoadOptions()).facts["load"] is None
    with pytest.raises(Refusal, match="--replace"):
        ingest(contrary, [dear], LoadOptions())
    assert len(job_on(store).journal.all_loads) == 2


def test_calls_that_make_no_sense_are_refused_before_anything_is_written(store, tmp_path):
    (tmp_path / "bare").mkdir()
    feed = write(tmp_path / "feed.csv", f"{AREAS},_change_type", "north,2020-01-01,d,delete")
    for sources, options, kind, words in [
        ([], {}, WrongCall, "nothing to load"),
        ([feed], {"name": " "}, WrongCall, "--name is empty"),
        ([feed], {"registered_at": 2 * now()}, Refusal, "future"),
        ([tmp_path / "absent"], {}, Refusal, "absent is no file or folder"),
        ([tmp_path / "bare"], {}, Refusal, "no files in"),
        ([], {"table": "no_such_table"}, Refusal, "no_such_table cannot be read"),
        ([feed, write(tmp_path / "zero.csv")], {}, Refusal, "is a change feed.*1 other file"),
    ]:
        with pytest.raises(kind, match=words):
            load(store, *sources, **options)
    assert "No rows in" in str(load(store, write(tmp_path / "grid_areas.csv", AREAS)))
    assert not Path(store.location).exists()


@pytest.mark.slow
def test_as_settled_is_refused_only_where_there_are_postings(lake, tmp_path):
    values = value("a", "09:00", 1), value("a", "09:00", 2, registered_at=LATE)
    write(tmp_path / "in" / "measurements.csv", VALUES, *values)
    points = "metering_point_id,first_day,grid_area_id,kind,registered_at"
    write(tmp_path / "in" / "metering_points.csv", points, f"a,2020-01-01,north,consumption,{ON_TIME}")
    write(tmp_path / "in" / "contracts.csv", CONTRACTS, f"c1,a,s,x,2020-01-01,{ON_TIME}")
    write(tmp_path / "in" / "grid_areas.csv", AREAS, "north,2020-01-01,d")
    write(tmp_path / "in" / "prices.csv", PRICES, "2024-05-10T09:00:00Z,PT1H,10")
    lake.ingest(tmp_path / "in")
    lake.settle(period="2024-09-30")

    def as_settled(header, *lines):
        return lake.ingest(write(tmp_path / "more.csv", header, *lines), as_settled=True, dry_run=True)

    with pytest.raises(Refusal, match=r"postings.*a on 2024-05-10"):
        as_settled(VALUES, value("a", "15:00", 1))
    with pytest.raises(Refusal, match=r"postings.*a on 2024-05-10"):
        as_settled(CONTRACTS, f"c2,a,t,x,2024-05-10,{ON_TIME}")
    assert as_settled(VALUES, value("a", "21:00", 1), value("b", "09:00", 1)).facts["rows"] == 2
    assert as_settled(CONTRACTS, f"c2,a,t,x,2024-05-11,{ON_TIME}").facts["rows"] == 1
