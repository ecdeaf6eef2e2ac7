"""Fails each command just before and just after each of its commits."""

from itertools import count

import pytest

from tests.durability.script import STEPS, run
from vartti.lake.store import Store

pytestmark = pytest.mark.slow


def failing_at(number, after):
    commit, counter = Store._commit, count()

    def failing(store, table, action):
        is_the_one = next(counter) == number
        if after or not is_the_one:
            commit(store, table, action)
        if is_the_one:
            raise OSError("failed on purpose")

    return failing


@pytest.mark.parametrize("name", STEPS)
def test_nothing_shows_until_the_last_commit(name, stages, tmp_path):
    stage = stages[name]
    lake = stage.copy(tmp_path / "lake")  # the same one throughout, so that the debris piles up
    for failures in count(1):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Store, "_commit", failing_at((failures - 1) // 2, after=failures % 2 == 0))
            code, out, err = run(stage.step.command, lake)
        if "is tried again next night" in out:  # the commit was one of tidying, which stops no night
            assert (code, stage.see(lake)) == (0, stage.seen_after)
            lake = stage.copy(tmp_path / f"lake-{failures}")
            continue
        assert code == 3, err
        assert "failed on purpose" in err
        if (seen := stage.see(lake)) != stage.seen_before:
            break
    assert failures % 2 == 0
    assert seen == stage.seen_after
    stage.finish(lake)
    print(f"{name}: failed {failures} times")
