"""The master and reference data that a party's rows are judged against, as each accepted row changes it."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from vartti.common.schema import Row
from vartti.market.datasets import DATASETS, Dataset
from vartti.rules.history.periods import CONTRACT_TIES

_LOOKED_UP_BY = ("metering_point_id", "contract_id", "customer_id", "product_id", "community_id", "portfolio_id")
Key = tuple[Any, ...]


def key_of(row: Row) -> Key:
    return row["dataset"], *(row[name] for name in DATASETS[row["dataset"]].key)


def _precedence(row: Row) -> tuple[Any, ...]:
    *times, contract_id = map(row.get, CONTRACT_TIES)
    return *(time or 0 for time in times), contract_id or ""


class Known:
    """Rows have their `dataset` and `load`, and may leave out their empty columns."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._versions: dict[Key, list[Row]] = {}
        self._keys: dict[tuple[str, str, str], dict[Key, None]] = defaultdict(dict)
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        key = key_of(row)
        self._versions[key] = sorted([*self._versions.get(key, ()), row], key=_precedence)
        for name in filter(row.get, _LOOKED_UP_BY):
            self._keys[row["dataset"], name, row[name]][key] = None

    def newest(self, key: Key, not_sent_by: Collection[str] = ()) -> Row | None:
        """Gives the row that holds for a key, unless it is cancelled."""
        row = next(
            (row for row in reversed(self._versions.get(key, ())) if row.get("sent_by") not in not_sent_by), None
        )
        return None if row is None or row["cancelled"] else row

    def last(self, key: Key) -> Row | None:
        """Gives a key's last row that was not a cancellation. Cancelling a key does not make it another party's."""
        return next((row for row in reversed(self._versions.get(key, ())) if not row["cancelled"]), None)

    def current(self, dataset: Dataset, name: str, value: str, not_sent_by: Collection[str] = ()) -> list[Row]:
        """Lists the rows that hold and have a value in a column, each after those that it beats."""
        rows = (self.newest(key, not_sent_by) for key in self._keys.get((dataset.name, name, value), ()))
        return sorted((row for row in rows if row and row.get(name) == value), key=_precedence)

    def ever(self, dataset: Dataset, name: str, value: str) -> list[Row]:
        """Lists the `last` rows that have a value in a column."""
        rows = map(self.last, self._keys.get((dataset.name, name, value), ()))
        return [row for row in rows if row and row.get(name) == value]
