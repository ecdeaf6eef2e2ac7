"""Shows on standard error what a command is doing, and how far a long step has come."""

import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from vartti.cli.estimate import Estimate, Estimator, clock
from vartti.common.summary import progress
from vartti.spark.task_counts import TaskCounts

_LOOK_EVERY_S = 1
_BAR_AFTER_S = 2
_LINE_EVERY_S = 30


class _ProgressHandler(logging.Handler):
    """Prints a line for each step. A long one gets a bar on a terminal, and more lines in a log."""

    def __init__(self) -> None:
        super().__init__()
        self._started = self._last_line = time.monotonic()
        self._step, self._estimator = "Starting", Estimator()
        self._bar: Any = None
        self._showing = threading.RLock()

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "part"):
            self._estimator.begin_part(record.part, time.monotonic())
        if record.levelno == logging.INFO:
            self._step = record.getMessage()
        self._print(record.getMessage())

    def follow_until(self, done: threading.Event) -> None:
        counts = TaskCounts()
        while not done.wait(_LOOK_EVERY_S):
            tasks = counts.running()
            with self._showing, suppress(OSError):
                now_s = time.monotonic()
                estimate, quiet_s = self._estimator.estimate(tasks, now_s), now_s - self._last_line
                if done.is_set():
                    break
                if sys.stderr.isatty():
                    if quiet_s >= _BAR_AFTER_S:
                        self._draw(estimate, now_s)
                elif quiet_s >= _LINE_EVERY_S:
                    self._print(f"{self._step}: {estimate or 'no estimate yet'}")
        counts.close()

    def clear(self) -> None:
        with self._showing, suppress(OSError):
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def _draw(self, estimate: Estimate | None, now_s: float) -> None:
        from tqdm import tqdm

        if self._bar is None:
            columns, lines = shutil.get_terminal_size()  # tqdm alone draws nothing on a terminal that tells no size
            layout = "{desc}{bar:20}{unit}"
            self._bar = tqdm(total=100, leave=False, bar_format=layout, unit="", ncols=columns - 1, nrows=lines)
        self._bar.n, self._bar.unit = (estimate.percent, f" {estimate}") if estimate else (0, "")
        self._bar.set_description_str(f"{clock(now_s - self._started)}  ")

    def _print(self, message: str) -> None:
        with self._showing, suppress(OSError):  # a job goes on though nobody listens
            self.clear()
            self._last_line = time.monotonic()
            print(f"{clock(self._last_line - self._started)}  {message}", file=sys.stderr, flush=True)


@contextmanager
def showing_progress(verbose: bool, quiet: bool = False) -> Iterator[None]:
    """Shows the steps on standard error. A `quiet` command, whose output programs read, does so only on a terminal."""
    steps = not quiet or sys.stderr.isatty()
    handler, done = _ProgressHandler(), threading.Event()
    before = progress.level, progress.propagate
    progress.setLevel(logging.DEBUG if verbose else logging.INFO if steps else logging.WARNING)
    progress.propagate = False
    progress.addHandler(handler)
    if steps:
        threading.Thread(target=handler.follow_until, args=(done,), daemon=True).start()
    try:
        yield
    finally:
        done.set()
        handler.clear()
        progress.removeHandler(handler)
        progress.setLevel(before[0])
        progress.propagate = before[1]
