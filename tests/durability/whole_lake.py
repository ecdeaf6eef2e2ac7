"""A lake that has every table, and a call of every command that succeeds on it."""

import json
import shutil
from typing import NamedTuple
from unittest.mock import patch

from tests.durability.commits import noting_commits
from tests.durability.script import COPYING, LEAVING_OUT, STEPS, run, write_a_homes_files
from tests.ingest.loading import VALUES, value, write
from vartti.lake.store import Store
from vartti.lake.tables import all_tables

VIEWS = "measurement_history contracts quarantine findings expectation_results postings changes grid_losses documents"
VIEWS += " inbox_files accrued provisional_balances due_bills"
READING = {
    "verify": "verify",
    "status": "status",
    "sql": 'sql "{}"'.format(" UNION ALL ".join(f"SELECT '{view}', count(*) FROM {view}" for view in VIEWS.split())),
    "verify-run": "verify 2024-09-30",
    "explain": "explain --point a --day 2024-05-10",
    "export": "export --run april --out {out}",
    "report": "report --out {out}",
    "compare": "compare april pending",
    "reconcile": "reconcile {files}/books.csv --supplier supplier-1",
    "forecast": "forecast --point home --from 2090-01 --months 1",
    "quote": "quote --contract a --price 5 --from 2024-04-15",
    "cost": "cost {files}/meter.csv --prices load-1/prices.csv",
    "grants": "grants --lake spark_catalog.none",
}
WRITING = {
    "ingest": f"ingest load-2 {COPYING}",
    "void": "void late --reason wrong",
    "nightly": f"nightly {COPYING}",
    "validate": "validate",
    "accept": "accept",
    "settle": f"settle --period 2025-03-31 {COPYING}",
    "bill": "bill --month 2024-04 --as-of 2024-07-31T21:00:00Z --party supplier-1 --party dso-1",
    "correct": f"correct --until 2024-07-31T21:00:00Z --name august --party supplier-1 {COPYING}",
    "publish": "publish pending",
    "discard": "discard pending",
    "withdraw": "withdraw july --reason wrong",
    "erase": "erase --customer ann --reason asked --yes",
    "expire": "expire --before 2016-01 --yes",
}
CALLS = READING | WRITING
_OF_THE_CACHE = ("accrued", "accrued_point_days", "rows")


class Undisturbed(NamedTuple):
    result: object
    opened: set
    commits: list


def make_whole_lake(lake):
    write_a_homes_files(files := lake.parent / "files")
    late = [value("a", f"{hour:02}:00", 700, "PT1H", registered_at="2024-12-01T00:00:00Z") for hour in range(21)]
    write(files / "measurements.csv", VALUES, *late, value("a", "21:00", -1))
    write(files / "forecasts.csv", "metering_point_id,month,kwh", "home,2090-01,100")
    write(files / "books.csv", "metering_point_id,day,kwh", "a,2024-04-10,200")
    write(files / "meter.csv", "start,resolution,kwh", "2024-04-01T09:00:00Z,PT1H,2")
    write(files / "empty" / "dso" / "measurements.csv", VALUES)
    for step in (
        f"{STEPS['ingest'].command} {files}/load-1",
        STEPS["settle"].command,
        LEAVING_OUT.format("home"),
        f"nightly --inbox {files}/empty",
        STEPS["bill"].command,
        STEPS["correct"].command,
        f"ingest {files}/measurements.csv {files}/forecasts.csv --name late {COPYING.format(files=files)}",
        "bill --month 2024-04 --as-of 2024-06-30T21:00:00Z --party dso-1 --name pending --draft",
    ):
        code, _, err = run(step, lake)
        assert code == 0, f"{step}\n{err}"
    assert {table.name for table in lake.iterdir()} >= set(all_tables())


def call_undisturbed(name, whole_lake, copy):
    shutil.copytree(whole_lake, copy)
    with patch.object(Store, "_open", autospec=True, side_effect=Store._open) as opened, noting_commits() as made:
        code, result = outcome(name, copy, whole_lake.parent / "files")
    assert code == 0, f"{name}: {result}"
    return Undisturbed(result, {call.args[1].name for call in opened.call_args_list}, made)


def outcome(name, lake, files):
    """The exit code, and the result or else the message."""
    out = lake.parent / "out"
    shutil.rmtree(out, ignore_errors=True)
    code, said, err = run(CALLS[name].format(out=out, files=files) + " --json", lake)
    if code or name == "sql":
        return code, err if code else sorted(said.splitlines())
    written = {file.name: file.read_bytes() for file in out.glob("*/*.csv")}
    facts = {key: fact for key, fact in json.loads(said)["facts"].items() if key not in _OF_THE_CACHE}
    if name == "explain":
        del facts["cutoff"]  # which is the clock, since no run is named
    return code, (json.dumps(facts).replace(str(lake.parent), ""), written)
