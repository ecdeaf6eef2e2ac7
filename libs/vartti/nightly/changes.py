"""Lists late changes, and lists a point's day anew when something that its changes rest on has come or gone."""

from pyspark.sql import DataFrame

from vartti.common.summary import progress
from vartti.lake.job import Job
from vartti.lake.journal import Entry, Load
from vartti.lake.tables.settlement import CHANGES
from vartti.market.calendar import END_OF_TIME, stretches
from vartti.market.datasets import CONTRACTS
from vartti.rules.settlement import changes
from vartti.spark.frames import among, union_all, within
from vartti.work.buckets import waves
from vartti.work.master_changes import master_changes
from vartti.work.sites import Sites


def store_changes(job: Job, last_night: Entry | None) -> int:
    """Gives the number of point-days that it listed."""
    changed = job.journal.changed_loads(job.journal.up_to(last_night.details["viewpoint"] if last_night else 0))
    touched = _touched(job, changed, first_night=last_night is None)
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


def _touched(job: Job, changed: list[Load], first_night: bool) -> list[DataFrame]:
    """The keys of late values that came or went, or whose on-time values or contracts did."""
    viewpoint = job.viewpoint.with_loads(changed)

    def days(loads: list[Load], late: bool) -> set[int]:
        spans = {(part.first_day, part.last_day) for load in loads for part in load.written if part.late == late}
        return {day for first, last in spans for day in range(first, last + 1)}

    late_days = days(list(viewpoint.loads), late=True)
    own, rebooked = days(changed, late=True), days(changed, late=False) & late_days
    touched = []
    if own or rebooked:
        late = viewpoint.versions(stretches(own | rebooked), late=True)
        touched.append(late.where(among(load.attempt for load in changed) | within(stretches(rebooked))))
    if late_days and not first_night and any(load.datasets.get(CONTRACTS.name) for load in changed):
        rows = master_changes(
            viewpoint, set(viewpoint.load_numbers) - set(job.viewpoint.load_numbers), before=END_OF_TIME
        )
        points = rows.where(among(load.attempt for load in changed)).select("metering_point_id")
        touched.append(viewpoint.versions(late=True).join(points, "metering_point_id", "semi"))
    return [keys.select("metering_point_id", "day") for keys in touched]
