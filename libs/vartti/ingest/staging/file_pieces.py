"""Reads a piece of a large file in Python, which spares Spark handing over each of its lines."""

from pathlib import Path


def lines_starting_in(path: str, start: int, end: int) -> bytes:
    """Reads the whole lines whose first byte is in a range, so that neighbouring ranges share and miss none."""
    with Path(path).open("rb") as file:
        if start:
            file.seek(start - 1)
            file.readline(end - start + 1)
        content = file.read(end - file.tell())
        return content + file.readline() if content and not content.endswith(b"\n") else content
