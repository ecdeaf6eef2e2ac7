"""What a lake tells releases apart by: three numbers, and a hash of the code."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

VERSION = "0.4.0"

LAKE_FORMAT = 4
"""Raised whenever an older release could misread what this one writes."""

RULES_REVISION = 3
"""Raised whenever a rule changes. A run records it, and `verify` applies the rules of the run's own revision."""

CANCELLATIONS_REVISION = 2
"""From this one, a billing lets the bills that it covers stand or cancels them. Before, it only replaced them."""

MONTHLY_CREDITS_REVISION = 2
"""From this one, errors over three years old are judged month by month. Before, all of a point's were summed."""

WRONGFUL_SWITCH_REVISION = 3
"""From this one, booked energy stays with the supplier of a cancelled contract. Before, it moved to the next."""

BILLS_IN_FORCE_REVISION = 3
"""From this one, a day has one bill, a new bill keeps what was waived, and only a bill in force is corrected."""


@cache
def code_hash() -> str:
    """Hashes Vartti's own source, so that after any change of it the next run looks at every day again."""
    return hashlib.sha256(b"\0".join(_sources(files("vartti")))).hexdigest()[:16]


def _sources(folder: Traversable) -> Iterator[bytes]:
    for child in sorted(folder.iterdir(), key=lambda child: child.name):
        if child.is_dir():
            yield from _sources(child)
        elif child.name.endswith(".py"):
            yield child.read_bytes()
