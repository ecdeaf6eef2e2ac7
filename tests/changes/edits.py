"""Lets jobs see Vartti's source as if one module had been edited."""

from contextlib import contextmanager
from unittest.mock import patch

from vartti.changes.fingerprints import rules_read_by
from vartti.common.release import sources


@contextmanager
def with_an_edit_of(module):
    rules_read_by.cache_clear()
    try:
        with patch.dict(sources(), {module: sources()[module] + "EDITED = True\n"}):
            yield
    finally:
        rules_read_by.cache_clear()
