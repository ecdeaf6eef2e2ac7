"""Writes the pages on datasets, views and stored tables from their declarations: `make docs`."""

import sys
from collections.abc import Iterable
from pathlib import Path

from vartti.common.schema import Column, Shape
from vartti.common.summary import plain
from vartti.lake.tables import all_tables
from vartti.market.datasets import DATASETS, Dataset
from vartti.views import all_views
from vartti.views.view import ComputedView, View

_GENERATED_NOTICE = "<!-- Made by `make docs` from the declarations. Edit those, not this page. -->"
_FAMILIES = {
    "measurements": "Versioned by `registered_at`.",
    "master": "Master data, versioned by `registered_at`.",
    "reference": "Reference data: the newest load of a key wins.",
}


def pages() -> dict[str, str]:
    views = [view for name, view in sorted(all_views().items()) if not name.startswith("draft_")]
    return {
        "datasets.md": _page(
            "Datasets",
            "What `vartti ingest` takes. Keys are in bold, and columns in brackets may be absent or empty. "
            "[Files](files.md) tells how they may be saved, and [Loading](loading.md) what becomes of them.",
            map(_dataset, DATASETS.values()),
        ),
        "views.md": _page(
            "Views",
            "What `vartti sql`, `lake.view(name)` and a catalog show. Later releases may add views and columns, and "
            "will rename none. Filter a view of quarters by `day`, not `start`: only that spares reading files. "
            "Operators see every row, and only they see drafts. Each view says which [party](access.md) sees a row.",
            map(_view, views),
        ),
        "tables.md": _page(
            "Stored tables",
            "The Delta tables of a lake: folders of these names, or `stored_NAME` in a catalog. They also hold rows "
            "that do not count, so read the [views](views.md), or apply the [journal](architecture.md) yourself. "
            "A `binary` column is a [packed array](architecture.md#arrays-are-packed).",
            (
                _section(table, f"Partitioned by {', '.join(table.partition_by)}." if table.partition_by else "")
                for _, table in sorted(all_tables().items())
            ),
        ),
    }


def _page(title: str, introduction: str, sections: Iterable[str]) -> str:
    return "\n\n".join([_GENERATED_NOTICE, f"# {title}", introduction, *sections]) + "\n"


def _view(view: View | ComputedView) -> str:
    seen_by = f"Seen by {view.audience.doc}."
    if isinstance(view, ComputedView):
        return _section(
            view, "Worked out when asked, so narrow it by points or days. It is not in the catalog. " + seen_by
        )
    return _section(view, f"`draft_{view.name}` shows the same of drafts. " * view.has_twin + seen_by)


def _dataset(dataset: Dataset) -> str:
    def label(column: Column) -> str:
        name = f"**{column.name}**" if column.name in dataset.key else column.name
        return f"[{name}]" if column.optional else name

    def meaning(column: Column) -> str:
        choices = f" One of {', '.join(column.choices)}." if column.choices else ""
        return column.doc + choices + ("" if column.default is None else f" Default: {plain(column.default)}.")

    rows = [(label(column), column.type.sql, meaning(column)) for column in dataset.columns]
    sent_by = f"In the [inbox](access.md#who-may-send-what) it may come from {dataset.sent_by.value}."
    return _section(dataset, f"{_FAMILIES[dataset.family]} {sent_by}", rows)


def _section(shape: Shape, note: str, rows: list[tuple[str, str, str]] | None = None) -> str:
    rows = rows or [(column.name, column.type.sql, column.doc) for column in shape.columns]
    table = "\n".join(f"| {name} | `{kind}` | {meaning} |" for name, kind, meaning in rows)
    return f"## {shape.name}\n\n{f'{shape.doc} {note}'.strip()}\n\n| column | type | meaning |\n|---|---|---|\n{table}"


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
