"""Recognises which dataset a file holds, and which of its columns is which."""

import re
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from vartti.common.errors import Refusal, some_of
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.formats import portal
from vartti.ingest.readers.values.cells import Cells, Said
from vartti.ingest.readers.values.ids_and_codes import folded, shown
from vartti.ingest.readers.values.units import VALUE_COLUMNS, unit_named
from vartti.market.datasets import DATASETS, DIRECTION, MEASUREMENTS, Dataset

_NAMES = {dataset.name: {folded(name): name for name in dataset.names} for dataset in DATASETS.values()}
_NAMES[MEASUREMENTS.name] |= {folded(text): name for name, texts in portal.HEADINGS.items() for text in texts}
_KNOWN = {heading: name for names in _NAMES.values() for heading, name in names.items()}
_FROM_FLAGS = ("metering_point_id", "resolution")


@dataclass(frozen=True)
class Header:
    dataset_name: str
    positions: dict[str, int]
    """Where each column that is read stands in a row, by the dataset's name for it."""
    warnings: tuple[str, ...]
    said: Said = field(default_factory=Said)

    def describing(self, cells: Cells) -> Cells:
        """Adds what the header says to the cells below it."""
        return replace(cells, warnings=[*self.warnings, *cells.warnings], said=self.said)

    @property
    def dataset(self) -> Dataset:
        """The dataset, looked up so that it is the same object after a trip to an executor."""
        return DATASETS[self.dataset_name]


def count_known_headings(row: Sequence[str], options: ReadOptions | None = None) -> int:
    headings = row[: limits.COLUMNS]
    return len(_KNOWN.keys() & map(folded, map(options.own_heading, headings) if options else headings))


def column_named(heading: str) -> str | None:
    """Returns the column of any dataset that a heading stands for."""
    return _KNOWN.get(folded(heading))


def dataset_of(name: str, columns: Sequence[str], options: ReadOptions) -> Dataset:
    """Returns the dataset that `--dataset`, a file's name, its folder's name or its columns point to."""
    return read_header(name, columns, options).dataset


def read_header(file: str, headings: Sequence[str], options: ReadOptions) -> Header:
    """Matches headings to a dataset's columns, and refuses missing, doubled and misspelt ones."""
    if len(headings) > limits.COLUMNS:
        raise Refusal(f"{file} has {len(headings):,} columns, and at most {limits.COLUMNS} are read. Remove some.")
    if options.header_reader:
        return options.header_reader(file, headings)
    theirs, headings = headings, list(map(options.own_heading, headings))
    dataset = DATASETS[options.dataset] if options.dataset else _recognise(file, headings, options)
    names = [_NAMES[dataset.name].get(folded(heading)) for heading in headings]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise Refusal(f"{file} has more than one column for {some_of(twice)}. Keep one of them.")
    unused = {at: heading.strip() for at, heading in enumerate(headings) if heading.strip() and not names[at]}
    unknown = list(unused.values())
    if set(map(folded, options.column)) & set(map(folded, unknown)):
        raise Refusal(f"{file} does not start with its times, so --column cannot apply. Use --rename THEIRS=OURS.")
    _refuse_misspelt(
        file, dataset, unknown, absent=[name for name in dataset.names if name not in (*names, *DIRECTION)]
    )
    lacking = _lacking(dataset, headings, options)
    if set(lacking) - set(_FROM_FLAGS):
        point = ", give the id with --point" if "metering_point_id" in lacking else ""
        raise Refusal(
            f"{file} is read as {dataset.name}, but has no column {some_of(lacking)}. "
            f"Add what is missing or name it with --rename THEIRS=OURS{point}, or give another --dataset."
        )
    ignored = some_of(map(shown, unknown))
    if dataset is MEASUREMENTS and unknown and "kwh" not in names:
        raise Refusal(
            f"{file} has no column kwh, so every value would be missing. If it is {ignored}, give --rename THEIRS=kwh."
        )
    warnings = (f"Ignored columns that {dataset.name} does not have: {ignored}.",) if unknown else ()
    positions = {name: at for at, name in enumerate(names) if name}
    is_plain = dataset.name in VALUE_COLUMNS and positions.keys().isdisjoint(_FROM_FLAGS)
    if (
        options.stamped_at == "end"
        and "start" in positions
        and not is_plain
        and column_named(theirs[positions["start"]])
    ):
        raise Refusal(f"{file} heads its times as starts. Leave out --stamped-at, or mend the heading.")
    values = {}
    if (value := VALUE_COLUMNS.get(dataset.name)) in positions and "unit_type" not in positions:
        at = positions[value]
        values = {value: theirs[at] if unit_named(theirs[at]) else headings[at]}
    said = Said(values, {f"unused {at}": heading for at, heading in unused.items()}, is_plain_series=is_plain)
    return Header(dataset.name, positions | {f"unused {at}": at for at in unused}, warnings, said)


