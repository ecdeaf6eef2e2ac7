"""Finds the files of a load that the lake has already."""

from collections import Counter
from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import functions as F

from vartti.ingest.changing_rows import loads_overruled
from vartti.ingest.options import LoadOptions
from vartti.ingest.staging.read_stats import FileStats
from vartti.ingest.staging.stage import Staged
from vartti.lake.entries import Load
from vartti.lake.tables.inputs import FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.spark.frames import rows_of

Skipped = dict[tuple[str, str], Load]
"""By file and dataset, the load that has the same content."""


def already_loaded(viewpoint: Viewpoint, staged: Staged, given: Sequence[FileStats], options: LoadOptions) -> Skipped:
    known = with_known_content(viewpoint, given)
    resent = [stats for stats in given if stats.can_change_back and stats.key in known]
    return without_changing_back(viewpoint, staged, known, resent, options)


def with_known_content(viewpoint: Viewpoint, file_stats: Sequence[FileStats], in_inbox: bool = False) -> Skipped:
    """Finds the files whose rows equal those of a loaded file, whatever its name or format.

    A file that had forbidden rows must not keep them out when they come from someone who may send them. So unless it
    is void, it stands only for itself in the inbox.
    """
    if not viewpoint.has(*{stats.dataset for stats in file_stats}):
        return {}
    digests = viewpoint.spark.createDataFrame(pa.table({"digest": [stats.digest for stats in file_stats]}))
    known = viewpoint.records(FILES).join(F.broadcast(digests), "digest", "left_semi")
    found, void = (
        rows_of(known.select("digest", "load", "attempt", "file", "forbidden_rows")),
        viewpoint.voided_attempts,
    )
    newest = {
        (row["digest"], row["file"] if row["forbidden_rows"] and row["attempt"] not in void else None): row["load"]
        for row in sorted(found, key=lambda row: row["load"])
    }
    numbers = {
        stats.key: max(newest.get((stats.digest, None), 0), newest.get((stats.digest, stats.file), 0) * in_inbox)
        for stats in file_stats
    }
    return {key: viewpoint.journal.all_loads.numbered(number) for key, number in numbers.items() if number}


def without_changing_back(
    viewpoint: Viewpoint, staged: Staged, known: Skipped, resent: Sequence[FileStats], options: LoadOptions
) -> Skipped:
    """Takes out of the known files those of the `resent` that would change a row.

    Values and master data change nothing back from a load that is given again whole, as in a folder that only grows.
    """
    if not resent:
        return known
    files = Counter(number for _, number in {(file, load.load) for (file, _), load in known.items()})
    whole = {load.load for load in known.values() if 0 < load.files <= files[load.load]}
    overruled = loads_overruled(viewpoint, staged.rows, resent, options)

    def stands(stats: FileStats) -> set[int]:
        # Master data differs from its own load where the file has an empty cell for a column that it lacked.
        return {"measurements": whole, "master": whole - {known[stats.key].load}}.get(stats.dataset.family, set())

    changing = {stats.key for stats in resent if overruled[stats.key] - stands(stats)}
    return {key: load for key, load in known.items() if key not in changing}
