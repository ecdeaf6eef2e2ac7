"""Writes rows as CSV, compressed CSV and Parquet, a batch at a time."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from vartti.export.files.column_text import csv_header, csv_lines
from vartti.export.files.destination import Destination
from vartti.export.formats import TABLE_FORMATS


def table_names(stem: str, part: int, formats: Collection[str]) -> list[str]:
    """Names one part's file in each of the formats that holds a table."""
    return [f"{stem}-{part:04d}.{suffix}" for suffix in TABLE_FORMATS if suffix in formats]


@contextmanager
def table_files(
    out: Destination, folder: str, names: Collection[str], schema: pa.Schema
) -> Iterator[Callable[[pa.RecordBatch], None]]:
    """Opens the files, and gives the function that adds a batch to all of them."""
    out.check_shared(folder)
    with ExitStack() as opened:
        texts, parquets = [], []
        for name in names:
            file = opened.enter_context(out.open(folder, name))
            if name.endswith(".parquet"):
                # A dictionary pays off for ids and days, and not for amounts.
                repeated = [field.name for field in schema if not pa.types.is_decimal(field.type)]
                writer = pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=repeated)
                parquets.append(opened.enter_context(writer))
            else:
                texts.append(
                    opened.enter_context(pa.CompressedOutputStream(file, "gzip")) if name.endswith(".gz") else file
                )
                texts[-1].write(csv_header(schema.names))

        def add(batch: pa.RecordBatch) -> None:
            lines = csv_lines(batch, schema.names) if texts else b""
            for text in texts:
                text.write(lines)
            for parquet in parquets:
                parquet.write_batch(batch.select(schema.names))

        yield add
