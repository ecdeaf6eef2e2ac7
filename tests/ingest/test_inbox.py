import os

from tests.ingest.loading import AREAS, job_on, rows, write
from vartti.config.load import load_conf
from vartti.ingest.inbox import take_inbox
from vartti.ingest.void import void
from vartti.market.datasets import GRID_AREAS

UNDATED = "metering_point_id,start,resolution,kwh"


def test_each_sender_makes_a_load_of_its_new_files_and_holds_up_no_other(store, tmp_path):
    inbox = tmp_path / "inbox"

    def night():
        summary = take_inbox(store, load_conf(), str(inbox))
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
