"""Which seeds a test takes. VARTTI_SEEDS, such as 1-20 or 3,17, chooses those of the slow tests."""

import os

import pytest


def seeds(quick, slow):
    ranges = [part.split("-") for part in os.environ.get("VARTTI_SEEDS", slow).split(",")]
    chosen = [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow, id=f"long-{seed}") for seed in chosen)]


def assert_reached(is_reached, what):
    """A test's own seeds must reach what it is there to check. With others that do not, it is skipped."""
    if not is_reached and "VARTTI_SEEDS" in os.environ:
        pytest.skip(f"this seed does not reach {what}")
    assert is_reached, f"choose seeds that reach {what}"
