"""Lists late changes, and lists a point's day anew when something that its changes rest on has come or gone."""

from pyspark.sql import DataFrame

from vartti.common.summary import progress
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.settlement import CHANGES
from vartti.market.calendar import END_OF_TIME
from vartti.market.datasets import CONTRACTS
from vartti.rules.history.spans import common, united
from vartti.rules.settlement import changes
from vartti.spark.frames import among, union_all, within
from vartti.work.buckets import waves
from vartti.work.master_changes import master_changes
from vartti.work.sites import Sites


def store_changes(job: Job) -> int:
    """Stores the late changes of the point-days touched since the last night, and gives the number of those."""
    changed = job.journal.loads_changed_since(job.journal.last_night)
    touched = _touched(job, changed)
    if not touched:
        return 0
    progress.info("Listing late changes")
    unlinked = Sites(None)  # a change is a meter's own, before any netting
    kernel = changes.ChangesKernel(job.parameters, job.viewpoint.load_numbers)
    with waves(job.viewpoint, job.settings, unlinked, unlinked.of(union_all(touched))) as all_waves:
        for wave in all_waves:
            # The bare keys replace earlier nights' rows even where no change is left.
            job.write(CHANGES, union_all([wave.apply(kernel, changes.CHANGES), wave.keys.drop("bucket")]))
        return sum(wave.point_days for wave in all_waves)


def _touched(job: Job, changed: Loads) -> list[DataFrame]:
    """Finds the keys of late values that were loaded or voided, or whose on-time values or contracts were."""
    viewpoint = job.viewpoint.with_loads(changed)
    late_days = viewpoint.loads.measured_spans(late=True)
    own, rebooked = changed.measured_spans(late=True), common(changed.measured_spans(late=False), late_days)
    touched = []
    if own or rebooked:
        late = viewpoint.versions(united([*own, *rebooked]), late=True)
        touched.append(late.where(among(load.attempt for load in changed) | within(rebooked)))
    if late_days and job.journal.nights and changed.has(CONTRACTS):
        rows = master_changes(viewpoint, before=END_OF_TIME)
        points = rows.where(among(load.attempt for load in changed)).select("metering_point_id")
        touched.append(viewpoint.versions(late=True).join(points, "metering_point_id", "semi"))
    return [keys.select("metering_point_id", "day") for keys in touched]
