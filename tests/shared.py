"""The folder beside the checkout that holds other people's files, which the project may not carry."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
WITH_REAL_PRICES = [
    "real-household",
    "random-settlement",
    "random-communities",
    "random-bills",
    "random-mergers",
    "random-switches",
]
"""The worked cases that are there alone."""
_REASON = "needs ../shared, which holds other people's files"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason=_REASON)


def skip_unless_shared():
    """For a test's last check, so that its other checks are made all the same."""
    if not SHARED.is_dir():
        pytest.skip(_REASON)
