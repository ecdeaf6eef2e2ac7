"""A night stops early only if it would repeat the last one's work."""

import shutil

import pytest

from tests.durability.commits import noting_commits
from tests.durability.damage import remove_commit, remove_data_file
from tests.durability.looking import look
from tests.rules.billing.kernels import Small, write_files
from vartti import Lake, Refusal
from vartti.lake.journal_table import open_journal
from vartti.lake.store import Store
from vartti.market import calendar
from vartti.market.calendar import HOUR

pytestmark = pytest.mark.slow
SECOND_POINT = Small.START["metering_points"].replace("home", "cottage")


@pytest.fixture
def lake(spark, made_once, tmp_path):
    """A lake that has just had its night."""

    def make(folder):
        lake = Lake(folder, spark)
        late = Small.START["measurements"].replace(",100,2024-04-11", ",120,2024-06-11")
        prices = "start,resolution,eur_per_mwh\n2024-04-10T09:00Z,PT1H,50"
        lake.ingest(write_files(folder.parent, **Small.START, measurements_late=late, prices=prices))
        return lake.nightly().facts

    folder, facts = made_once("after-a-night", make)
    lake = Lake(shutil.copytree(folder, tmp_path / "lake"), spark)
    lake.facts_of_the_night = facts
    return lake


def journal_of(lake):
    return open_journal(Store(lake.spark, lake.location))


def works(lake, **conf):
    with noting_commits() as commits:
        summary = Lake(lake.location, lake.spark, conf).nightly()
    assert (commits == ["journal"]) == summary.headline.startswith("Nothing is new")
    return commits != ["journal"]


def test_it_repeats_the_last_night_s_results_and_counts_as_a_good_night(lake, tmp_path):
    views, inbox = "changes balance_totals due_bills estimates", tmp_path / "inbox"
    inbox.mkdir()
    before = look(lake.location, views)
    lake.settle(cutoff="now", name="now")
    assert not works(lake, payment_days=21)
    facts = lake.nightly(inbox).facts
    assert facts.pop("inbox")["loads"] == []
    assert facts == lake.facts_of_the_night | {"changed_point_days": 0, "balanced_days": 0}
    assert look(lake.location, views) == before != []
    journal = journal_of(lake)
    assert [entry.kind for entry in journal.entries[-2:]] == ["idle", "idle"]
    assert journal.entries[-2].at < journal.inbox_taken_at < journal.entries[-1].at
    assert lake.status().facts["last_good_night"] == calendar.instant_text(journal.entries[-1].at)


def drop_a_draft(lake, _):
    lake.settle(cutoff="now", name="trial", draft=True)
    lake.discard("trial")


NEWS = {
    "load": lambda lake, folder: lake.ingest(write_files(folder, metering_points=SECOND_POINT)),
    "void": lambda lake, _: lake.void(1, "wrong"),
    "billing": lambda lake, _: lake.bill("2024-04"),
    "validation": lambda lake, _: lake.validate(as_of="2024-04-20T00:00:00Z"),
    "dropped draft": drop_a_draft,
    "lost cache": lambda lake, _: remove_data_file(lake.location / "owed"),
}


@pytest.mark.parametrize("news", NEWS)
def test_it_works_after_anything_that_it_reads_has_changed(news, lake, tmp_path):
    NEWS[news](lake, tmp_path)
    assert [works(lake), works(lake)] == [True, False]


def test_it_works_under_other_rules_on_another_day_and_for_a_refused_file(lake, monkeypatch, tmp_path):
    assert works(lake, correction_years=2)
    now = calendar.now
    monkeypatch.setattr(calendar, "now", lambda: now() + 25 * HOUR)
    assert works(lake, correction_years=2)
    lake, inbox = Lake(lake.location, lake.spark, {"correction_years": 2}), tmp_path / "inbox"
    write_files(inbox / "grid", unknown="nothing,known\n1,2")
    lake.nightly(inbox)
    assert journal_of(lake).last_night.refused_files == 1
    shutil.rmtree(inbox / "grid")
    lake.nightly(inbox)
    assert journal_of(lake).last_night.refused_files == 0


def test_it_still_checks_every_table(lake):
    remove_commit(lake.location / "balances")
    with pytest.raises(Refusal, match="the table balances is gone"):
        lake.nightly()
