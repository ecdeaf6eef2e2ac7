"""Where a lake, an input or an export is: a path on this machine, or the URI of another file system."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlparse

from vartti.common.errors import WrongCall

_SCHEME_AND_HOST = re.compile(r"\w[\w+.-]+:(//[^/]*|(?=/))")


@dataclass(frozen=True, order=True)
class Place:
    text: str
    """An absolute path or a URI, as messages and the lake's records spell it."""

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> "Place":
        """Reads what a user typed."""
        text = os.fspath(given)
        if not text.strip():
            raise WrongCall("A path is empty. Give a file, a folder or an object-store URI.")
        if text.startswith("file:"):
            text = unquote(urlparse(text).path)
        if _SCHEME_AND_HOST.match(text):
            return cls(text.rstrip("/"))
        return cls(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100 - a link keeps its own name

    @classmethod
    def from_spark(cls, uri: str) -> "Place":
        """Reads a path as Spark reports it, which undoes `for_spark`."""
        return cls(re.sub(r"^file:|^dbfs:(?=/Volumes/)", "", uri))

    @property
    def path(self) -> Path | None:
        """The path at which Python can open it, unless it is a URI."""
        return None if _SCHEME_AND_HOST.match(self.text) else Path(self.text)

    @property
    def for_spark(self) -> str:
        """Spark looks for a bare path in the cluster's default file system, which is right only for a Volume."""
        return self.text if self.path is None or self.text.startswith("/Volumes/") else f"file:{self.text}"

    @property
    def as_glob(self) -> str:
        """The same for Spark's readers of files, which take it for a pattern."""
        return re.sub(r"([\\*?\[\]{}])", r"\\\1", self.for_spark)

    @property
    def names(self) -> list[str]:
        """Its folders and its own name. Scheme and host are left out, since Hadoop spells them its own way."""
        start = found.end() if (found := _SCHEME_AND_HOST.match(self.text)) else 0
        return [name for name in self.text[start:].split("/") if name]

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.text.rstrip('/')}/{name}")

    def __str__(self) -> str:
        return self.text
