"""Loads the inbox: each subfolder is one sender's, and its new files make a load of their own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall, counted
from vartti.common.place import Place
from vartti.common.summary import Summary, progress
from vartti.config.load import Conf
from vartti.ingest.load import load_sources
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import Skipped, with_known_content
from vartti.ingest.sources import File, Sources, find_sources, first_line, places_in
from vartti.ingest.staging.read_stats import FileStats
from vartti.lake.failures import DamagedLake
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.inputs import FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.spark.frames import rows_of

_LOOSE = "(loose files)"


def take_inbox(store: Store, conf: Conf, inbox: str) -> Summary:
    senders = _by_sender(store, Place.of(inbox))
    loads: list[dict[str, Any]] = []
    refused: list[dict[str, str]] = []
    found: dict[str, Sources] = {}

    def refuse(sender: str, error: Exception) -> None:
        refused.append({"sender": sender, "reason": str(error) if isinstance(error, Refusal) else first_line(error)})

    for sender, places in senders.items():
        try:
            found[sender] = find_sources(store, places)
        except Refusal as refusal:
            refuse(sender, refusal)
    taken_paths = _taken_before(
        Job(store, conf).viewpoint, [file for sources in found.values() for file in sources.files]
    )
    lines, warnings = [], []
    for sender, sources in found.items():
        if not (new := replace(sources, files=[file for file in sources.files if file.path not in taken_paths])):
            continue
        progress.info(f"Taking the inbox: {sender}")
        try:
            options = LoadOptions(registered_at=calendar.now())
            summary = load_sources(Job(store, conf), new, options, _not_new)
        except (WrongCall, DamagedLake):
            raise  # the configuration or the lake is at fault, not the sender
        except Exception as error:  # whatever one sender's files cause, the others' must load
            progress.debug("The load failed", exc_info=True)
            refuse(sender, error)
            continue
        warnings += [f"{sender}: {warning}" for warning in summary.warnings]
        if summary.facts["load"] is not None:
            loads.append({"sender": sender, **summary.facts})
            lines.append(f"{sender}: {summary.headline}")
    warnings[:0] = [f"{each['sender']} was refused, and is tried again next time: {each['reason']}" for each in refused]
    rows = sum(load["rows"] for load in loads)
    made = f"{counted(len(loads), 'load')} of {counted(rows, 'row')}" if loads else "no load"
    headline = f"The inbox gave {made}" + (f", and {len(refused):,} refused." if refused else ".")
    quarantined = sum(load["quarantined"] for load in loads)
    facts = {"loads": loads, "rows": rows, "quarantined": quarantined, "refused": refused}
    return Summary(headline, lines, warnings, facts)


def _by_sender(store: Store, inbox: Place) -> dict[str, list[str]]:
    senders = defaultdict(list)
    for place, is_folder in places_in(store, inbox):
        senders[place.names[-1] if is_folder else _LOOSE].append(place.text)
    return dict(sorted(senders.items()))


def _taken_before(viewpoint: Viewpoint, files: Sequence[File]) -> set[str]:
    """Returns the paths that a load, even a void one, took and that are unchanged since. It opens none of them."""
    if not files or not viewpoint.journal.all_loads:
        return set()
    listed = pa.Table.from_pylist([vars(file) for file in files]).rename_columns(["path", "size", "modified"])
    taken = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES)
    same = "size = size_bytes AND modified = unix_micros(modified_at) AND startswith(file || '/', path || '/')"
    found = viewpoint.spark.createDataFrame(listed).join(taken, F.expr(same), "left_semi")
    return set(found.toArrow()["path"].to_pylist())


def _not_new(viewpoint: Viewpoint, _staged: DataFrame, file_stats: Sequence[FileStats]) -> Skipped:
    """Picks the files whose content was loaded, void or not. Resent reference data loads again, unless it was voided.

    Whether it would change a row decides nothing here: a file left lying would then undo some later night's change.
    """
    everything = viewpoint.with_loads(viewpoint.journal.all_loads)
    skipped = with_known_content(everything, file_stats)
    resent = {
        stats.file: stats for stats in file_stats if stats.can_change_back and skipped.get(stats.key) in viewpoint.loads
    }
    if not resent:
        return skipped
    taken = everything.records(FILES).where(F.col("file").isin(list(resent)))
    newest = rows_of(taken.groupBy("file").agg(F.max_by("digest", "load").alias("digest")))
    unchanged = {row["file"] for row in newest if row["digest"] == resent[row["file"]].digest}
    return {key: load for key, load in skipped.items() if key[0] in unchanged or key[0] not in resent}
