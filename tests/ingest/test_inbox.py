import os

import pytest

from tests.ingest.loading import AREAS, job_on, rows, write
from vartti.ingest.inbox import Inbox
from vartti.ingest.void import void
from vartti.market.datasets import GRID_AREAS

UNDATED = "metering_point_id,start,resolution,kwh"


def test_each_sender_makes_a_load_of_its_new_files_and_holds_up_no_other(store, tmp_path):
    inbox = tmp_path / "inbox"

    def night():
        summary = Inbox(job_on(store)).take(str(inbox))
        return summary, [(load["sender"], load["rows"]) for load in summary.facts["loads"]]

    broken = write(inbox / "a" / "broken.csv", "nothing", "useful")
    values = write(inbox / "b" / "may" / "values.csv", UNDATED, "p,2024-05-10T09:00:00Z,PT15M,1")
    areas = write(inbox / "grid_areas.csv", AREAS, "north,2020-01-01,old")
    summary, loads = night()
    assert loads == [("(loose files)", 1), ("b", 1)]
    assert [each["sender"] for each in summary.facts["refused"]] == ["a"]
    assert "broken.csv" in summary.warnings[0]
    job = job_on(store)
    assert [part.late for part in job.journal.loads[1].written] == [True]

    void(job, "2", "a test")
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
    of_a = [("a", "by-hand.csv", "loaded", 1), ("a", "copy.csv", "skipped", 1)]
    of_b = [("b", "broken.csv", "refused", None), ("b", "grid_areas.csv", "refused", None)]
    assert files() == [*of_a, *of_b, ("c", "c", "refused", None)]
    messages = dict(rows(lake.view("inbox_files").where("sender <> 'c'"), "outcome", "message"))
    assert messages["skipped"] == "Its rows are already in load 1." and "broken.csv" in messages["refused"]

    broken.unlink()
    dangling.unlink()
    before = copy.stat()
    copy.write_bytes(b"?" * before.st_size)  # would be refused, if it were opened
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert lake.nightly(inbox).facts["inbox"]["refused"] == []
    assert files() == [*of_a, ("b", "broken.csv", "refused", None), ("b", "grid_areas.csv", "loaded", 2)]
