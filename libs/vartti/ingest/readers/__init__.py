"""Reads files and Arrow tables into checked rows, on the executors and without Spark.

Start at `detect.read_file`. It picks a reader from `csv/` or `formats/`, and each hands its cells to `check.py`.
"""

from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.csv.delimited import read_piece
from vartti.ingest.readers.csv.layout import Layout
from vartti.ingest.readers.detect import read_file, split_layout
from vartti.ingest.readers.formats.arrow_tables import read_table
from vartti.ingest.readers.values.headers import dataset_of

__all__ = ["Batch", "Layout", "ReadOptions", "dataset_of", "read_file", "read_piece", "read_table", "split_layout"]
