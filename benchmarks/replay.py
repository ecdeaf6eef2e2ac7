"""`python -m benchmarks.replay LOG...`: predicts from Spark's event logs how long their work takes on more cores.

Each task keeps its time. A stage waits for all that had ended before it began, and then for as long as the driver took
to start it. So shuffles cost no more over a network than on one machine, and the prediction is a bound.
"""

import heapq
from argparse import ArgumentParser
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.events import Event, read_events

CORES = (1, 2, 8, 32, 64, 128)


class Stage(NamedTuple):
    began_ms: int
    ended_ms: int
    tasks_ms: list[int]
    """In the order of their launch."""


def stages_in(events: Iterable[Event]) -> list[Stage]:
    tasks, stages = defaultdict(list), []
    for event in events:
        if event["Event"] == "SparkListenerTaskEnd":
            task = event["Task Info"]
            tasks[event["Stage ID"]].append((task["Launch Time"], task["Finish Time"] - task["Launch Time"]))
        elif event["Event"] == "SparkListenerStageCompleted" and "Submission Time" in (stage := event["Stage Info"]):
            times = [ms for _, ms in sorted(tasks.pop(stage["Stage ID"], ()))]
            stages.append(Stage(stage["Submission Time"], stage["Completion Time"], times))
    return sorted(stages)


def replayed_s(stages: Sequence[Stage], cores: int) -> float:
    """Gives the time from the first stage's start to the last one's end. Earlier stages get the free cores first."""
    free_at, ended = [0] * cores, list[tuple[int, int]]()
    for stage in stages:
        awaited = [(logged, replayed) for logged, replayed in ended if logged <= stage.began_ms]
        gap_ms = stage.began_ms - max((logged for logged, _ in awaited), default=stages[0].began_ms)
        ready_at = ends_at = max((replayed for _, replayed in awaited), default=0) + gap_ms
        for task_ms in stage.tasks_ms:
            done_at = max(free_at[0], ready_at) + task_ms
            heapq.heapreplace(free_at, done_at)
            ends_at = max(ends_at, done_at)
        ended.append((stage.ended_ms, ends_at))
    return max((replayed for _, replayed in ended), default=0) / 1000


def predicted_s(events: Iterable[Event], took_s: float) -> dict[str, float]:
    """Predicts a whole call's time by the number of cores. What came before and after the stages stays."""
    stages = stages_in(events)
    outside_s = took_s - _logged_s(stages)
    return {str(cores): round(outside_s + replayed_s(stages, cores), 1) for cores in CORES}


def _logged_s(stages: Sequence[Stage]) -> float:
    return (max(stage.ended_ms for stage in stages) - stages[0].began_ms) / 1000


def main() -> None:
    parser = ArgumentParser("python -m benchmarks.replay", description=__doc__)
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help="an uncompressed event log")
    print("seconds", "logged", *(f"{cores} cores" for cores in CORES), "least", sep="\t")
    for log in parser.parse_args().logs:
        stages = stages_in(read_events(log))
        times = (replayed_s(stages, cores) for cores in (*CORES, sum(len(stage.tasks_ms) for stage in stages)))
        print(log, *(f"{seconds:.1f}" for seconds in (_logged_s(stages), *times)), sep="\t")


if __name__ == "__main__":
    main()
