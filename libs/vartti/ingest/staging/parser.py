"""Turns a reader's batches into staged rows, and into statistics for the driver. It runs on the executors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import LONG, TEXT, Column, Shape
from vartti.ingest.readers import Batch
from vartti.ingest.staging.fingerprints import column_sums, content_sum, row_keys
from vartti.ingest.staging.packing import days_at, for_each, pack
from vartti.ingest.staging.read_stats import MOST_ODD_IDS, ChunkStats
from vartti.ingest.staging.staged_rows import STAGED, Role, arrow_rows
from vartti.market.calendar import Day, Instant, midnight
from vartti.market.datasets import MEASUREMENTS, PRICES, Dataset
from vartti.market.identifiers import ID_CHECKS, are_gsrns, is_gsrn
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
    earliest: Instant | None = None
    """The rows that are registered before this are counted, since they will be moved."""

    def stage(self, batch: Batch | None, chunk: ChunkStats) -> Iterator[pa.RecordBatch]:
        """Yields a batch's bad rows, then its versions or records, and last a row of its statistics."""

        def staged(role: Role, rows: pa.Table) -> Iterator[pa.RecordBatch]:
            place = {"file": chunk.file, "dataset": chunk.dataset, "block": chunk.block}
            place["absent"] = " ".join(chunk.absent) or None
            return arrow_rows(STAGED, rows, {"role": role, **place})

        if batch is not None:
            dataset = batch.dataset
            chunk = replace(chunk, file=batch.file, dataset=dataset.name, warnings=list(batch.warnings))
            chunk.absent = list(batch.absent)
            chunk.headed_points = (
                _headed_points(batch.rows, batch.kind) if batch.kind and dataset == MEASUREMENTS else []
            )
            # A record's key has its registration time, which may yet be filled in.
            timeless = column_sums(batch.rows.select([name for name in dataset.names if name != "registered_at"]))
            times = column_sums(batch.rows.select([name for name in dataset.names if name == "registered_at"]))
            chunk.content_sum = content_sum(timeless + times) + content_sum(column_sums(batch.bad.select(["row"])))
            hashed = batch.rows.append_column("fingerprint", pa.array(timeless.view(np.int64)))
            rows, bad = self._split_off_future(replace(batch, rows=hashed))
            chunk.counts = {"read": len(rows) + len(bad), "bad": len(bad)}
            yield from staged("bad", bad)
            if len(rows):
                self._add_stats(rows, dataset, chunk)
                rows = self._with_registration(rows, dataset)
                if dataset == MEASUREMENTS:
                    versions = pack(rows)
                    chunk.counts["versions"] = len(versions)
                    yield from staged("version", versions)
                else:
                    chunk.filled = [name for name in dataset.names if rows[name].null_count < len(rows)]
                    yield from staged("record", rows.append_column("key", row_keys(rows, dataset)))
        yield from staged("stats", pa.table({"stats": [chunk.to_json()]}))

    def find(self, keys: pa.Array | None, batch: Batch | None, chunk: ChunkStats) -> Iterator[pa.RecordBatch]:
        """Yields the original text of the rows with any of the keys, or of all rows if `keys` is None."""
        if batch is None:
            return
        rows = self._with_registration(self._split_off_future(batch)[0], batch.dataset)
        found = pa.table({"line": rows["line"], "key": row_keys(rows, batch.dataset)})
        if keys is not None:
            found = found.filter(pc.is_in(found["key"], keys))
        if len(found):
            found = found.append_column("row", pa.array(batch.as_it_came(found["line"].to_pylist()), pa.string()))
            place = {"file": batch.file, "dataset": batch.dataset.name, "block": chunk.block}
            yield from arrow_rows(AS_IT_CAME, found, place)

    def _split_off_future(self, batch: Batch) -> tuple[pa.Table, pa.Table]:
        if self.as_settled or batch.dataset.family == "reference":
            return batch.rows, batch.bad
        future = integers(batch.rows["registered_at"]) > self.now
        if not future.any():
            return batch.rows, batch.bad
        lines = batch.rows["line"].filter(future).to_pylist()
        more = pa.table({"line": lines, "reason": [_FUTURE] * len(lines), "row": batch.as_it_came(lines)})
        return batch.rows.filter(~future), pa.concat_tables([batch.bad, more.cast(batch.bad.schema)])

    def _with_registration(self, rows: pa.Table, dataset: Dataset) -> pa.Table:
        """Fills in absent registration times. --as-settled keeps the stated ones, which still tell versions apart."""
        if dataset.family == "reference" or (self.as_settled and self.registered_at is None):
            return rows
        times = rows["registered_at"]
        filled = times.fill_null(pa.scalar(self.registered_at or self.now, times.type))
        return rows.set_column(rows.column_names.index("registered_at"), "registered_at", filled)

    def _add_stats(self, rows: pa.Table, dataset: Dataset, chunk: ChunkStats) -> None:
        def record_range(name: str, numbers: Ints) -> None:
            if len(numbers):
                chunk.least[name], chunk.most[name] = int(numbers.min()), int(numbers.max())

        chunk.odd_ids = _odd_ids(rows)
        if "start" in dataset.names:
            days = days_at(integers(rows["start"]))
        else:
            days = integers(rows["first_day"]) if "first_day" in dataset.names else np.zeros(0, np.int64)
        record_range("day", days)
        if dataset == PRICES:
            record_range("cents_mwh", decimal_units(rows["eur_per_mwh"]))
        if dataset.family == "reference":
            return
        dated = np.asarray(rows["registered_at"].is_valid())
        times = integers(rows["registered_at"])
        chunk.counts["undated"] = int((~dated).sum())
        if self.earliest is not None:
            chunk.counts["moved"] = int((times[dated] < self.earliest).sum())
        record_range("undated_day", days[~dated])
        if "fuse_a" in dataset.names:
            chunk.counts["fuses"] = len(rows) - rows["fuse_a"].null_count
        if self.as_settled:
            closed = for_each(days_at(times[dated]), lambda day: self.parameters.last_closed_day(midnight(day)))
            chunk.counts["stated_late"] = int((days[dated] <= closed).sum())
        if dataset == MEASUREMENTS:
            _require_closing_rule(self.parameters, chunk.least["day"])
            record_range("micro_kwh", decimal_units(rows["kwh"].drop_null()))
            chunk.counts |= {row["values"]: row["counts"] for row in pc.value_counts(rows["quality"]).to_pylist()}


def _require_closing_rule(parameters: Parameters, day: Day) -> None:
    """Refuses a day before the first value of `balance_open_days`, since nothing could tell its late values."""
    parameters.balance_open_days.on(day)


def _headed_points(rows: pa.Table, kind: str) -> list[tuple[str, str, Day, Day]]:
    days = pa.table({"point": rows["metering_point_id"], "day": days_at(integers(rows["start"]))})
    spans = days.group_by("point").aggregate([("day", "min"), ("day", "max")]).to_pylist()
    return [(row["point"], kind, row["day_min"], row["day_max"]) for row in spans]


def _odd_ids(rows: pa.Table) -> list[str]:
    odd: set[str] = set()
    for name in ID_CHECKS.keys() & set(rows.column_names):
        ids = pc.unique(rows[name]).drop_null()
        if ID_CHECKS[name] is is_gsrn:  # of which there are millions
            odd.update(ids.filter(~are_gsrns(ids)).sort()[: MOST_ODD_IDS + 1].to_pylist())
        else:
            odd.update(filterfalse(ID_CHECKS[name], ids.to_pylist()))
    return sorted(odd)[: MOST_ODD_IDS + 1]
