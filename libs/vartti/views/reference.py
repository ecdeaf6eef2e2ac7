"""Writes the pages on datasets, views and stored tables from their declarations: `make docs`."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from vartti.common.schema import Column, Shape
from vartti.common.summary import plain
from vartti.lake.tables import all_tables
from vartti.market.datasets import DATASETS, Dataset
from vartti.views import all_views
from vartti.views.view import ComputedView, View

_GENERATED_NOTICE = "<!-- Made by `make docs` from the declarations. Edit those, not this page. -->"
_SHARED_NOTE = "Columns that are only named are [shared](#shared-columns)."
_FAMILIES = {
    "measurements": "Versioned by `registered_at`.",
    "master": "Master data, versioned by `registered_at`.",
    "reference": "Reference data: the newest load of a key wins.",
}


class _ColumnRow(NamedTuple):
    name: str
    type: str
    meaning: str
    marked_name: str


def pages() -> dict[str, str]:
    views = [view for name, view in sorted(all_views().items()) if not name.startswith("draft_")]
    tables = [table for _, table in sorted(all_tables().items())]
    return {
        "datasets.md": _page(
            "Datasets",
            "What `vartti ingest` takes. Keys are in bold, and columns in brackets may be absent or empty. "
            "[Files](files.md) tells how they may be saved, [Loading](loading.md) what becomes of them, and "
            "[Access](access.md#who-may-send-what) more of who may send them.",
            {
                dataset: f"{_FAMILIES[dataset.family]} In the inbox, from {dataset.sent_by.value}."
                for dataset in DATASETS.values()
            },
        ),
        "views.md": _page(
            "Views",
            "What `vartti sql`, `lake.view(name)` and a catalog show. Later releases may add views and columns, and "
            "will rename none. Filter a view of quarters by `day`, not `start`: only that spares reading files. "
            "Operators see every row, and only they see drafts. Each view says which [party](access.md) sees a row.",
            {view: _note_on(view) for view in views},
        ),
        "tables.md": _page(
            "Stored tables",
            "The Delta tables of a lake: folders of these names, or `stored_NAME` in a catalog. They also hold rows "
            "that do not count, so read the [views](views.md), or apply the [journal](architecture.md) yourself. "
            "A `binary` column is a [packed array](architecture.md#arrays-are-packed).",
            {table: f"Partitioned by {', '.join(table.partition_by)}." * bool(table.partition_by) for table in tables},
        ),
    }


def _note_on(view: View | ComputedView) -> str:
    seen_by = f"Seen by {view.audience.doc}."
    if isinstance(view, ComputedView):
        return f"Worked out when asked, so narrow it by points or days. It is not in the catalog. {seen_by}"
    return f"`draft_{view.name}` shows the same of drafts. " * view.has_twin + seen_by


def _page(title: str, introduction: str, notes: Mapping[Shape, str]) -> str:
    """Writes a section for each shape. A name's commonest meaning, if it has been used twice, is given once."""
    columns = {shape: [_column_row(shape, column) for column in shape.columns] for shape in notes}
    counts = Counter(row[:3] for rows in columns.values() for row in rows)
    shared = {row[0]: row for row, count in reversed(counts.most_common()) if count > 1}
    parts = [_GENERATED_NOTICE, f"# {title}", f"{introduction} {_SHARED_NOTE}"]
    for shape, note in notes.items():
        rows = []
        for is_shared, group in groupby(columns[shape], lambda row: shared.get(row.name) == row[:3]):
            listed = [(row.marked_name, row.type, row.meaning) for row in group]
            rows += [(", ".join(name for name, _, _ in listed), "", "")] if is_shared else listed
        parts += [f"## {shape.name}", f"{shape.doc} {note}".strip(), _table(rows)]
    return "\n\n".join([*parts, "## Shared columns", _table(sorted(shared.values()))]) + "\n"


def _column_row(shape: Shape, column: Column) -> _ColumnRow:
    name, meaning = column.name, column.doc
    if isinstance(shape, Dataset):
        name = ("[{}]" if column.optional else "{}").format(f"**{name}**" if name in shape.key else name)
        meaning += f" One of {', '.join(column.choices)}." if column.choices else ""
        meaning += "" if column.default is None else f" Default: {plain(column.default)}."
    return _ColumnRow(column.name, f"`{column.type.sql}`", meaning, name)


def _table(rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(["| column | type | meaning |", "|---|---|---|", *(f"| {' | '.join(row)} |" for row in rows)])


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
