"""The views that users query, declared by subject in this package's modules. Start at `view.py`."""

import pkgutil
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from importlib import import_module

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import WrongCall
from vartti.lake.job import Job
from vartti.market.calendar import Span
from vartti.reports.views.view import ComputedView, View
from vartti.spark.frames import within


@cache
def all_views() -> dict[str, View | ComputedView]:
    """Collects every module's `VIEWS` by name, with their twins for drafts."""
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    views = [view for module in modules for view in getattr(module, "VIEWS", ())]
    twins = [view.twin() for view in views if isinstance(view, View) and view.has_twin]
    return {view.name: view for view in (*views, *twins)}


def open_view(job: Job, name: str, points: Sequence[str] = (), days: Span | None = None) -> DataFrame:
    """Opens a view as of the job's journal. The points and days narrow the views that have those columns."""
    view = all_views().get(name.lower())
    if view is None:
        close = get_close_matches(name.lower(), all_views(), n=1)
        hint = f"Did you mean {close[0]}?" if close else "docs/views.md lists them."
        raise WrongCall(f"There is no view {name}. {hint}")
    rows = view.compute(job, points, days) if isinstance(view, ComputedView) else job.viewpoint.sql(view.query)
    if points and "metering_point_id" in view.names:
        rows = rows.where(F.col("metering_point_id").isin(list(points)))
    return rows.where(within([days])) if days and "day" in view.names else rows
