from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.rules.buckets import LOADS, Bucket
from vartti.rules.history.readings import Readings

VERSION = st.tuples(st.sampled_from("ab"), st.integers(0, 3), st.text("012345", min_size=1, max_size=4))


@given(st.lists(VERSION, max_size=12), st.randoms(use_true_random=True))
def test_going_step_by_step_gives_what_overlaying_from_the_start_does(versions, random):
    bucket = Bucket()
    for at, (point, first_quarter, qualities) in enumerate(versions):
        bucket.reading(point, [at + 1] * len(qualities), at, first_quarter, qualities)
    readings, steps = Readings(bucket.tables()[0], LOADS), []
    for start, end in readings.versions_of.values():
        cuts = [cut for cut in range(start, end + 1) if random.random() < 0.8]
        steps += [(start, *step) for step in pairwise(cuts) if random.random() < 0.8]
    old, new = readings.step_by_step(steps)
    assert np.array_equal(old, readings.overlay([(start, before) for start, before, _ in steps]))
    assert np.array_equal(new, readings.overlay([(start, after) for start, _, after in steps]))
