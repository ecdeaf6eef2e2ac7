"""Gives commands as an operator would, and keeps the time that each took."""

import io
import json
import shutil
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from vartti.cli import main
from vartti.market.calendar import Day, day_text


class Operator:
    def __init__(self, folder: Path, first_day: Day) -> None:
        self.lake, self.today, self._first_day = folder / "lake", first_day, first_day
        self.timings: list[dict[str, Any]] = []
        self._folder = folder

    def command(self, *words: str) -> Any:
        """Runs a command in this process, so that its time is without Spark's start. Gives its facts."""
        started = time.perf_counter()
        said = json.loads(self._output_of(words))
        seconds = round(time.perf_counter() - started, 2)
        self.timings.append({"command": words[0], "age_days": self.today - self._first_day, "seconds": seconds})
        with (self._folder / "timings.jsonl").open("a", encoding="utf-8") as file:
            file.write(json.dumps(self.timings[-1]) + "\n")
        print(f"{day_text(self.today)}  {words[0]:8}{seconds:5.1f} s  {said['headline']}", flush=True)
        return said["facts"]

    def query(self, sql: str) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._output_of(("sql", sql)).splitlines()]

    def back_up(self) -> Path:
        """Copies the lake in the manual's order: the journal first."""
        backup = self._folder / "backup"
        for table in sorted(self.lake.iterdir(), key=lambda table: table.name != "journal"):
            shutil.copytree(table, backup / table.name)
        return backup

    def lose_the_lake_and_restore(self, backup: Path) -> None:
        shutil.rmtree(self.lake)
        self.lake = shutil.copytree(backup, self._folder / "restored")
        self.command("verify")

    def _output_of(self, words: Sequence[str]) -> str:
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err):
            code = main([*words, "--lake", str(self.lake), "--json"])
        if code:
            raise SystemExit(f"`vartti {' '.join(words)}` failed on {day_text(self.today)}:\n{err.getvalue()}")
        return out.getvalue()
