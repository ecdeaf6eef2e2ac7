"""The lake as users read it. `view.py` says what a view is, and `declared/` has them all.

`sql` runs queries over them, `catalog` and `grants` put them in a catalog, and `reference` writes their pages.
"""

import pkgutil
import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from importlib import import_module

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall
from vartti.lake.job import Job
from vartti.lake.opening import Needs
from vartti.lake.tables.inputs import JOURNAL
from vartti.market.calendar import day_at
from vartti.spark.frames import text_sql, within
from vartti.views import declared
from vartti.views.audience import OPERATORS
from vartti.views.view import ComputedView, Narrowing, View

EVERYTHING = Narrowing()


@cache
def all_views() -> dict[str, View | ComputedView]:
    """Collects every module's `VIEWS` by name, with their twins for drafts."""
    modules = [
        import_module(f"{declared.__name__}.{module.name}") for module in pkgutil.iter_modules(declared.__path__)
    ]
    views = [view for module in modules for view in module.VIEWS]
    twins = [view.twin() for view in views if isinstance(view, View) and view.has_twin]
    return {view.name: view for view in (*views, *twins)}


def views_named_in(text: str) -> list[View | ComputedView]:
    """Lists the views that a query may need. Any word counts, even in a string."""
    return [all_views()[word] for word in sorted(set(re.findall(r"\w+", text.lower())) & all_views().keys())]


def needs_of(views: Sequence[View | ComputedView]) -> Needs:
    tables = {table.name: table for view in views for table in view.tables if table is not JOURNAL}
    return Needs(tuple(tables.values()), reference=any(isinstance(view, ComputedView) for view in views))


def open_view(job: Job, name: str, asked: Narrowing = EVERYTHING) -> DataFrame:
    """Opens a view as of the job's journal. The points and days narrow the views that have those columns."""
    view = all_views().get(name.lower())
    if view is None:
        close = get_close_matches(name.lower(), all_views(), n=1)
        hint = f"Did you mean {close[0]}?" if close else "docs/views.md lists them."
        raise WrongCall(f"There is no view {name}. {hint}")
    if asked.party is not None and view.audience is OPERATORS:
        raise Refusal(f"The view {view.name} is for the lake's operators only. docs/views.md says who sees each view.")
    if isinstance(view, ComputedView):
        rows = view.compute(job, asked)
    else:
        view = view if asked.as_of is None else view.as_of(asked.as_of)
        rows = job.viewpoint.sql(view.query)
    if asked.points and "metering_point_id" in view.names:
        rows = rows.where(F.col("metering_point_id").isin(list(asked.points)))
    if asked.days and "day" in view.names:
        rows = rows.where(within([asked.days]))
    if asked.party is None:
        return rows
    parties = asked.party, *job.viewpoint.successions.predecessors([asked.party], day_at(job.now))
    visible = rows.where(job.viewpoint.expanded(view.audience.rows_sql(", ".join(map(text_sql, parties)))))
    return visible.selectExpr(*view.audience.columns_sql(view)).select(*view.names)
