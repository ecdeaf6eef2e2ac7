"""Damages each table in each way. A command must then refuse, or give what it gives on the whole lake."""

import shutil
from functools import partial

import pytest

from tests.durability.damage import DAMAGES
from tests.durability.script import MADE_OF_OTHERS
from tests.durability.whole_lake import CALLS, READING, call_undisturbed, make_whole_lake, outcome
from vartti.cli.flags import COMMANDS
from vartti.lake.tables import all_tables

TABLES = sorted(all_tables())


@pytest.fixture(scope="module")
def whole(spark, made_once, worker_id):
    """The lake, and how each call goes on it. Two workers make the calls from either end."""
    lake, _ = made_once("every-table", make_whole_lake)
    names = sorted(CALLS, reverse=worker_id == "gw1")
    made = {name: made_once(f"undisturbed-{name}", partial(call_undisturbed, name, lake))[1] for name in names}
    return lake, {name: made[name] for name in CALLS}


def test_every_command_is_called():
    assert {call.split()[0] for call in CALLS.values()} == COMMANDS.keys() - set(MADE_OF_OTHERS)


@pytest.mark.slow
def test_the_commands_that_the_crash_sweep_leaves_out_make_no_commit(whole):
    assert {name for name, call in whole[1].items() if not call.commits} == READING.keys()


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_a_command_refuses_a_damaged_lake_or_is_not_affected(table, whole, tmp_path):
    """`verify` meets each damage. The other commands that open the table share them out, another way for each table."""
    folder, undisturbed = whole
    others = [name for name, call in undisturbed.items() if table in call.opened and name != "verify"]
    for number, damage in enumerate(DAMAGES, TABLES.index(table)):
        share = others[number % len(DAMAGES) :: len(DAMAGES)] or [others[number % len(others)]]
        lake, refused = None, []
        for name in ("verify", *share):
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
        assert "verify" in refused or all_tables()[table].is_cache, damage.__name__
        print(f"{damage.__name__}: tried {', '.join(share)}; refused by {', '.join(refused)}")
