"""Exports views as plain files, for engines that have no Vartti."""

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import counted
from vartti.common.summary import Summary, step, text_table
from vartti.export.files.destination import Destination, removal_lines
from vartti.export.files.parts import part_count, write_parts
from vartti.export.files.tables import table_files, table_names
from vartti.export.party_rows import PART_ROWS, ROWS_A_BATCH, ListingPart
from vartti.views import all_views

_KIND = "view"


def export_views(views: Mapping[str, DataFrame], out: Destination, formats: Sequence[str]) -> Summary:
    """Writes a folder for each view, whose files together hold its rows in no order."""
    counts, files, removed = {}, 0, 0
    for name, rows in views.items():
        step("Writing the view %s", name)
        counts[name] = rows.count()
        parts = part_count(counts[name], PART_ROWS)
        out.claim(
            _KIND, {name: [file for part in range(max(parts, 1)) for file in table_names(name, part + 1, formats)]}
        )
        dealt = rows.select(
            F.lit(name).alias("party"),
            (F.pmod(F.xxhash64(*rows.columns), F.lit(max(parts, 1))) + 1).alias("part"),
            F.lit(0).alias("place"),
            F.struct(*rows.columns).alias("row"),
        )
        written = write_parts(dealt, parts, out, ListingPart(out, {name: name}, name, formats), ROWS_A_BATCH)
        names = [file.name for file in written if file.name]
        if not names:  # a reader still needs the columns
            with table_files(out, name, names := table_names(name, 1, formats), all_views()[name].arrow_schema):
                pass
        files, removed = files + len(names), removed + out.finish(_KIND, {name: names}, everyone=False)
    folders = {name: f"{out.location}/{name}" for name in views}
    return Summary(
        f"Exported {counted(len(views), 'view')}: {counted(sum(counts.values()), 'row')} in {out.location}.",
        text_table(("view", "rows", "folder"), [(name, counts[name], folders[name]) for name in views])
        + removal_lines(removed),
        facts={
            "out": out.location,
            "folders": folders,
            "rows": sum(counts.values()),
            "files": files,
            "removed": removed,
        },
    )
