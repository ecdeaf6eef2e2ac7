"""Gives kernels their rows as Spark would, for tests that have fetched all that there is."""

import pyarrow as pa

from vartti.common.schema import RowKind
from vartti.rules.arrays.records import Records, of_kind


class _AllKinds:
    def __contains__(self, name):
        return True


def fetched(*tables):
    return Records(pa.concat_tables(tables, promote_options="permissive"), _AllKinds())


def of_dataset(rows, name):
    return of_kind(rows, RowKind(name))
