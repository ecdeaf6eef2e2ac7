"""`grants`: the statements that give each kind of user its rights in Unity Catalog, and no more."""

from vartti.common.errors import WrongCall
from vartti.common.summary import Summary
from vartti.lake.store import names_a_schema
from vartti.lake.tables import all_tables
from vartti.lake.tables.inputs import JOURNAL
from vartti.views.catalog import views_for_analysts, views_for_parties


def grants(lake: str, *, analysts: str, parties: str, publishers: str) -> Summary:
    """Writes the grants as SQL, with comments on what each group gets. A view is read with its owner's rights."""
    if not names_a_schema(lake):
        raise WrongCall(f"{lake} is no catalog.schema, and only a catalog has grants. For a folder, use `sql --party`.")
    catalog, schema = (_quoted(name) for name in lake.split("."))
    stored = [f"SELECT ON TABLE {catalog}.{schema}.`stored_{name}`" for name in all_tables()]
    every_view, own_rows = (
        [f"SELECT ON VIEW {catalog}.{schema}.`{view.name}`" for view in views]
        for views in (views_for_analysts(), views_for_parties())
    )
    groups = (
        (analysts, "read every view, and no stored table", every_view),
        (parties, "read their own parties' rows, by the dataset party_users", own_rows),
        (
            publishers,
            "review drafts and publish them",
            [*every_view, *stored, f"MODIFY ON TABLE {catalog}.{schema}.`stored_{JOURNAL.name}`"],
        ),
    )
    lines = []
    for group, purpose, rights in groups:
        entry = f"USE CATALOG ON CATALOG {catalog}", f"USE SCHEMA ON SCHEMA {catalog}.{schema}"
        lines += ["", f"-- They {purpose}.", *(f"GRANT {right} TO {_quoted(group)};" for right in (*entry, *rights))]
    statements = [line for line in lines if line.startswith("GRANT")]
    return Summary(
        "-- Run these as the schema's owner, and again after each upgrade of Vartti.",
        lines,
        facts={"statements": statements},
    )


def _quoted(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise WrongCall(f"{name!r} cannot name a group. Give its name in the workspace.")
    return f"`{name.replace('`', '``')}`"
