"""Where an export goes. Each folder has a manifest of the files that Vartti wrote, and only those are ever replaced."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyarrow import fs

from vartti.common.errors import Refusal, WrongCall, counted, some_of
from vartti.common.place import Place

_PLAIN = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)\Z)[a-z0-9][a-z0-9_-]{0,63}", re.ASCII | re.IGNORECASE)

Files = Mapping[str, Collection[str]]
"""By folder, the paths inside it."""


def safe_names(ids: Collection[str]) -> dict[str, str]:
    """Maps ids to folder names: the id itself if every file system takes it, and else a name with `~` and a hash."""
    alike = Counter(text.lower() for text in set(ids))
    return {text: text if _PLAIN.fullmatch(text) and alike[text.lower()] == 1 else _hashed_name(text) for text in ids}


def _hashed_name(text: str) -> str:
    letters = "-".join(re.findall(r"[A-Za-z0-9]+", text))[:40] or "id"
    return f"{letters}~{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def removal_lines(removed: int) -> list[str]:
    return [f"Removed {counted(removed, 'file')} of an earlier export."] if removed else []


@contextmanager
def storage_errors_refused(location: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Refusal(f"Cannot write to {location}: {error}. Mend that, or give another --out.") from error


@dataclass(frozen=True)
class Destination:
    """The folder or object-store URI of an export. It is pickled for the executors."""

    location: str
    system: fs.FileSystem
    root: str

    @classmethod
    def at(cls, out: str) -> "Destination":
        if not out.strip():
            raise WrongCall("--out is empty. Give a folder or an object-store URI.")
        out = re.sub(r"^s3[an]://", "s3://", re.sub(r"^dbfs:(?=/Volumes/)", "", out))  # Spark's spellings
        if (path := Place.of(out).path) is None:
            try:
                system, root = fs.FileSystem.from_uri(out)
            except pa.ArrowException as error:
                raise WrongCall(f"PyArrow cannot write to {out}: {error}. Give a folder, or another URI.") from error
        else:
            out = str(path.resolve())
            system, root = fs.LocalFileSystem(), path.resolve().as_posix()
        if system.get_file_info(root).is_file:
            raise Refusal(f"{out} is a file. Give a folder as --out.")
        return cls(out.rstrip("/"), system, root.rstrip("/"))

    def path(self, folder: str, name: str) -> str:
        """Returns a file's path as a person would open it."""
        return f"{self.location}/{folder}/{name}"

    def folder_for(self, party: str) -> str:
        """Names the folder of a party that is exported alone, beside others whose ids may differ only in case."""
        return safe_names({party, *(entry.base_name for entry in self._listing(self.root))})[party]

    def open(self, folder: str, name: str) -> pa.NativeFile:
        return self.system.open_output_stream(f"{self.root}/{folder}/{name}", compression=None)

    def write(self, folder: str, name: str, content: bytes) -> None:
        with self.open(folder, name) as file:
            file.write(content)

    def check_shared(self, folder: str) -> None:
        """Refuses if an executor does not see a folder that the driver has made."""
        if self._type(folder) != fs.FileType.Directory:
            raise Refusal(f"The executors do not see {self.location}. Give a shared folder or a URI as --out.")

    def claim(self, kind: str, planned: Files) -> None:
        """Lists files before they are written, so that the next export tidies up after one that was killed."""
        earlier = {folder: self._read_manifest(kind, folder) for folder in planned}
        for folder, names in planned.items():
            if foreign := sorted(self._present(folder) & set(names) - earlier[folder]):
                raise Refusal(
                    f"{self.location}/{folder} has {some_of(foreign)}, which Vartti did not write and will not "
                    "replace. Move that away, or give another --out."
                )
        for folder, names in planned.items():
            self.system.create_dir(f"{self.root}/{folder}")
            self._write_manifest(kind, folder, {*names, *earlier[folder]})

    def finish(self, kind: str, written: Files, everyone: bool) -> int:
        """Removes what is left of earlier exports of this kind, from all folders if this one was for everyone."""
        removed = 0
        others = filter(self._is_readable_folder, self._listing(self.root) if everyone else ())
        for folder in {*written, *(entry.base_name for entry in others)}:
            listed, fresh = self._read_manifest(kind, folder), set(written.get(folder, ()))
            if not listed:
                continue
            # Only names that the folder really has, whatever a manifest may say.
            for name in self._present(folder) & listed - fresh:
                self.system.delete_file(f"{self.root}/{folder}/{name}")
                removed += 1
            if fresh:
                self._write_manifest(kind, folder, fresh)
                continue
            self.system.delete_file(f"{self.root}/{folder}/{_manifest_name(kind)}")
            if self._type(folder) == fs.FileType.Directory and not self._listing(f"{self.root}/{folder}"):
                self.system.delete_dir(f"{self.root}/{folder}")
        return removed

    def _is_readable_folder(self, entry: fs.FileInfo) -> bool:
        try:  # any answer about a path inside it will do
            return not entry.is_file and self._type(f"{entry.base_name}/.vartti") is not None
        except PermissionError:  # such as lost+found
            return False

    def _type(self, path: str) -> fs.FileType:
        return self.system.get_file_info(f"{self.root}/{path}").type

    def _listing(self, path: str) -> list[fs.FileInfo]:
        return self.system.get_file_info(fs.FileSelector(path, allow_not_found=True))

    def _present(self, folder: str) -> set[str]:
        return {entry.base_name for entry in self._listing(f"{self.root}/{folder}")}

    def _read_manifest(self, kind: str, folder: str) -> set[str]:
        path = f"{folder}/{_manifest_name(kind)}"
        if self._type(path) != fs.FileType.File:
            return set()
        with self.system.open_input_stream(f"{self.root}/{path}") as file:
            try:
                return set(json.loads(file.read())["files"])
            except (ValueError, KeyError, TypeError):
                raise Refusal(f"{self.location}/{path} is damaged. Move its folder away and export again.") from None

    def _write_manifest(self, kind: str, folder: str, names: Collection[str]) -> None:
        self.write(folder, _manifest_name(kind), json.dumps({"files": sorted(names)}, indent=1).encode())


def _manifest_name(kind: str) -> str:
    return f".vartti-{kind}.json"
