"""The ways in which a table's folder gets damaged."""

import shutil

import pyarrow.parquet as pq


def _newest_commit(table):
    """Without Hadoop's own checksum of it, which only a local disk has."""
    commit = max((table / "_delta_log").glob("[0-9]*.json"))
    commit.with_name(f".{commit.name}.crc").unlink(missing_ok=True)
    return commit


def remove_commit(table):
    _newest_commit(table).unlink()


def empty_commit(table):
    _newest_commit(table).write_bytes(b"")


def cut_commit(table):
    commit = _newest_commit(table)
    commit.write_bytes(commit.read_bytes()[:-40])


def remove_data_file(table):
    """The newest that has rows. A write's first task leaves an empty file, which is no part of the table."""
    files = (file for file in table.glob("**/part-*.parquet") if pq.read_metadata(file).num_rows)
    max(files, key=lambda file: (file.stat().st_mtime_ns, file.stat().st_size)).unlink()


def remove_table(table):
    shutil.rmtree(table)


DAMAGES = (remove_commit, empty_commit, cut_commit, remove_data_file, remove_table)
