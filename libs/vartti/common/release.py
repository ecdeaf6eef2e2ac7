"""What a lake tells releases apart by: its version, its format, and its source."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

VERSION = "0.4.0"

LAKE_FORMAT = 4
"""Raised whenever an older release could misread what this one writes."""


@cache
def sources() -> dict[str, str]:
    """Reads Vartti's own source, once, by modules' names below the package: `rules.settlement.owed`."""
    return dict(_sources(files("vartti"), ""))


@cache
def code_hash() -> str:
    """Hashes all the source, so that `compare` can tell two builds of one version apart."""
    return hashlib.sha256("\0".join(sources().values()).encode()).hexdigest()[:16]


def _sources(folder: Traversable, package: str) -> Iterator[tuple[str, str]]:
    for child in sorted(folder.iterdir(), key=lambda child: child.name):
        if child.is_dir():
            yield from _sources(child, f"{package}{child.name}.")
        elif child.name.endswith(".py"):
            yield package + child.name.removesuffix(".py"), child.read_text(encoding="utf-8")
