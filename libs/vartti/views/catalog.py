"""Puts the views in the lake's own schema, with their comments, so that a SQL warehouse needs no Python."""

import hashlib
import os
from contextlib import suppress
from dataclasses import replace

from pyspark.errors import PySparkException

from vartti.common.summary import progress, step
from vartti.lake.sql import expand
from vartti.lake.store import Store
from vartti.lake.tables import all_tables
from vartti.spark.frames import rows_of, text_sql
from vartti.views import all_views
from vartti.views.audience import OPERATORS, USERS_PARTIES_SQL
from vartti.views.view import View

_MARK = "vartti.views"


def views_for_analysts() -> list[View]:
    return [view for view in all_views().values() if isinstance(view, View)]


def views_for_parties() -> list[View]:
    """Makes the views `my_NAME`, which show each user the rows of its parties in `party_users`."""
    return [
        replace(
            view,
            name=f"my_{view.name}",
            doc=f"As `{view.name}`, but only the rows that your parties may see.",
            sql=f"SELECT {', '.join(view.audience.columns_sql(view))} FROM ({view.query}) "
            f"WHERE {view.audience.rows_sql(USERS_PARTIES_SQL)}",
        )
        for view in views_for_analysts()
        if view.audience is not OPERATORS
    ]


def register_views(store: Store) -> None:
    """Creates the views, unless this release's are there. A table or view of someone else's is never replaced."""
    views = [*views_for_analysts(), *views_for_parties()]
    digest = hashlib.sha256("".join(_statement(store, view, "") for view in views).encode()).hexdigest()[:16]
    listed = rows_of(store.spark.sql(f"SHOW TABLES IN {store.schema_sql}"))
    present = {row["tableName"] for row in listed if not row["isTemporary"]}
    # They are made in order, so the last one tells whether all were.
    if views[-1].name in present and _mark_of(store, views[-1]) == digest:
        return
    step("Registering the views in %s", store.location)
    for table in all_tables().values():
        store.complete(table)
    for view in views:
        if view.name in present and _mark_of(store, view) is None:
            progress.warning("%s.%s is not Vartti's, so that view is left out", store.location, view.name)
        elif view.name in present and "DATABRICKS_RUNTIME_VERSION" in os.environ:
            _alter(store, view, digest)
        else:
            store.spark.sql(_statement(store, view, digest))


def _alter(store: Store, view: View, digest: str) -> None:
    """Changes a view in place, since replacing it would drop its grants. Spark's own catalog has none to lose."""
    name = f"{store.schema_sql}.`{view.name}`"
    store.spark.sql(f"ALTER VIEW {name} AS {expand(view.query, store.address)}")
    with suppress(PySparkException):  # no load should fail for want of a comment
        store.spark.sql(f"COMMENT ON TABLE {name} IS {text_sql(view.doc)}")
        for column in view.columns:
            store.spark.sql(f"COMMENT ON COLUMN {name}.`{column.name}` IS {text_sql(column.doc)}")
    store.spark.sql(f"ALTER VIEW {name} SET TBLPROPERTIES ('{_MARK}' = '{digest}')")


def _mark_of(store: Store, view: View) -> str | None:
    properties = rows_of(store.spark.sql(f"SHOW TBLPROPERTIES {store.schema_sql}.`{view.name}`"))
    return next((row["value"] for row in properties if row["key"] == _MARK), None)


def _statement(store: Store, view: View, digest: str) -> str:
    columns = ", ".join(f"`{column.name}` COMMENT {text_sql(column.doc)}" for column in view.columns)
    return (
        f"CREATE OR REPLACE VIEW {store.schema_sql}.`{view.name}` ({columns}) COMMENT {text_sql(view.doc)} "
        f"TBLPROPERTIES ('{_MARK}' = '{digest}') AS {expand(view.query, store.address)}"
    )
