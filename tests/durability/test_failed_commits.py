"""Fails each command that writes at each of its commits."""

from typing import get_args

import pytest

from tests.durability.commits import ON_PURPOSE, failing_at
from tests.durability.script import CRASHED, MADE_OF_OTHERS, STEPS, run
from tests.durability.whole_lake import READING
from vartti.cli.flags import COMMANDS
from vartti.lake.entries import Kind
from vartti.lake.journal_table import open_journal
from vartti.lake.store import Store
from vartti.lake.tables import all_tables


def moments_of(stage):
    """Yields the table, its nth commit, and whether to fail after it or before.

    Before a commit is much as after the last, so that is tried only at the step's second, whose rows a command must
    not do without, and where the journal would close something.
    """
    commits, only = stage.commits, stage.step.only.split()
    for number, table in enumerate(commits):
        nth, is_journal = commits[:number].count(table), table == "journal"
        follows_rows = number > 0 and commits[number - 1] != "journal"
        closes = is_journal and (follows_rows or number == len(commits) - 1)
        if number == 1 or closes:
            yield table, nth, False
        if is_journal or not only or (table in only and nth == 0):
            yield table, nth, True


def test_every_command_is_crashed_unless_it_only_reads():
    """tests/durability/test_losses.py shows that those in READING make no commit."""
    crashed = {STEPS[name].command.split()[0] for name in CRASHED} | set(MADE_OF_OTHERS)
    assert crashed == COMMANDS.keys() - {command.split()[0] for command in READING.values()}


def test_a_run_that_fails_once_its_postings_are_stored_shows_none_and_posts_them_once_at_the_next_try(homes_lake):
    lake = homes_lake
    with failing_at("postings", 0, after=True) as failed:
        code, _, err = run("settle --period 2016-03-31", lake.location)
    assert (failed, code, ON_PURPOSE in err) == (["postings"], 3, True)
    assert lake.view("postings").isEmpty()
    assert lake.settle("2016-03-31").facts["amount_eur"] == 100  # twice 500 kWh, at 100 €/MWh
    assert [row.amount_eur for row in lake.view("postings").collect()] == [50, 50]
    assert lake.verify().facts["rows"]["postings"] == 2


@pytest.mark.slow
def test_the_crashed_steps_write_every_table_and_every_kind_of_entry(stage_of, spark):
    """So a flag that writes something of its own, as --inbox does, cannot be left out."""
    stages = [stage_of(name) for name in CRASHED]
    assert {table for stage in stages for table, _, _ in moments_of(stage)} == set(all_tables())
    lives = {stage.lake_before.parent / "lake" for stage in stages}
    assert {entry.kind for lake in lives for entry in open_journal(Store(spark, lake)).entries} == set(get_args(Kind))


@pytest.mark.slow
@pytest.mark.parametrize("name", CRASHED)
def test_a_failed_commit_leaves_all_or_nothing(name, stage_of, tmp_path):
    stage = stage_of(name)
    moments = list(moments_of(stage))
    lake = stage.copy(tmp_path / "lake")  # the same one while nothing shows, so that the debris piles up
    for number, moment in enumerate(moments):
        print("Failing at", moment)
        with failing_at(*moment) as failed:
            code, out, err = run(stage.step.command, lake)
        assert failed, "the debris has left this try fewer commits than it has undisturbed"
        seen = stage.see_all_or_nothing(lake)
        if code == 0:  # tidying stops no night, and neither does one sender's load
            assert seen == stage.seen_after and (
                "--inbox" in stage.step.command or "is tried again next night" in out + err
            ), out
        else:
            assert (code, ON_PURPOSE in err) == (3, True), err
        if code and "|" not in stage.step.views:
            assert seen == (stage.seen_after if moment == moments[-1] else stage.seen_before)
        if seen != stage.seen_before:
            if stage.step.night_finishes and number % 2 == 0:  # by turns, since a night takes long
                assert_a_night_finishes(stage, lake)
            elif code:
                stage.finish(lake)
            lake = stage.copy(tmp_path / f"lake-{number}")
    assert seen == stage.seen_after


def assert_a_night_finishes(stage, lake):
    for command in ("verify", "nightly"):
        code, _, err = run(command, lake)
        assert code == 0, err
    assert stage.see(lake) == stage.seen_after
