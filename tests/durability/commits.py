"""Watches a command's commits, and fails one of them. The real commit does all the work."""

from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

from vartti.lake.store import Store

ON_PURPOSE = "failed on purpose"


@contextmanager
def noting_commits():
    """Gives a list that gets the table of each commit."""
    commit, tables = Store._commit, []

    def noting(store, table, action):
        tables.append(table.name)
        commit(store, table, action)

    with patch.object(Store, "_commit", noting):
        yield tables


@contextmanager
def failing_at(name, nth, after):
    """Fails a table's nth commit, from 0, just before or after it is made. Gives a list that then gets the table.

    Commits are counted by table, since a job writes some tables at once, in any order.
    """
    commit, counter, failed = Store._commit, count(), []

    def failing(store, table, action):
        is_the_one = table.name == name and next(counter) == nth
        if after or not is_the_one:
            commit(store, table, action)
        if is_the_one:
            failed.append(table.name)
            raise OSError(ON_PURPOSE)

    with patch.object(Store, "_commit", failing):
        yield failed
