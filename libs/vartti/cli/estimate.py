"""Estimates a step's share done and time left, from its parts or else from Spark's tasks. Times are in seconds."""

from typing import NamedTuple

from vartti.spark.task_counts import Tasks


class Estimate(NamedTuple):
    percent: int
    seconds_left: int

    def __str__(self) -> str:
        return f"{self.percent} % done, about {clock(self.seconds_left).strip()} left"


def clock(seconds: float) -> str:
    return f"{int(seconds) // 60:3d}:{int(seconds) % 60:02d}"


class Estimator:
    def __init__(self) -> None:
        self._part: tuple[int, int] | None = None
        self._stage: int | None = None
        self._since_s, self._share = 0.0, 0.0

    def begin_part(self, part: tuple[int, int] | None, now_s: float) -> None:
        """Notes which part of how many is at hand, or with None that the last one is done."""
        if part is None or part[0] == 1:
            self._since_s, self._stage = now_s, None
        self._part, self._share = part, 0.0

    def estimate(self, tasks: Tasks | None, now_s: float) -> Estimate | None:
        """Without parts, it is of the stage that Spark is running: no more of the step is planned yet."""
        share = tasks.done / tasks.total if tasks and tasks.total else 0.0
        if self._part:
            self._share = max(self._share, share)  # a part has several stages, and must not seem to go back
            share = (self._part[0] - 1 + self._share) / self._part[1]
        elif tasks and tasks.stage != self._stage:
            self._stage, self._since_s = tasks.stage, now_s
        if not share or now_s == self._since_s:
            return None
        return Estimate(int(100 * share), round((now_s - self._since_s) * (1 - share) / share))
