"""Damages each table in each way. A command must then refuse, or give what it gives on the whole lake."""

import shutil

import pytest

from tests.durability.damage import DAMAGES, remove_data_file
from tests.durability.script import MADE_OF_OTHERS
from tests.durability.whole_lake import CALLS, READING, make_whole_lake, outcome
from vartti.cli.commands import COMMANDS
from vartti.lake.tables import all_tables

TABLES = sorted(all_tables())


@pytest.fixture(scope="module")
def whole(spark, made_once):
    return made_once("every-table", make_whole_lake)


def test_every_command_is_called():
    assert {call.split()[0] for call in CALLS.values()} == COMMANDS.keys() - set(MADE_OF_OTHERS)


@pytest.mark.slow
def test_the_commands_that_the_crash_sweep_leaves_out_make_no_commit(whole):
    assert {name for name, call in whole[1].items() if not call.commits} == READING.keys()


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_a_command_refuses_a_damaged_lake_or_is_not_affected(table, whole, tmp_path):
    """The commands that open the table share the damages out, another way for each table.

    `verify` must notice one of them by turns, and always a lost data file, which others may never open.
    """
    folder, undisturbed = whole
    others = [name for name, call in undisturbed.items() if table in call.opened and name != "verify"]
    by_turns = [one for one in DAMAGES if one is not remove_data_file][TABLES.index(table) % (len(DAMAGES) - 1)]
    for number, damage in enumerate(DAMAGES, TABLES.index(table)):
        share = others[number % len(DAMAGES) :: len(DAMAGES)] or [others[number % len(others)]]
        lake, refused = None, []
        is_verified = damage is remove_data_file or damage is by_turns
        for name in ["verify"] * is_verified + share:
            if lake is None:
                lake = shutil.copytree(folder, tmp_path / damage.__name__ / name / "lake")
                damage(lake / table)
            code, result = outcome(name, lake, folder.parent / "files")
            what = f"{name} after {damage.__name__}: {result}"
            if code:
                assert (code, "backup" in result, "Traceback" in result) == (1, True, False), what
                assert name != "verify" or table in result, what
                refused.append(name)
            else:
                assert result == undisturbed[name].result, what
                lake = lake if name in READING else None
        assert "verify" in refused or not is_verified or all_tables()[table].is_cache, damage.__name__
        print(f"{damage.__name__}: tried {', '.join(share)}; refused by {', '.join(refused)}")
