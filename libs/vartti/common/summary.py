"""What a command answers: a few lines for a person, and the same as facts for a program."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, TypeVar

T = TypeVar("T")
progress = logging.getLogger("vartti")
"""Says at level INFO what a command is doing. The command line shows it on standard error."""
on_step: ContextVar[Callable[[str], None] | None] = ContextVar("on_step", default=None)


def step(text: str, *values: object) -> None:
    """Says what the command does next, in the log and to whoever names Spark's jobs. `values` fill the text's %s."""
    progress.info(text, *values)
    if listener := on_step.get():
        listener(text % values if values else text)


def each_part(what: str, parts: Sequence[T]) -> Iterator[T]:
    """Yields a step's parts. Where there are several it says which is at hand, which tells the share that is done."""
    for number, part in enumerate(parts, start=1):
        if len(parts) > 1:
            progress.info("%s, part %d of %d", what, number, len(parts), extra={"part": (number, len(parts))})
        yield part
    if len(parts) > 1:
        progress.info("%s is done", what, extra={"part": None})


@dataclass(frozen=True, repr=False)
class Summary:
    headline: str
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.lines, *(f"Warning: {warning}" for warning in self.warnings)])

    __repr__ = __str__

    def to_json(self) -> str:
        """Returns the summary as JSON, with decimals as text, so that no reader turns them into floats."""
        return json.dumps(asdict(self), default=plain, ensure_ascii=False)


def plain(value: object) -> str:
    """Formats a value as Vartti writes it everywhere, whatever the machine's locale and time zone."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, datetime):
        return (value.astimezone(UTC) if value.tzinfo else value).isoformat().replace("+00:00", "Z")
    return str(value)


def text_table(header: Sequence[str], rows: Sequence[Sequence[object]], most: int = 30) -> list[str]:
    """Lays the first `most` rows out as aligned lines, with numbers to the right."""
    shown = rows[:most]
    numeric = [any(isinstance(row[column], int | Decimal) for row in shown) for column in range(len(header))]
    cells = [list(header), *([plain(value) for value in row] for row in shown)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    formats = [f"{'>' if right else '<'}{width}" for right, width in zip(numeric, widths, strict=True)]
    lines = ["  ".join(map(format, row, formats)) for row in cells]
    if len(rows) > most:
        lines.append(f"… and {len(rows) - most:,} more")
    return [f"  {line}".rstrip() for line in lines]
