"""On an executor: turns what a reader gave into staged rows, and a note for the driver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import LONG, TEXT, Column, Shape
from vartti.ingest.readers import Batch
from vartti.ingest.staging.fingerprints import content_sum, fingerprints, row_keys
from vartti.ingest.staging.packing import days_at, for_each, pack
from vartti.ingest.staging.read_stats import MOST_ODD_IDS, ChunkStats
from vartti.ingest.staging.staged_rows import STAGED, Role, arrow_rows
from vartti.market.calendar import Instant, midnight
from vartti.market.datasets import MEASUREMENTS, PRICES, Dataset
from vartti.market.identifiers import ID_CHECKS
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import Ints, decimal_units, integers

AS_IT_CAME = Shape(
    "as_it_came",
    "Rows that a second reading finds by their key.",
    (
        *STAGED.pick("file", "dataset", "block"),
        Column("line", LONG, "In the block."),
        Column("key", TEXT, "Its key."),
        *STAGED.pick("row"),
    ),
)
_FUTURE = "registered_at is in the future. Give the time at which the row became known."


@dataclass(frozen=True)
class Parser:
    parameters: Parameters
    now: Instant
    as_settled: bool
    registered_at: Instant | None
    """For rows that have none."""

    def stage(self, batch: Batch | None, note: ChunkStats) -> Iterator[pa.RecordBatch]:
        def staged(role: Role, rows: pa.Table) -> Iterator[pa.RecordBatch]:
            place = {"file": note.file, "dataset": note.dataset, "block": note.block}
            return arrow_rows(STAGED, rows, {"role": role, **place})

        if batch is not None:
            dataset = batch.dataset
            note = replace(note, file=batch.file, dataset=dataset.name, warnings=list(batch.warnings))
            note.content_sum = content_sum(fingerprints(batch.rows.select(dataset.names)))
            note.content_sum += content_sum(fingerprints(batch.bad.select(["row"])))
            rows, bad = self._without_future(batch)
            note.counts = {"read": len(rows) + len(bad), "bad": len(bad)}
            yield from staged("bad", bad)
            if len(rows):
                self._observe(rows, dataset, note)
                rows = self._registered(rows, dataset)
                if dataset == MEASUREMENTS:
                    versions = pack(rows)
                    note.counts["versions"] = len(versions)
                    yield from staged("version", versions)
                else:
                    hashes = pa.array(fingerprints(rows.select(dataset.names)).view(np.int64))
                    rows = rows.append_column("key", row_keys(rows, dataset)).append_column("fingerprint", hashes)
                    yield from staged("record", rows)
        yield from staged("note", pa.table({"note": [note.to_json()]}))

    def find(self, keys: pa.Array | None, batch: Batch | None, note: ChunkStats) -> Iterator[pa.RecordBatch]:
        """The rows with any of the keys, or all of them, as they came."""
        if batch is None:
            return
        rows = self._registered(self._without_future(batch)[0], batch.dataset)
        found = pa.table({"line": rows["line"], "key": row_keys(rows, batch.dataset)})
        if keys is not None:
            found = found.filter(pc.is_in(found["key"], keys))
        if len(found):
            found = found.append_column("row", pa.array(batch.as_it_came(found["line"].to_pylist()), pa.string()))
            place = {"file": batch.file, "dataset": batch.dataset.name, "block": note.block}
            yield from arrow_rows(AS_IT_CAME, found, place)

    def _without_future(self, batch: Batch) -> tuple[pa.Table, pa.Table]:
        if self.as_settled or batch.dataset.family == "reference":
            return batch.rows, batch.bad
        future = integers(batch.rows["registered_at"]) > self.now
        if not future.any():
            return batch.rows, batch.bad
        lines = batch.rows["line"].filter(future).to_pylist()
        more = pa.table({"line": lines, "reason": [_FUTURE] * len(lines), "row": batch.as_it_came(lines)})
        return batch.rows.filter(~future), pa.concat_tables([batch.bad, more.cast(batch.bad.schema)])

    def _registered(self, rows: pa.Table, dataset: Dataset) -> pa.Table:
        """Under --as-settled the times stay as stated, since they still tell versions apart."""
        if dataset.family == "reference" or (self.as_settled and self.registered_at is None):
            return rows
        times = rows["registered_at"]
        filled = times.fill_null(pa.scalar(self.registered_at or self.now, times.type))
        return rows.set_column(rows.column_names.index("registered_at"), "registered_at", filled)

    def _observe(self, rows: pa.Table, dataset: Dataset, note: ChunkStats) -> None:
        def note_range(name: str, numbers: Ints) -> None:
            if len(numbers):
                note.least[name], note.most[name] = int(numbers.min()), int(numbers.max())

        note.odd_ids = _odd_ids(rows)
        if "start" in dataset.names:
            days = days_at(integers(rows["start"]))
        else:
            days = integers(rows["first_day"]) if "first_day" in dataset.names else np.zeros(0, np.int64)
        note_range("day", days)
        if dataset == PRICES:
            note_range("cents_mwh", decimal_units(rows["eur_per_mwh"]))
        if dataset.family == "reference":
            return
        dated = np.asarray(rows["registered_at"].is_valid())
        times = integers(rows["registered_at"])
        note.counts["undated"] = int((~dated).sum())
        note_range("undated_day", days[~dated])
        if "fuse_a" in dataset.names:
            note.counts["fuses"] = len(rows) - rows["fuse_a"].null_count
        if self.as_settled:
            closed = for_each(days_at(times[dated]), lambda day: self.parameters.last_closed_day(midnight(day)))
            note.counts["stated_late"] = int((days[dated] <= closed).sum())
        if dataset == MEASUREMENTS:
            self.parameters.close(note.least["day"])  # refuses days that have no closing rule
            note_range("micro_kwh", decimal_units(rows["kwh"].drop_null()))
            note.counts |= {row["values"]: row["counts"] for row in pc.value_counts(rows["quality"]).to_pylist()}


def _odd_ids(rows: pa.Table) -> list[str]:
    odd: set[str] = set()
    for name in ID_CHECKS.keys() & set(rows.column_names):
        odd.update(text for text in pc.unique(rows[name]).drop_null().to_pylist() if not ID_CHECKS[name](text))
    return sorted(odd)[: MOST_ODD_IDS + 1]
