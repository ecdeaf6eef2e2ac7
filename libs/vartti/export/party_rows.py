"""Exports each party's rows of a view as numbered files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.catching_up import left_by
from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import INSTANT
from vartti.common.summary import Summary, step, text_table
from vartti.export.files.destination import Destination, removal_lines, safe_names
from vartti.export.files.parts import WrittenFile, part_count, with_part_numbers, write_parts
from vartti.export.files.tables import table_files, table_names
from vartti.export.formats import TABLE_FORMATS
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.market.calendar import day_at, span_text
from vartti.spark.frames import in_parallel, rows_of
from vartti.views import open_view
from vartti.work.successions import successors_on

PART_ROWS = 500_000
RECIPIENT = "addressed_to"
"""A column that says whose a row is, and is left out of the files."""
ROWS_A_BATCH = 10_000


class Listing(NamedTuple):
    """Rows to export, and the column that says to which party."""

    stem: str
    rows: DataFrame
    party: str
    order: Sequence[str]
    formats: Sequence[str] | None = None
    """Its own, whatever the export's are."""

    def counts(self) -> dict[Any, int]:
        """Counts the rows by party. Those that are nobody's are under None."""
        return {row[self.party]: row["count"] for row in rows_of(self.rows.groupBy(self.party).count())}


class MoreFiles(NamedTuple):
    """Files that an export writes beside its listings."""

    names: Mapping[str, Sequence[str]]
    """By party."""
    write: Callable[[Mapping[str, str]], list[WrittenFile]]
    """Takes each party's folder."""


@dataclass(frozen=True)
class ListingPart:
    out: Destination
    folders: Mapping[str, str]
    stem: str
    formats: Sequence[str]

    def __call__(self, party: str, part: int, batches: Iterator[pa.RecordBatch]) -> list[WrittenFile]:
        unwrapped = map(_own_columns, batches)
        first, names, rows = next(unwrapped), table_names(self.stem, part, self.formats), 0
        with table_files(self.out, self.folders[party], names, first.schema) as add:
            for batch in chain([first], unwrapped):
                add(batch)
                rows += len(batch)
        return [WrittenFile(party, None, rows), *(WrittenFile(party, name, 0) for name in names)]


