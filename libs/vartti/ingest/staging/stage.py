"""Reads the sources once, and keeps their rows for the checks and the writing that follow."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.schema import Shape
from vartti.common.summary import step
from vartti.ingest.options import LoadOptions
from vartti.ingest.readers.batch import READING_FLAGS, ReadOptions
from vartti.ingest.sources import Sources, unseen_files_refused
from vartti.ingest.staging.chunks import Handler
from vartti.ingest.staging.parser import AS_IT_CAME, Parser
from vartti.ingest.staging.read_stats import ChunkStats
from vartti.ingest.staging.scan import collect_stats, scan
from vartti.ingest.staging.staged_rows import STAGED, in_role
from vartti.lake.job import Job
from vartti.lake.scratch import in_scratch
from vartti.lake.store import Store
from vartti.market import calendar
from vartti.spark.frames import month_sql, union_all
from vartti.spark.keeping import cached, has_cache

_COMPRESSED = (".parquet", ".gz", ".zip")
_TEXT_BYTES_A_VALUE = 60


@dataclass(frozen=True)
class Staged:
    rows: DataFrame
    chunks: Sequence[ChunkStats]
    read_again: Callable[[pa.Array | None], DataFrame]
    """Gives the text of the rows that have any of some keys."""
    scratch: Store | None
    """Where rows are kept, if not in Spark's cache."""

    def keep(self, parts: Iterable[DataFrame]) -> AbstractContextManager[DataFrame]:
        """Works frames out once, for all that use them while the block lasts."""
        return in_scratch(self.scratch, parts) if self.scratch else cached(union_all(parts))

    def refuse_if_removed(self) -> None:
        """Makes sure that the scratch rows are still there. Spark Connect would read removed ones as none."""
        if self.scratch and in_role(self.rows, "stats").count() != len(self.chunks):
            raise Refusal(
                "This load took so long that `nightly` removed its scratch rows, so nothing of it counts. Run it "
                "again, and raise abandon_after_hours if it needs that long."
            )


@contextmanager
def staging(job: Job, several: Collection[Sources], options: LoadOptions) -> Iterator[Staged]:
    """Stages in the lake's scratch space if the load is large, or the platform has no cache.

    Left to be read again, a file that changed meanwhile would be stored unchecked. A dry run stores nothing.
    """
    sources = Sources.of_all(several)
    step(f"Reading {counted(len(sources), 'file' if sources.files else 'table')}")
    dated = options.as_settled or options.registered_at is not None
    given = {name: getattr(options, name) for name in READING_FLAGS}
    alike = defaultdict(list)
    for sent in several:
        alike[ReadOptions(**{**given, **sent.flags}, dated=dated, max_file_mb=job.settings.max_file_mb)].append(sent)
    parser = Parser(job.parameters, calendar.now(), options.as_settled, options.registered_at, options.earliest)

    def read(handle: Handler, result: Shape) -> DataFrame:
        return union_all(scan(job.spark, Sources.of_all(group), how, handle, result) for how, group in alike.items())

    def read_again(keys: pa.Array | None) -> DataFrame:
        return read(partial(parser.find, keys), AS_IT_CAME)

    rows = read(parser.stage, STAGED)
    spills = not options.dry_run and (not has_cache(job.spark) or _values_in(sources) > job.settings.wave_values)
    if spills:  # in order, so that a wave of days reads only its own
        rows = rows.withColumn("month", F.expr(f"coalesce({month_sql('day')}, month)"))  # a forecast has its own
        rows = rows.sortWithinPartitions("role", "month", "day")
    kept = in_scratch(job.store, [rows], ("role", "month")) if spills else cached(rows)
    with unseen_files_refused(sources.files), kept as staged:
        yield Staged(staged, collect_stats(staged), read_again, job.store if spills else None)


def _values_in(sources: Sources) -> int:
    """Estimates the rows, without opening a file."""
    in_files = (
        file.size_bytes // (1 if file.path.lower().endswith(_COMPRESSED) else _TEXT_BYTES_A_VALUE)
        for file in sources.files
    )
    return sum(in_files) + sum(frame.count() for frame in sources.frames.values())
