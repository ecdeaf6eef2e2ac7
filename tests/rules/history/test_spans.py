from hypothesis import given
from hypothesis import strategies as st

from vartti.market.calendar import stretches
from vartti.rules.history.spans import common, day_count, pieces, united, without

SPANS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 8)).map(lambda s: (s[0], s[0] + s[1])), max_size=5)


def days(spans):
    return {day for first, last in spans for day in range(first, last + 1)}


@given(SPANS, SPANS)
def test_spans_behave_as_sets_of_days(some, others):
    assert united(some) == stretches(days(some))
    assert common(some, others) == stretches(days(some) & days(others))
    assert without(some, others) == stretches(days(some) - days(others))


@given(SPANS)
def test_pieces_cover_the_spans_once_and_cross_no_end(spans):
    cut = pieces(spans)
    assert days(cut) == days(spans)
    assert day_count(cut) == len(days(spans))
    assert all(days([piece]) <= days([span]) or not days([piece]) & days([span]) for piece in cut for span in spans)
