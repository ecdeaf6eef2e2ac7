"""Reads what every kind of run's export needs: the run's rows of a view, and the parties."""

from collections.abc import Collection, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.export.documents import Party
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import day_at
from vartti.market.datasets import PARTIES
from vartti.spark.frames import rows_of
from vartti.views import open_view


def run_rows(job: Job, run: Run, view: str) -> DataFrame:
    return open_view(job, f"draft_{view}" if run.entry.kind == "draft" else view).where(F.col("run") == run.name)


def read_parties(job: Job, ids: Collection[str]) -> dict[str, Party]:
    """Reads the parties as they are now, so that a missing account can be loaded and the export made again."""
    known = job.viewpoint.current(PARTIES).where(F.col("party_id").isin(list(ids))).select(*Party._fields)
    rows = rows_of(known) if ids and job.viewpoint.has(PARTIES) else []
    return {party: Party(party) for party in ids} | {row["party_id"]: Party(**row) for row in rows}


def select_parties(job: Job, run: Run, present: Collection[str], wanted: Sequence[str]) -> list[str]:
    """Returns the wanted parties with their predecessors, or else all. Refuses one for which there is nothing."""
    successions, today = job.viewpoint.successions, day_at(job.now)
    known_as = {party: {party, *successions.predecessors([party], today)}.intersection(present) for party in wanted}
    if absent := sorted(party for party in wanted if not known_as[party]):
        others = f"It has something for {some_of(sorted(present))}." if present else "It has nothing for anyone."
        raise Refusal(f"Run {run.name} has nothing for {some_of(absent)}. {others}")
    return sorted(set().union(*known_as.values()) or present)
