"""Shows on standard error what a command is doing, and that it is still at it."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from vartti.common.summary import progress

_REMINDER_S = 30


class _ProgressHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.started = self.last_shown = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())

    def show(self, message: str) -> None:
        self.last_shown = time.monotonic()
        minutes, seconds = divmod(int(self.last_shown - self.started), 60)
        with suppress(OSError):  # a job goes on though nobody listens
            print(f"{minutes:3d}:{seconds:02d}  {message}", file=sys.stderr, flush=True)

    def remind_until(self, done: threading.Event) -> None:
        while not done.wait(1):
            if time.monotonic() - self.last_shown >= _REMINDER_S:
                self.show("… still working")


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
        threading.Thread(target=handler.remind_until, args=(done,), daemon=True).start()
    try:
        yield
    finally:
        done.set()
        progress.removeHandler(handler)
        progress.setLevel(before[0])
        progress.propagate = before[1]
