"""Lists the files and frames behind the paths, URIs and tables that a caller named."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from vartti.common.errors import Refusal, WrongCall
from vartti.common.place import Place
from vartti.ingest.readers.skip_list import is_document, is_litter
from vartti.lake.store import Store
from vartti.market.calendar import Instant
from vartti.rules.arrays.arrow import plain_rows
from vartti.spark.frames import is_classic

Source = str | os.PathLike[str] | DataFrame
_NOT_FOUND = re.compile("FILE_NOT_EXIST|FileNotFound|PATH_NOT_FOUND")


@dataclass(frozen=True, order=True)
class File:
    path: str
    size_bytes: int
    modified_at: Instant

    @property
    def place(self) -> Place:
        return Place(self.path)


@dataclass
class Sources:
    files: list[File] = field(default_factory=list)
    frames: dict[str, DataFrame] = field(default_factory=dict)
    """Delta folders, catalog tables and DataFrames, by the name that messages give them."""
    documents: list[str] = field(default_factory=list)
    """Files for people, which were found in a folder and are passed over."""
    flags: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    """How to read them, where that is their sender's own."""

    @classmethod
    def of_all(cls, several: Collection["Sources"]) -> "Sources":
        """Puts together some that are read alike."""
        frames = {name: frame for sources in several for name, frame in sources.frames.items()}
        return cls([file for sources in several for file in sources.files], frames)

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
        place = Place.of(source)
        path = path_here(store.spark, place)
        for item in _list_local(path, store.folder) if path else _list_uri(store.spark, place):
            if isinstance(item, Place):
                found.frames[item.text] = store.spark.read.format("delta").load(item.for_spark)
            elif item.place.names != place.names and is_document(item.place.names[-1]):
                found.documents.append(item.path)
            else:
                found.files.append(item)
    if table is not None:
        found.frames[table] = _catalog_table(store.spark, table)
    found.files = sorted(set(found.files))
    return found


def refuse_unreadable(spark: SparkSession, files: Iterable[File]) -> None:
    """Opens the files that are about to be read, which fails better here than on an executor."""
    for path in filter(None, (path_here(spark, file.place) for file in files)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise _unreadable(path, error) from None


@contextmanager
def unseen_files_refused(files: Sequence[File]) -> Iterator[None]:
    """Tells an input that an executor could not find from a file that the lake has lost."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        said = unquote("\n".join(line for line in str(error).splitlines() if _NOT_FOUND.search(line)))
        if unseen := [file.path for file in files if said and "/".join(file.place.names) in said]:
            raise Refusal(
                f"Spark's executors cannot find {max(unseen, key=len)}. Nothing was loaded. Put the input where every "
                "node can reach it, such as an object store or a shared mount, and leave it there until it is loaded."
            ) from error
        raise


def _unreadable(path: Path, error: OSError) -> Refusal:
    return Refusal(f"{path} cannot be read: {error.strerror}. Check its permissions.")


def path_here(spark: SparkSession, place: Place) -> Path | None:
    """Gives the path at which this process can open a place. What a Connect client cannot see is left to its server."""
    return place.path if place.path and (is_classic(spark) or place.path.exists()) else None


def places_in(store: Store, folder: Place) -> list[tuple[Place, bool]]:
    """Lists what is directly in a folder, and whether each is a folder too. Documents are left out."""
    if (here := path_here(store.spark, folder)) is None:
        depth, listed = len(folder.names), _list_uri(store.spark, folder)
        below = ([*item.names[depth:], ""] if isinstance(item, Place) else item.place.names[depth:] for item in listed)
        found = {(names[0], len(names) > 1) for names in below if names}
    else:
        try:
            found = {(path.name, path.is_dir()) for path in here.iterdir() if not is_litter([path.name])}
        except OSError as error:
            raise Refusal(f"The folder {folder} cannot be read: {error.strerror}. Check the path.") from None
    return [(folder / name, is_folder) for name, is_folder in sorted(found) if is_folder or not is_document(name)]


def _list_local(path: Path, lake: Path | None, above: tuple[Path, ...] = ()) -> Iterator[File | Place]:
    """Yields the files at or under a path, and the places of Delta folders."""
    try:
        if path.is_file():
            str(path).encode()
            status = path.stat()
            yield File(str(path), status.st_size, status.st_mtime_ns // 1000)
        elif not path.is_dir():
            raise Refusal(f"{path} is no file or folder. Check the path.")
        elif (path / "_delta_log").is_dir():
            yield Place(str(path))
        elif (real := path.resolve()) != lake and real not in above:  # a link may lead back up
            for child in sorted(path.iterdir()):
                if not is_litter([child.name]):
                    yield from _list_local(child, lake, (*above, real))
    except OSError as error:
        raise _unreadable(path, error) from None
    except UnicodeEncodeError:
        raise Refusal(f"The name of {os.fsencode(path).decode(errors='replace')} is not UTF-8. Rename it.") from None


def _list_uri(spark: SparkSession, top: Place) -> Iterator[File | Place]:
    try:
        if _is_delta(spark, top):
            yield top
            return
        listed = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(top.as_glob)
        rows = map(dict.values, plain_rows(listed.select("path", "length", "modificationTime").toArrow()))
        files = [File(Place.from_spark(uri).text if top.path else uri, *status) for uri, *status in rows]
    except Exception as error:  # each file system raises its own kinds
        raise Refusal(f"{top} cannot be listed: {first_line(error)} Check the path, and Spark's access.") from error
    below = {file: tuple(file.place.names[len(top.names) :]) for file in files}
    # Spark hides a Delta folder's log, and would list its replaced files with the current ones.
    parquets = [names for file, names in below.items() if file.path.endswith(".parquet")]
    folders = {names[:depth] for names in parquets for depth in range(1, len(names)) if "=" not in names[depth - 1]}
    tables = [names for names in sorted(folders) if _is_delta(spark, top / "/".join(names))]
    yield from (top / "/".join(names) for names in tables)
    for file, names in below.items():
        if not is_litter(names) and not any(names[: len(table)] == table for table in tables):
            yield file


def _is_delta(spark: SparkSession, place: Place) -> bool:
    try:
        return bool(spark.read.format("delta").load(place.for_spark).columns)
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
