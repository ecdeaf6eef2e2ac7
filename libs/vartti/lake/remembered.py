"""What a `Lake` keeps from one command to the next."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from vartti.lake.entries import Entry

T = TypeVar("T")


class Remembered:
    """The newest of each small result, with the entries that it rests on. A restored lake's new entries differ."""

    def __init__(self) -> None:
        self._results: dict[str, tuple[Sequence[Entry], Any]] = {}

    def get(self, name: str, rests_on: Sequence[Entry], work_out: Callable[[], T]) -> T:
        known = self._results.get(name)
        if known is None or known[0] != rests_on:
            known = self._results[name] = rests_on, work_out()
        result: T = known[1]
        return result