def require_dataset(file: str, dataset: Dataset, options: ReadOptions) -> None:
    """Refuses a `--dataset` other than the only one that the file's format can hold."""
    if options.dataset not in (None, dataset.name):
        raise Refusal(f"{file} holds {dataset.name}, not {options.dataset}. Load it without --dataset.")


def named_dataset(path: str) -> Dataset | None:
    """Finds the dataset in the name of a file or sheet, or else of the folders that it lies in."""
    parts = [part for part in re.split(r"[/\\]", path) if part and "=" not in part]
    for part in reversed(parts[-3:]):
        words = f"_{re.sub(r'[^a-z]+', '_', part.lower())}_"
        if found := [name for name in DATASETS if f"_{name}_" in words or f"_{folded(name)}_" in words]:
            return DATASETS[max(found, key=len)]
    return None


def _recognise(file: str, headings: Sequence[str], options: ReadOptions) -> Dataset:
    """Picks the dataset by the file's name and columns. By columns, only one that knows the most of them may win.

    Contracts that lack a column would otherwise pass for balance suppliers, whose columns are among theirs.
    """
    present = set(map(folded, headings))
    known = {name: len(present & names.keys()) for name, names in _NAMES.items()}
    best = [DATASETS[name] for name in known if known[name] == max(known.values())]
    fitting = [dataset for dataset in best if not _lacking(dataset, headings, options)]
    named = named_dataset(file)
    if named in best:
        return named
    if named and not _lacking(named, headings, options):
        fitting.append(named)
    candidates = fitting or best
    if max(known.values()) < 2:
        raise Refusal(
            f"{file} has the columns of no dataset: {some_of(map(shown, headings))}. "
            "Name them as docs/datasets.md does, or give --dataset to see which are missing."
        )
    if len(candidates) > 1:
        names = " or ".join(dataset.name for dataset in candidates)
        raise Refusal(f"{file} could hold {names}. Say which with --dataset, or name the file after it.")
    return candidates[0]


def _lacking(dataset: Dataset, headings: Sequence[str], options: ReadOptions) -> list[str]:
    present = {_NAMES[dataset.name].get(folded(heading)) for heading in headings}
    needed = needed_columns(dataset, present)
    return [name for name in needed if name not in present and not (name == "metering_point_id" and options.point)]


def needed_columns(dataset: Dataset, present: Set[str | None]) -> Sequence[str]:
    """Lists the columns that a file must have. One that only cancels rows needs no more than what identifies them."""
    if "cancelled" in present and present <= {*identifying_columns(dataset), "cancelled", "registered_at"}:
        return identifying_columns(dataset)
    return [column.name for column in dataset.columns if not column.optional]


def identifying_columns(dataset: Dataset) -> tuple[str, ...]:
    """Returns the columns that even a cancelled row needs."""
    return (*dataset.key, "metering_point_id") if dataset.name == "contracts" else dataset.key


def _refuse_misspelt(file: str, dataset: Dataset, unknown: list[str], absent: list[str]) -> None:
    names = {folded(name): name for name in absent}
    for heading in unknown:
        if folded(heading) not in _KNOWN and (close := get_close_matches(folded(heading), names, 1, 0.8)):
            raise Refusal(
                f"{file} has a column {shown(heading)}, which {dataset.name} does not have. "
                f"If it means {names[close[0]]}, name it so or give --rename; if not, give --ignore."
            )