def _own_columns(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Takes the view's columns out of `row`, with times in UTC and not in the Spark session's zone."""
    # Not `from_struct_array`, which before PyArrow 23 reads past a slice's end, into the next party's rows.
    columns = [
        cells.cast(INSTANT.arrow) if pa.types.is_timestamp(cells.type) else cells for cells in batch["row"].flatten()
    ]
    return pa.RecordBatch.from_arrays(columns, [field.name for field in batch["row"].type])


def export_changes(job: Job, since: str, out: Destination, wanted: Sequence[str], formats: Sequence[str]) -> Summary:
    """Writes each supplier's late changes after a load, and says which load to give next time."""
    load = _load_number(job.unfolded().journal, since)
    order = ("metering_point_id", "day", "registered_at", "load")
    listings = [
        Listing(stem, _to_successors(job, open_view(job, view).where(f"load > {load:d}")), RECIPIENT, (*order, *more))
        for stem, view, more in (("changes", "changes", ()), ("change-quarters", "change_quarters", ("start",)))
    ]
    counts = in_parallel(*(listing.counts for listing in listings))
    present = {party for by_party in counts for party in by_party}
    # A supplier that asks every night has no changes on most, so that is no refusal.
    parties = [party for party in wanted or sorted(present) if party in present]
    what, names = f"late changes after load {load}", job.viewpoint.party_names(parties)
    summary = export_listings(
        out, "changes", list(zip(listings, counts, strict=True)), parties, wanted, what, formats, names=names
    )
    summary.facts.update(
        {
            name: sum(by_party.get(party, 0) for party in parties)
            for name, by_party in zip(("rows", "quarters"), counts, strict=True)
        }
    )

    last_night = max((entry.attempt or 0 for entry in job.journal.of_kind("nightly")), default=0)
    unseen = [later for later in job.journal.loads if later.entry.number > last_night]
    seen = unseen[0].load - 1 if unseen else job.journal.all_loads.total
    if left := left_by(job.journal.last_night).get("accrual"):  # their changes will come under loads that were seen
        seen = load
        summary.warnings.append(f"`nightly` has yet to list the changes of {some_of(map(span_text, left), 3)}.")
    summary.facts["next_since"] = max(load, seen)
    summary.lines.append(f"Next time, give --changes-since {max(load, seen)}.")
    if unseen:
        labels = some_of(later.label for later in unseen)
        summary.warnings.append(f"Changes are listed by `vartti nightly`, which has not run since {labels}.")
    if without := [party for party in wanted if party not in present]:
        summary.warnings.append(f"There are no such changes for {some_of(without)}.")
    return summary


def _to_successors(job: Job, changes: DataFrame) -> DataFrame:
    """Addresses each supplier's changes to whoever stands for it today."""
    successors = successors_on(job.spark, job.viewpoint.successions, day_at(job.now)).toDF("supplier_id", RECIPIENT)
    addressed = changes.where("supplier_id IS NOT NULL").join(successors, "supplier_id", "left")
    return addressed.select(*changes.columns, F.coalesce(RECIPIENT, "supplier_id").alias(RECIPIENT))


def export_listings(
    out: Destination,
    kind: str,
    listings: Sequence[tuple[Listing, Mapping[str, int]]],
    parties: Sequence[str],
    wanted: Sequence[str],
    what: str,
    formats: Sequence[str] = ("csv",),
    more: Sequence[MoreFiles] = (),
    names: Mapping[str, str] = {},
) -> Summary:
    """Writes these parties' rows of each listing, and removes what is left of earlier exports of this `kind`."""
    folders = safe_names({*wanted, *parties, *(party for _, counts in listings for party in counts)})
    planned = {
        folders[party]: [
            name
            for listing, counts in listings
            for part in range(part_count(counts.get(party, 0), PART_ROWS))
            for name in table_names(listing.stem, part + 1, listing.formats or formats)
        ]
        + [name for files in more for name in files.names.get(party, ())]
        for party in parties
    }
    out.claim(kind, planned)
    written = [file for files in more for file in files.write(folders)]
    for listing, counts in listings:
        if not (own_formats := listing.formats or [name for name in formats if name in TABLE_FORMATS]):
            continue
        step("Writing %s", listing.stem)
        # In a struct, a view's columns cannot clash with `party`, `part` and `place`, whatever they are called.
        columns = [name for name in listing.rows.columns if name != RECIPIENT]
        wrapped = listing.rows.select(F.col(listing.party).alias("party"), F.struct(*columns).alias("row"))
        parts = sum(part_count(counts.get(party, 0), PART_ROWS) for party in parties)
        # Ties are broken by every column, so that exporting again gives the same bytes.
        order = [f"row.`{name}`" for name in dict.fromkeys((*listing.order, *columns))]
        rows = with_part_numbers(wrapped.where(F.col("party").isin(list(parties))), order, PART_ROWS)
        written += write_parts(rows, parts, out, ListingPart(out, folders, listing.stem, own_formats), ROWS_A_BATCH)
    removed = out.finish(kind, {**{folders[party]: [] for party in wanted}, **planned}, everyone=not wanted)

    table = [
        (names.get(party, party), sum(counts.get(party, 0) for _, counts in listings), folders[party])
        for party in parties
    ]
    total, files = sum(file.rows for file in written), sum(file.name is not None for file in written)
    return Summary(
        f"Exported {what}: {counted(total, 'row')} in {counted(files, 'file')} for "
        f"{counted(len(parties), 'party', 'parties')} in {out.location}.",
        (text_table(("party", "rows", "folder"), table) if table else []) + removal_lines(removed),
        facts={
            "out": out.location,
            "folders": {party: f"{out.location}/{folders[party]}" for party in parties},
            "statements": {},
            "rows": total,
            "files": files,
            "removed": removed,
        },
    )


def _load_number(journal: Journal, given: str) -> int:
    """Finds a load by name or number. A void one marks a place too, but its name may have been used again."""
    if given in ("0", "#0"):
        return 0
    for loads in (journal.loads, journal.all_loads):
        by_number = (number for number in loads.numbers.values() if given in (str(number), f"#{number}"))
        named = sorted({*by_number, *(load.load for load in loads if load.entry.name == given)})
        if len(named) > 1:
            numbers = some_of(f"'#{number}'" for number in named)
            raise Refusal(f"{given} could mean more than one load. Give one of {numbers}.")
        if named:
            return named[0]
    newest = some_of(load.label for load in reversed(journal.all_loads))
    raise Refusal(f"There is no load {given}. Give 0 for all changes, or the name or number of one: {newest}.")
