"""Lists the files and frames behind the paths, URIs and tables that a caller named."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlparse

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from vartti.common.errors import Refusal, WrongCall
from vartti.lake.store import Store
from vartti.market.calendar import Instant
from vartti.rules.arrays.arrow import plain_rows

Source = str | os.PathLike[str] | DataFrame

_URI = re.compile(r"\w\w+:/")
# Hidden files, notes for people, and what Spark, Office and file managers leave behind.
_IGNORED = re.compile(
    r"(\.|~\$|readme(\.|$)|_success$|_committed_|_started_|_temporary$|_(common_|spark_)?metadata$|__macosx$"
    r"|thumbs\.db$|desktop\.ini$)",
    re.IGNORECASE,
)


@dataclass(frozen=True, order=True)
class File:
    path: str
    size_bytes: int
    modified_at: Instant

    @property
    def local(self) -> bool:
        return not _URI.match(self.path)


@dataclass
class Sources:
    files: list[File] = field(default_factory=list)
    frames: dict[str, DataFrame] = field(default_factory=dict)
    """Delta folders, catalog tables and DataFrames, by the name that messages give them."""

    def __len__(self) -> int:
        return len(self.files) + len(self.frames)


def find_sources(store: Store, given: Sequence[Source], table: str | None = None) -> Sources:
    found = Sources()
    for number, source in enumerate(given, 1):
        if isinstance(source, DataFrame):
            if source.isStreaming:
                raise WrongCall("A stream cannot be loaded as it is. Load each batch from foreachBatch, with `batch`.")
            found.frames["DataFrame" if len(given) == 1 else f"DataFrame {number}"] = source
            continue
        if not isinstance(source, str | os.PathLike):
            raise WrongCall(f"A {type(source).__name__} cannot be loaded. Give a path, a URI or a Spark DataFrame.")
        place = location_of(source)
        for item in _list_uri(store.spark, place) if _URI.match(place) else _list_local(Path(place), store.folder):
            if isinstance(item, File):
                found.files.append(item)
            else:
                found.frames[item] = store.spark.read.format("delta").load(item)
    if table is not None:
        found.frames[table] = _catalog_table(store.spark, table)
    found.files = sorted(set(found.files))
    return found


def places_in(store: Store, folder: str) -> list[tuple[str, bool]]:
    """Lists what is directly in a folder, and whether each is a folder too."""
    if _URI.match(folder):
        listed = (item.path if isinstance(item, File) else f"{item}/" for item in _list_uri(store.spark, folder))
        parts = (path[len(folder) + 1 :].partition("/") for path in listed)
        return sorted({(f"{folder}/{name}", bool(slash)) for name, slash, _ in parts})
    try:
        return [(str(path), path.is_dir()) for path in sorted(Path(folder).iterdir()) if not _IGNORED.match(path.name)]
    except OSError as error:
        raise Refusal(f"The folder {folder} cannot be read: {error.strerror}. Check the path.") from None


def location_of(source: str | os.PathLike[str]) -> str:
    """Returns the source as a URI or an absolute path."""
    text = os.fspath(source)
    if not text.strip():
        raise WrongCall("A path is empty. Give a file, a folder or an object-store URI.")
    if text.startswith("file:"):
        text = unquote(urlparse(text).path)
    return text.rstrip("/") if _URI.match(text) else os.path.abspath(Path(text).expanduser())  # noqa: PTH100


def literally(path: str) -> str:
    """Escapes a path, which Spark would take for a pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def _list_local(path: Path, lake: Path | None, above: tuple[Path, ...] = ()) -> Iterator[File | str]:
    """Yields the files at or under a path, and the paths of Delta folders."""
    try:
        if path.is_file():
            str(path).encode()
            path.open("rb").close()  # fails better here than on an executor
            status = path.stat()
            yield File(str(path), status.st_size, status.st_mtime_ns // 1000)
        elif not path.is_dir():
            raise Refusal(f"{path} is no file or folder. Check the path.")
        elif (path / "_delta_log").is_dir():
            yield str(path)
        elif (real := path.resolve()) != lake and real not in above:  # a link may lead back up
            for child in sorted(path.iterdir()):
                if not _IGNORED.match(child.name):
                    yield from _list_local(child, lake, (*above, real))
    except OSError as error:
        raise Refusal(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    except UnicodeEncodeError:
        raise Refusal(f"The name of {os.fsencode(path).decode(errors='replace')} is not UTF-8. Rename it.") from None


def _list_uri(spark: SparkSession, uri: str) -> Iterator[File | str]:
    try:
        if _is_delta(spark, uri):
            yield uri
            return
        listed = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(literally(uri))
        files = [
            File(*row.values()) for row in plain_rows(listed.select("path", "length", "modificationTime").toArrow())
        ]
    except Exception as error:  # each file system raises its own kinds
        raise Refusal(f"{uri} cannot be listed: {first_line(error)} Check the URI, and Spark's access.") from error
    # Spark hides a Delta folder's log, and would list its replaced files with the current ones.
    above_parquet = {above for file in files if file.path.endswith(".parquet") for above in _folders(file.path, uri)}
    tables = [folder for folder in sorted(above_parquet) if "=" not in _name(folder) and _is_delta(spark, folder)]
    yield from tables
    inside = tuple(f"{folder}/" for folder in tables)
    for file in files:
        if file.path == uri or not (_IGNORED.match(_name(file.path)) or file.path.startswith(inside)):
            yield file


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def _folders(path: str, top: str) -> Iterator[str]:
    while len(path := path.rpartition("/")[0]) > len(top):
        yield path


def _is_delta(spark: SparkSession, uri: str) -> bool:
    try:
        return bool(spark.read.format("delta").load(uri).columns)
    except AnalysisException:
        return False


def _catalog_table(spark: SparkSession, name: str) -> DataFrame:
    try:
        frame = spark.read.table(name)
        _ = frame.columns  # Connect looks for the table only now
    except AnalysisException as error:
        raise Refusal(f"The table {name} cannot be read: {first_line(error)}") from None
    return frame


def first_line(error: Exception) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
