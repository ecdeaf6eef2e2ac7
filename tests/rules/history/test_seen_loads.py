"""Earlier runs' loads, which travel to the workers."""

import pickle

from vartti.rules.history.seen_loads import SeenLoads


def test_a_run_saw_the_loads_up_to_its_last_but_for_those_voided_by_then():
    seen = SeenLoads({1: 1, 7: 2, 5: 3, 9: 4}, last_load=3, voided_attempts=frozenset({7}))
    assert (dict(seen), len(seen), seen.get(9, 0), 7 in seen) == ({1: 1, 5: 3}, 2, 0, False)


def test_many_runs_take_hardly_more_room_than_one():
    every_load = {2 * load: load for load in range(1, 10_000)}
    runs = [SeenLoads(every_load, 200 * month, frozenset()) for month in range(42)]
    assert len(pickle.dumps(runs)) < 1.1 * len(pickle.dumps(every_load))
