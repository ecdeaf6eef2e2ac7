"""`ingest --inbox`: the inbox alone, between nights."""

from pathlib import Path
from unittest.mock import patch

import pytest

from tests.ingest.loading import VALUES, job_on, rows, trusting, value, write
from vartti import Lake, Refusal, WrongCall
from vartti.ingest.staging import stage


@pytest.mark.slow
def test_a_pass_loads_and_notes_files_and_the_night_goes_on_from_it(lake, tmp_path):
    inbox = tmp_path / "inbox"
    lake.ingest(write(tmp_path / "senders.csv", trusting("north", "south")))
    write(inbox / "north" / "a.csv", VALUES, value("home", "09:00", 1))
    broken = write(inbox / "south" / "a.csv", "nothing,known", "1,2")

    facts = lake.ingest(inbox=inbox).facts
    assert [[part["sender"] for part in facts[name]] for name in ("loads", "refused")] == [["north"], ["south"]]
    assert rows(lake.view("inbox_files"), "sender", "outcome") == [("north", "loaded"), ("south", "refused")]
    status = lake.status().facts
    assert (status["refused_files"], status["last_nightly"]) == (1, None)

    broken.unlink()
    lake.ingest(inbox=inbox)
    journal = job_on(lake._store).journal
    assert journal.refused_files == 0 and journal.inbox_taken_at > journal.loads[-1].entry.at
    with patch.object(Path, "open", side_effect=Path.open, autospec=True) as opened:
        assert lake.ingest(inbox=inbox).headline == "The inbox gave no load."
    assert not [call for call in opened.call_args_list if inbox in call.args[0].parents]
    assert job_on(lake._store).journal.number == journal.number

    assert lake.nightly(inbox).facts["inbox"]["loads"] == []
    assert lake.status(strict=True).facts["loads"] == 2 and lake.verify().facts["rows"]["inbox_files"] == 2


@pytest.mark.parametrize("more", [{"name": "noon"}, {"dry_run": True}, {"table": "values"}])
def test_the_inbox_takes_no_other_flags(more):
    with pytest.raises(WrongCall, match="--inbox takes no"):
        Lake("lake").ingest(inbox="inbox", **more)


def test_an_input_that_the_executors_cannot_find_is_no_damage_to_the_lake(lake, tmp_path):
    file, collect_stats = write(tmp_path / "my values.csv", VALUES, value("home", "09:00", 1)), stage.collect_stats

    def once_it_is_gone(staged):
        file.unlink()
        return collect_stats(staged)

    with patch.object(stage, "collect_stats", once_it_is_gone), pytest.raises(Refusal) as refusal:
        lake.ingest(file)
    assert str(refusal.value).startswith(f"Spark's executors cannot find {file}.")
