"""Vartti settles and bills Finnish quarter-hour meter values. `Lake` is the way in."""

from typing import TYPE_CHECKING, Any

from vartti.common.errors import Refusal, WrongCall
from vartti.common.release import VERSION as __version__
from vartti.common.summary import Summary

if TYPE_CHECKING:
    from vartti.api import Lake

__all__ = ["Lake", "Refusal", "Summary", "WrongCall", "__version__"]


def __getattr__(name: str) -> Any:
    # Executors and `--help` import this package too, and must not pay for Spark.
    if name == "Lake":
        from vartti.api import Lake

        return Lake
    raise AttributeError(f"module 'vartti' has no attribute {name!r}")
