"""Copies the on-time versions of days that have changed late, so that the history is searched for them only once.

Late days lie all over the history, and every file holds some. The table is only a cache.
"""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.job import Job
from vartti.lake.promises import Promises
from vartti.lake.tables.inputs import EXCERPTS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Span
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.history.spans import without
from vartti.spark.frames import among, looked_up, union_all, within
from vartti.spark.keeping import kept_and_counted
from vartti.work.buckets import ChosenDays, spans_to_read

_KEY = ["metering_point_id", "day"]


def is_worth_copying(job: Job, days: Sequence[Span], point_days: int) -> bool:
    if not 0 < point_days <= job.settings.wave_point_days:
        return False
    spared = job.viewpoint.loads.versions_on(days) - point_days - Promises(job.journal, EXCERPTS.name).rows
    return max(spared, 0) >= job.settings.excerpts_from_versions


def excerpts_of(job: Job, keys: DataFrame, days: Sequence[Span]) -> DataFrame:
    """Gives rows for the table. Voided loads are copied too, since some jobs compare with what they said."""
    keys, every_load = keys.where(within(days)).select(*_KEY), job.viewpoint.of(job.journal, job.journal.all_loads)
    found = every_load.versions(days, late=False).select(*VERSION_COLUMNS).join(F.broadcast(keys), _KEY, "semi")
    rows = union_all([found.withColumnRenamed("attempt", "copied_from"), keys])
    return rows.withColumn("viewpoint", F.lit(job.journal.number).cast("long"))


def versions_with(
    viewpoint: Viewpoint, days: Sequence[Span], excerpts: DataFrame, copied_days: Sequence[Span]
) -> DataFrame:
    """Reads some days' versions, but on the `copied_days` takes the on-time ones from excerpts."""
    copies = excerpts.where(within(copied_days) & among(viewpoint.load_numbers, "copied_from"))
    stored = viewpoint.versions(days, late=True), viewpoint.versions(without(days, copied_days), late=False)
    return union_all(
        rows.select(*VERSION_COLUMNS) for rows in (*stored, copies.withColumn("attempt", copies.copied_from))
    )


def chosen_versions(job: Job, wave: ChosenDays, copying: bool = False) -> DataFrame:
    """Reads at least the versions of a wave's point-days. `copying` first stores the excerpts that are lacking."""
    if not is_worth_copying(job, wave.days, wave.point_days):
        return wave.viewpoint.versions(wave.days).select(*VERSION_COLUMNS)
    keys = wave.keys.select(*_KEY)
    copies = _copies(job, keys)
    with kept_and_counted(keys.join(copies, _KEY, "anti"), ["day"], is_cheap=False) as (lacking, by_day):
        to_search = spans_to_read(sorted(row["day"] for row in by_day))
        if copying and to_search:
            job.write(EXCERPTS, excerpts_of(job, lacking, to_search))
            copies, to_search = _copies(job, keys), []
    copied_days = without(wave.days, to_search)
    # The table may have been emptied since. If no key is gone, Spark drops this scan before it begins.
    gone = F.broadcast(keys.where(within(copied_days)).join(copies, _KEY, "anti"))
    searched = wave.viewpoint.versions(copied_days, late=False).select(*VERSION_COLUMNS).join(gone, _KEY, "semi")
    return versions_with(wave.viewpoint, wave.days, copies, copied_days).unionByName(searched)


def renewed_if_lost(job: Job) -> int:
    """Empties the table if it has lost rows. Gives the journal number after which jobs' excerpts are kept."""
    if not job.audit.is_lost(EXCERPTS):
        return job.journal.excerpts_after
    job.store.clear(EXCERPTS)
    return job.journal.number


def _copies(job: Job, keys: DataFrame) -> DataFrame:
    """Reads the keys' excerpts, except those of a day that has had on-time values since."""
    stored = [job.written(EXCERPTS)]
    if not job.audit.is_lost(EXCERPTS):
        closings = Promises(job.journal, EXCERPTS.name).closings.values()
        stored.append(job.viewpoint.table(EXCERPTS).where(among(n for entry in closings for n in entry.attempts)))
    last_loaded = {
        day: load.entry.number
        for load in job.journal.all_loads
        for part in load.written
        for day in range(part.first_day, part.last_day + 1)
        if not part.late
    }
    rows = union_all(stored).join(F.broadcast(keys), _KEY, "semi").withColumn("nth_day", F.unix_date("day"))
    whole = rows.where(F.col("viewpoint") >= F.coalesce(looked_up(last_loaded, "nth_day"), F.lit(0)))
    return whole.drop("attempt", "viewpoint", "nth_day").distinct()  # several jobs may have copied a day
