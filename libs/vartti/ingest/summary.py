"""Words the summary of a load, a dry run, or a call that loaded nothing."""

from collections.abc import Sequence

from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary, text_table
from vartti.ingest.new_loads import NewLoad
from vartti.ingest.options import LoadOptions
from vartti.ingest.readers.skip_list import passed_over
from vartti.ingest.repeated_files import Skipped
from vartti.ingest.screening.screen import CheckedLoad
from vartti.ingest.staging.read_stats import LoadStats
from vartti.lake.entries import Load
from vartti.market.calendar import finnish_time_text, span_text
from vartti.market.datasets import DATASETS, MEASUREMENTS, PRICES

_MOST_SHOWN = 10


def nothing_loaded(headline: str, lines: Sequence[str] = (), warnings: Sequence[str] = (), skipped: int = 0) -> Summary:
    facts = {"load": None, "rows": 0, "quarantined": 0, "files": 0, "skipped_files": skipped}
    return Summary(headline, list(lines), list(warnings), facts)


def all_skipped(new: NewLoad) -> Summary:
    warnings = _warnings_of_files(new)
    if not new.skipped:
        return nothing_loaded("Nothing was loaded: there are no rows.", warnings=warnings)
    headline = "Nothing new: all of it is already loaded, so it was skipped. --again loads it all the same."
    return nothing_loaded(headline, _skipped_lines(new.skipped), warnings, len(new.skipped))


def load_summary(load: Load | None, checked: CheckedLoad, options: LoadOptions) -> Summary:
    """Summarises a load, or a dry run if `load` is None."""
    new = checked.new
    files = len({stats.file for stats in new.file_stats})
    size = f"{counted(checked.rows, 'row')} from {counted(files, 'file')}"
    headline = f"Loaded {size} as {load.label}." if load else f"Dry run: would load {size}. Nothing was written."
    rows = []
    for name, count in checked.rows_by_dataset.items():
        days = new.totals.of(DATASETS[name]).range_of("day") if DATASETS[name] in (MEASUREMENTS, PRICES) else None
        rows.append((name, count, checked.bad.by_dataset.get(name, 0), span_text(days) if days else ""))
    lines = text_table(("dataset", "rows", "bad", "days"), rows) + _skipped_lines(new.skipped)
    late = new.totals.counts["stated_late"]
    if options.as_settled:
        lines.append(f"Taken as settled. By their own registration times, {late:,} of the rows were late.")
    elif (undated := new.totals.counts["undated"]) and options.registered_at is None:
        lines.append(f"Registered now: {counted(undated, 'row')} without registered_at.")
    warnings = [*_reader_warnings(new.totals), *_warnings_of_files(new), *checked.warnings]
    if (moved := new.totals.counts["moved"]) and options.earliest is not None:
        warnings.append(
            f"The registered_at of {counted(moved, 'row')} was moved to {finnish_time_text(options.earliest)}. "
            "A party's reaches back no further than the inbox's previous pass."
        )
    if checked.bad.count:
        went = "went" if load else "would go"
        warnings.insert(0, f"{counted(checked.bad.count, 'bad row')} {went} to quarantine, first {checked.bad.first}")
    facts = {
        "load": load.load if load else None,
        "name": options.name,
        "rows": checked.rows,
        "quarantined": checked.bad.count,
        "files": files,
        "skipped_files": len(new.skipped),
        "datasets": checked.rows_by_dataset,
        "stated_late": late,
        "moved": moved,
    }
    return Summary(headline, lines, warnings, facts)


def _skipped_lines(skipped: Skipped) -> list[str]:
    lines = [f"Skipped {file}: already in {load.label}." for (file, _), load in skipped.items()]
    return _shortened(list(dict.fromkeys(lines)), "skipped files")


def _reader_warnings(totals: LoadStats) -> list[str]:
    """Lists each of the readers' warnings once, however many files it concerns."""
    files: dict[str, dict[str, None]] = {}
    for chunk in totals.chunks:
        for warning in chunk.warnings:
            files.setdefault(warning, {})[chunk.file] = None
    return _shortened([f"{some_of(names, 1)}: {warning}" for warning, names in files.items()], "warnings")


def _warnings_of_files(new: NewLoad) -> list[str]:
    """Names the files that have no rows, and those that were not read."""
    with_rows = {stats.source for stats in new.given}
    without = LoadStats([chunk for chunk in new.chunks if chunk.source not in with_rows])
    names = sorted({chunk.source for chunk in without.chunks})
    empty = [f"No rows in {some_of(names)}.", *_reader_warnings(without)] if names else []
    return [*empty, *passed_over(new.sources.documents)]


def _shortened(lines: Sequence[str], what: str) -> list[str]:
    if len(lines) <= 2 * _MOST_SHOWN:
        return list(lines)
    hidden = len(lines) - 2 * _MOST_SHOWN
    return [*lines[:_MOST_SHOWN], f"… and {hidden:,} more {what} …", *lines[-_MOST_SHOWN:]]
