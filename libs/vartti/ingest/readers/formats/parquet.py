"""Opens a Parquet file within limits, and gives its rows as Arrow tables."""

import base64
from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import Any

import pyarrow as pa

from vartti.common.errors import Refusal
from vartti.common.schema import INSTANT
from vartti.ingest.readers import limits
from vartti.ingest.readers.formats.archives import damage_refused

_BYTES_A_CELL = 4
"""The least that a cell takes in memory, however well it packs."""


def parquet_parts(
    file: str, content: bytes, zone: str | None, columns: list[str] | None = None, share: slice = slice(None)
) -> Iterator[tuple[int, pa.Table]]:
    """Yields tables, each with its first row's number. `zone` is the caller's, for times that name none.

    It reads a `share` of the file's stretches of row groups. The first share yields at least one table.
    """
    import pyarrow.parquet as pq

    with damage_refused(file, "a Parquet file"):
        footer = pq.read_metadata(pa.BufferReader(content))
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(footer.num_columns)]
        unpacked = sum(chunk.total_uncompressed_size + _BYTES_A_CELL * chunk.num_values for chunk in chunks)
        if unpacked > (most := limits.PARQUET_BYTES + limits.PARQUET_RATIO * len(content)):
            raise Refusal(f"{file} unpacks to more than {most // limits.MB:,} MB. Check its cells, or divide it.")
        # Text stays in its dictionary, or one long cell would be copied for every row that has it.
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        texts -= {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
        parquet = pq.ParquetFile(
            pa.BufferReader(content),
            read_dictionary=[name for name in texts if "." not in name],
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )
        in_utc, rows_before = _int96_in_utc(footer, zone), [0, *accumulate(group.num_rows for group in groups)]
        if rows_before[-1] != footer.num_rows:
            raise ValueError(f"it holds {rows_before[-1]:,} of its {footer.num_rows:,} rows")
        # A stretch is about a batch, and the same whoever reads it, since some spellings are judged batch by batch.
        stretches = groupby(range(len(groups)), lambda group: rows_before[group] // limits.BATCH_ROWS)
        for stretch in [list(of_it) for _, of_it in stretches][share]:
            rows, end = rows_before[stretch[0]], rows_before[stretch[-1] + 1]
            for batch in parquet.iter_batches(limits.BATCH_ROWS, stretch, columns, use_threads=False):
                batch.validate(full=True)
                parts = zip(batch.schema.names, batch.columns, strict=True)
                zoned = [part.view(INSTANT.arrow) if name in in_utc else part for name, part in parts]
                yield rows + 1, pa.Table.from_arrays(zoned, batch.schema.names)
                rows += batch.num_rows
            if rows != end:
                raise ValueError(f"it holds {footer.num_rows - end + rows:,} of its {footer.num_rows:,} rows")
        if not footer.num_rows and not share.start:
            empty = parquet.schema_arrow.empty_table()
            yield 1, empty.select(columns or range(len(empty.column_names)))


def _int96_in_utc(footer: Any, zone: str | None) -> set[str]:
    """Names the INT96 columns that are in UTC. The type has no zone, but Spark's are, and Arrow notes its own."""
    names, notes = {column.path for column in footer.schema if column.physical_type == "INT96"}, footer.metadata or {}
    if not names or zone is None or b"org.apache.spark.version" in notes:
        return names
    written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(noted))) if (noted := notes.get(b"ARROW:schema")) else ()
    return {field.name for field in written if field.name in names and field.type.tz}
