"""The loads that an earlier run saw, told without a copy of them all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class SeenLoads(Mapping[int, int]):
    """The load of each attempt that counted then. Runs share `every_load`, so a worker holds it only once."""

    every_load: Mapping[int, int]
    last_load: int
    voided_attempts: frozenset[int]

    def __getitem__(self, attempt: int) -> int:
        if (load := self.every_load[attempt]) > self.last_load or attempt in self.voided_attempts:
            raise KeyError(attempt)
        return load

    def __iter__(self) -> Iterator[int]:
        return (attempt for attempt in self.every_load if attempt in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
