"""Damages each table in each way. Every command must then refuse, or give what it gives on the whole lake."""

import json
import shutil
from unittest.mock import patch

import pytest

from tests.durability.damage import DAMAGES
from tests.durability.script import STEPS, run
from tests.ingest.loading import VALUES, value, write
from vartti.lake.store import Store
from vartti.lake.tables import all_tables

pytestmark = pytest.mark.slow

VIEWS = "measurement_history contracts quarantine findings expectation_results postings changes grid_losses documents"
VIEWS += " inbox_files accrued provisional_balances"
OF_THE_CACHE = ("accrued", "accrued_point_days", "rows")
COMMANDS = {
    "verify": "verify",
    "status": "status",
    "sql": 'sql "{}"'.format(" UNION ALL ".join(f"SELECT '{view}', count(*) FROM {view}" for view in VIEWS.split())),
    "ingest": "ingest load-2",
    "void": "void late --reason wrong",
    "nightly": "nightly",
    "settle": "settle --period 2025-03-31",
    "bill": "bill --month 2024-04 --as-of 2024-07-31T21:00:00Z --party supplier-1 --party dso-1",
    "correct": "correct --until 2024-07-31T21:00:00Z --name august --party supplier-1",
    "publish": "publish pending",
    "withdraw": "withdraw july --reason wrong",
    "verify-run": "verify 2024-09-30",
    "explain": "explain --point a --day 2024-05-10",
    "export": "export --run april --out {out}",
    "report": "report --out {out}",
}


def outcome(command, lake):
    """The exit code, and the result or else the message."""
    out = lake.parent / "out"
    shutil.rmtree(out, ignore_errors=True)
    code, said, err = run(f"{command.replace('{out}', str(out))} --json", lake)
    if code or command.startswith("sql"):
        return code, err if code else sorted(said.splitlines())
    files = {file.name: file.read_bytes() for file in out.glob("*/*.csv")}
    facts = {name: fact for name, fact in json.loads(said)["facts"].items() if name not in OF_THE_CACHE}
    if command.startswith("explain"):
        del facts["cutoff"]  # which is the clock, since no run is named
    return code, (json.dumps(facts).replace(str(lake.parent), ""), files)


@pytest.fixture(scope="module")
def whole(spark, made_once):
    """A lake with every table, and for each command its result there and the tables that it opens."""

    def make(lake):
        late = [value("a", f"{hour:02}:00", 700, "PT1H", registered_at="2024-12-01T00:00:00Z") for hour in range(21)]
        write(lake.parent / "measurements.csv", VALUES, *late, value("a", "21:00", -1))
        steps = [STEPS[name].command for name in ("ingest", "settle", "nightly", "bill", "correct")]
        steps += [f"ingest {lake.parent}/measurements.csv --name late"]
        steps += ["bill --month 2024-04 --as-of 2024-06-30T21:00:00Z --party dso-1 --name pending --draft"]
        steps += ["validate --as-of 2024-05-12T00:00:00Z"]
        write(lake.parent / "inbox" / "dso" / "measurements.csv", VALUES)
        steps[2] += f" --inbox {lake.parent}/inbox"
        for step in steps:
            assert run(step, lake)[0] == 0, step
        assert {table.name for table in lake.iterdir()} >= set(all_tables())
        undisturbed = {}
        for name, command in COMMANDS.items():
            with patch.object(Store, "_open", autospec=True, side_effect=Store._open) as opened:
                code, result = outcome(command, shutil.copytree(lake, lake.parent / name / "lake"))
            assert code == 0, result
            undisturbed[name] = result, {call.args[1].name for call in opened.call_args_list}
        return undisturbed

    return made_once("every-table", make)


@pytest.mark.parametrize("damage", DAMAGES, ids=lambda damage: damage.__name__)
@pytest.mark.parametrize("table", sorted(all_tables()))
def test_a_command_refuses_a_damaged_lake_or_is_not_affected(table, damage, whole, tmp_path):
    (folder, undisturbed), lake, refused = whole, None, []
    for name, command in COMMANDS.items():
        expected, opened = undisturbed[name]
        if table not in opened:
            continue
        if lake is None:
            lake = shutil.copytree(folder, tmp_path / name / "lake")
            damage(lake / table)
        code, result = outcome(command, lake)
        if code:
            assert (code, "backup" in result, "Traceback" in result) == (1, True, False), f"{name}: {result}"
            assert name != "verify" or table in result
            refused.append(name)
        else:
            assert result == expected, name
            lake = None  # the command may have changed it
    assert "verify" in refused or all_tables()[table].is_cache
    print(f"{table}, {damage.__name__}: refused by {', '.join(refused)}")
