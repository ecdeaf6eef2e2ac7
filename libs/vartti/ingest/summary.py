"""A load's summary."""

from collections.abc import Sequence

from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary, text_table
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import Skipped
from vartti.ingest.staging.read_stats import ChunkStats, LoadStats, stats_by_file
from vartti.ingest.validation.validate import ValidatedLoad
from vartti.lake.journal import Load
from vartti.market.calendar import span_text
from vartti.market.datasets import DATASETS, MEASUREMENTS, PRICES

_MOST_SHOWN = 10


def nothing_loaded(headline: str, lines: Sequence[str] = (), warnings: Sequence[str] = (), skipped: int = 0) -> Summary:
    facts = {"load": None, "rows": 0, "quarantined": 0, "files": 0, "skipped_files": skipped}
    return Summary(headline, list(lines), list(warnings), facts)


def all_skipped(skipped: Skipped, notes: Sequence[ChunkStats]) -> Summary:
    if not skipped:
        return nothing_loaded("Nothing was loaded: there are no rows.", warnings=_of_empty_files(notes))
    headline = "Nothing new: all of it is already loaded, so it was skipped. --again loads it all the same."
    return nothing_loaded(headline, _skipped_lines(skipped), _of_empty_files(notes), len(skipped))


def loaded(
    load: Load | None, found: ValidatedLoad, skipped: Skipped, notes: Sequence[ChunkStats], options: LoadOptions
) -> Summary:
    """Without a load, it was a dry run."""
    files = len({content.file for content in found.contents})
    size = f"{counted(found.rows, 'row')} from {counted(files, 'file')}"
    headline = f"Loaded {size} as {load.label}." if load else f"Dry run: would load {size}. Nothing was written."
    rows = []
    for name, count in found.rows_by_dataset.items():
        days = found.tally.of(DATASETS[name]).range_of("day") if DATASETS[name] in (MEASUREMENTS, PRICES) else None
        rows.append((name, count, found.bad.by_dataset.get(name, 0), span_text(days) if days else ""))
    lines = text_table(("dataset", "rows", "bad", "days"), rows) + _skipped_lines(skipped)
    late = found.tally.counts["stated_late"]
    if options.as_settled:
        lines.append(f"Taken as settled. By their own registration times, {late:,} of the rows were late.")
    elif (undated := found.tally.counts["undated"]) and options.registered_at is None:
        lines.append(f"Registered now: {counted(undated, 'row')} without registered_at.")
    warnings = [*_of_readers(found.tally), *_of_empty_files(notes), *found.warnings]
    if found.bad.count:
        went = "went" if load else "would go"
        warnings.insert(0, f"{counted(found.bad.count, 'bad row')} {went} to quarantine, first {found.bad.first}")
    facts = {
        "load": load.load if load else None,
        "name": options.name,
        "rows": found.rows,
        "quarantined": found.bad.count,
        "files": files,
        "skipped_files": len(skipped),
        "datasets": found.rows_by_dataset,
        "stated_late": late,
    }
    return Summary(headline, lines, warnings, facts)


def _skipped_lines(skipped: Skipped) -> list[str]:
    lines = [f"Skipped {file}: already in {load.label}." for (file, _), load in skipped.items()]
    return _shortened(list(dict.fromkeys(lines)), "skipped files")


def _of_readers(tally: LoadStats) -> list[str]:
    """Each once, however many files it concerns."""
    files: dict[str, dict[str, None]] = {}
    for note in tally.notes:
        for warning in note.warnings:
            files.setdefault(warning, {})[note.file] = None
    return _shortened([f"{some_of(names, 1)}: {warning}" for warning, names in files.items()], "warnings")


def _of_empty_files(notes: Sequence[ChunkStats]) -> list[str]:
    with_rows = {content.source for content in stats_by_file(notes)}
    without = LoadStats([note for note in notes if note.source not in with_rows])
    names = sorted({note.source for note in without.notes})
    return [f"No rows in {some_of(names)}.", *_of_readers(without)] if names else []


def _shortened(lines: Sequence[str], what: str) -> list[str]:
    if len(lines) <= 2 * _MOST_SHOWN:
        return list(lines)
    hidden = len(lines) - 2 * _MOST_SHOWN
    return [*lines[:_MOST_SHOWN], f"… and {hidden:,} more {what} …", *lines[-_MOST_SHOWN:]]
