"""Two real processes write to one lake at once."""

from itertools import permutations

import pytest

from tests.conftest import TEST_SPARK
from tests.durability.looking import look
from tests.durability.script import FOLDER, OF_RUNS, run, words
from tests.platforms.rigs import own_environment
from tests.processes import Process
from vartti.config.load import load_conf

pytestmark = pytest.mark.slow

INGEST, _, PUBLISH, WITHDRAW, SETTLE, NIGHTLY, BILL, CORRECT, *_, VOID = (step.command for step in OF_RUNS.values())
RACES = [
    ("ingest", INGEST, INGEST, "loads measurement_history"),
    ("ingest", INGEST, "ingest ../refusals/load-1", "loads measurement_history"),
    ("publish", PUBLISH, PUBLISH, "runs invoices"),
    ("publish", PUBLISH, VOID, "loads runs invoices"),
    ("withdraw", WITHDRAW, SETTLE, "runs postings"),
    ("settle", SETTLE, "settle --period 2025-03-31", "postings invoices"),
    ("settle", SETTLE, "ingest ../refusals/load-1", "loads postings"),
    ("nightly", NIGHTLY, NIGHTLY, "changes balance_totals"),
    ("nightly", NIGHTLY, "ingest ../refusals/load-1", "measurement_history changes"),
    ("bill", BILL, CORRECT, "energy_bills customer_corrections"),
]


@pytest.fixture(scope="module")
def racers():
    settings = {**load_conf().spark, **TEST_SPARK}
    eager = own_environment(VARTTI_CONF_COMPACT_AFTER_APPENDS="0")  # so that nights rewrite files
    with Process(settings, eager) as first, Process(settings, eager) as second:
        first.wait_until_ready()
        second.wait_until_ready()
        yield first, second


@pytest.mark.parametrize(("start", "first", "second", "views"), RACES, ids=range(len(RACES)))
def test_the_result_is_that_of_some_order(start, first, second, views, stage_of, racers, tmp_path):
    lake = stage_of(start).copy(tmp_path / "raced")
    for racer, command in zip(racers, (first, second), strict=True):
        racer.begin(words(command, lake), FOLDER)
    results = [racer.finish() for racer in racers]
    assert sorted(code for code, _, _ in results) in ([0, 0], [0, 1]), results
    succeeded = [command for command, (code, _, _) in zip((first, second), results, strict=True) if code == 0]

    def in_turn(number, commands):
        serial = stage_of(start).copy(tmp_path / f"serial-{number}")
        return all(run(command, serial)[0] == 0 for command in commands) and look(serial, views)

    seen = look(lake, views)
    assert any(in_turn(*order) == seen for order in enumerate(permutations(succeeded))), results
    print(*(f"{code}: {(out or err).splitlines()[0 if out else -1]}" for code, out, err in results), sep="\n")
