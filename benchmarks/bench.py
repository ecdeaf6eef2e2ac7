"""The stopwatch, the data that is kept between runs, and the file of results."""

import hashlib
import json
import os
import platform
import shutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from itertools import zip_longest
from multiprocessing import get_context
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import psutil
from pyspark.sql import SparkSession

from benchmarks.history import is_outdated, make_lake
from benchmarks.market import Spec
from benchmarks.probes import probed
from vartti import Lake
from vartti.market.calendar import instant_text, now

T = TypeVar("T")
RESULTS = "results.jsonl"
_ENOUGH_SECONDS = 40
"""Work is not repeated once it has taken this long in all."""


@dataclass(frozen=True)
class Scale:
    name: str
    small_points: int
    large_points: int
    nation_points: int
    days: int = 365
    repeats: int = 3
    bill_repeats: int = 5
    """More, since the rounds of both a billing and its baseline can differ by a quarter."""

    def spec(self, points: int, **more: Any) -> Spec:
        return Spec(**{"points": points, "days": self.days, "long_days": self.days // 2, **more})


SCALES = {
    scale.name: scale
    for scale in (
        Scale("full", 5000, 50_000, 3_800_000),
        Scale("tenth", 500, 5000, 380_000),
        Scale("tiny", 120, 200, 1520, days=60, repeats=1, bill_repeats=1),
    )
}


def in_own_process(function: Callable[..., T], *arguments: Any) -> T:
    """So that its memory is given back, and never counts as the driver's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


class Bench:
    def __init__(self, spark: SparkSession, folder: Path, scale: Scale) -> None:
        self.spark, self.folder, self.scale = spark, folder.resolve(), scale
        self.small, self.large = scale.spec(scale.small_points), scale.spec(scale.large_points)
        self._accrued: dict[Spec, TemporaryDirectory[str]] = {}
        self.folder.mkdir(parents=True, exist_ok=True)

    def made(self, make: Callable[[Path, Spec], None], spec: Spec) -> Path:
        return made(self.folder, make, spec)

    def values(self, spec: Spec) -> int:
        return json.loads((self.made(make_lake, spec) / "_facts.json").read_text())["values"]

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        with TemporaryDirectory(prefix="scratch-", dir=self.folder) as folder:
            yield Path(folder)

    @contextmanager
    def lake(self, spec: Spec, accrued: bool = False) -> Iterator[Lake]:
        """A copy to write in, which if `accrued` has had a real night. Links do, since Delta never changes a file."""
        original = self.made(make_lake, spec)
        if accrued and spec not in self._accrued:
            self._accrued[spec] = TemporaryDirectory(prefix="accrued-", dir=self.folder)
            Lake(_linked(original, Path(self._accrued[spec].name)), self.spark).nightly()
        with self.scratch() as folder:
            yield Lake(_linked(Path(self._accrued[spec].name) / "lake" if accrued else original, folder), self.spark)

    def measured(self, work: Callable[[], T]) -> tuple[T, float, dict[str, Any]]:
        """Gives some work's result, its seconds and its other costs."""
        with probed(self.spark) as costs:
            started = time.perf_counter()
            result = work()
            return result, time.perf_counter() - started, costs

    def rounds(self, name: str, exactly: int | None = None, **figures: Any) -> Iterator[Callable[[Callable[[], T]], T]]:
        """A stopwatch for each round. The times are recorded once the loop has ended, with its checks passed."""
        seconds: list[float] = []

        def stopwatch(work: Callable[[], T]) -> T:
            result, took_s, costs = self.measured(work)
            seconds.append(took_s)
            figures.update(costs, point_days=getattr(result, "facts", {}).get("point_days"))
            return result

        while len(seconds) < exactly if exactly else self.wants_more(seconds):
            yield stopwatch
        self.record(name, seconds, **figures)

    def turns(self, *names: str) -> Iterator[dict[str, Callable[[Callable[[], T]], T]]]:
        """A stopwatch for each name in each round, so that the session is as warm for all."""
        for stopwatches in zip_longest(*(self.rounds(name, self.scale.repeats) for name in names)):
            yield dict(zip(names, stopwatches, strict=True))

    def wants_more(self, seconds: list[float]) -> bool:
        return len(seconds) < self.scale.repeats and sum(seconds) < _ENOUGH_SECONDS

    def record(self, name: str, all_seconds: list[float], **figures: Any) -> None:
        times = [round(seconds, 2) for seconds in all_seconds]
        figures = ({"seconds": median_low(times), "all_seconds": times} if times else {}) | figures
        figures = {key: value for key, value in figures.items() if value is not None}
        context = {"scale": self.scale.name, "at": instant_text(now()), "machine": _machine()}
        with (self.folder / RESULTS).open("a", encoding="utf-8") as file:
            file.write(json.dumps({"name": name, **figures, **context}) + "\n")
        print(f"{name}:", ", ".join(f"{key} {value}" for key, value in figures.items() if key != "stages"), flush=True)


def made(folder: Path, make: Callable[[Path, Spec], None], spec: Spec) -> Path:
    """Data is made once, and gets its name only when it is whole."""
    digest = hashlib.sha256(repr(spec).encode()).hexdigest()[:8]
    path = folder / "data" / f"{make.__name__.removeprefix('make_')}-{spec.points}x{spec.days}-{digest}"
    if make is make_lake and is_outdated(path):
        shutil.rmtree(path)
    if not path.exists():
        unfinished, started = path.with_suffix(".unfinished"), time.perf_counter()
        shutil.rmtree(unfinished, ignore_errors=True)
        in_own_process(make, unfinished, spec)
        unfinished.rename(path)
        print(f"Made {path.name} in {time.perf_counter() - started:.0f} s", flush=True)
    return path


def _linked(lake: Path, folder: Path) -> Path:
    return shutil.copytree(lake, folder / "lake", copy_function=os.link)


def _machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("pyspark", "delta-spark", "duckdb"))
    memory_gb = psutil.virtual_memory().total / 2**30
    return f"{os.cpu_count()} cores, {memory_gb:.0f} GiB, {platform.system()} {platform.machine()}; {packages}"
