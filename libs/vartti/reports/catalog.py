"""Puts the views in the lake's own schema, with their comments, so that a SQL warehouse needs no Python."""

import hashlib

from vartti.common.summary import progress
from vartti.lake.sql import expand
from vartti.lake.store import Store
from vartti.lake.tables import all_tables
from vartti.reports.views import all_views
from vartti.reports.views.view import View
from vartti.spark.frames import rows_of

_MARK = "vartti.views"


def register_views(store: Store) -> None:
    """Creates the views, unless this release's are there. A table or view of someone else's is never replaced."""
    views = [view for view in all_views().values() if isinstance(view, View)]
    digest = hashlib.sha256("".join(_statement(store, view, "") for view in views).encode()).hexdigest()[:16]
    listed = rows_of(store.spark.sql(f"SHOW TABLES IN {store.schema_sql}"))
    present = {row["tableName"] for row in listed if not row["isTemporary"]}
    # They are made in order, so the last one tells whether all were.
    if views[-1].name in present and _mark_of(store, views[-1]) == digest:
        return
    progress.info("Registering the views in %s", store.location)
    for table in all_tables().values():
        store.complete(table)
    for view in views:
        if view.name in present and _mark_of(store, view) is None:
            progress.warning("%s.%s is not Vartti's, so that view is left out", store.location, view.name)
        else:
            store.spark.sql(_statement(store, view, digest))


def _mark_of(store: Store, view: View) -> str | None:
    properties = rows_of(store.spark.sql(f"SHOW TBLPROPERTIES {store.schema_sql}.`{view.name}`"))
    return next((row["value"] for row in properties if row["key"] == _MARK), None)


def _statement(store: Store, view: View, digest: str) -> str:
    columns = ", ".join(f"`{column.name}` COMMENT {_quoted(column.doc)}" for column in view.columns)
    return (
        f"CREATE OR REPLACE VIEW {store.schema_sql}.`{view.name}` ({columns}) COMMENT {_quoted(view.doc)} "
        f"TBLPROPERTIES ('{_MARK}' = '{digest}') AS {expand(view.query, store.address)}"
    )


def _quoted(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"
