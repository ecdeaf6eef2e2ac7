"""Judges a party's rows of master and reference data, each by the test that its dataset's `sent_by` names.

No regulation gives these rules. docs/access.md lists them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from vartti.common.schema import Row
from vartti.market.datasets import DATASETS, SALES_PRODUCTS, SentBy
from vartti.rules.senders import customers, grid_operators, suppliers
from vartti.rules.senders.known import Key, key_of
from vartti.rules.senders.party import Standing, days_of

TESTS: dict[SentBy, Callable[[Standing, Row], str | None]] = {
    SentBy.POINTS_DSO: grid_operators.in_own_areas,
    SentBy.PRODUCTS_DSO: grid_operators.own_tariff,
    SentBy.NAMED_SUPPLIER: suppliers.own_contract,
    SentBy.PRODUCTS_SUPPLIER: suppliers.own_product,
    SentBy.CONTRACTS_SUPPLIER: suppliers.of_own_contracts,
    SentBy.CUSTOMERS_PARTY: customers.own_customer,
}
_PLACES = {name: place for place, name in enumerate(DATASETS)}


class Verdict(NamedTuple):
    row: Row
    """With the columns that its file lacks filled in, and a sales product's supplier."""
    reason: str | None
    """Why the party may not send it."""


def judge(standing: Standing, rows: Iterable[Row]) -> Iterator[Verdict]:
    """Judges a load's rows of the party's `datasets`. One that passes is then known, unless it is bad in another way.

    Those that fail get a second turn, since a row may rest on a later one, as a contract's end does on its renewal.
    """
    waiting: dict[Key, list[tuple[Row, str]]] = defaultdict(list)
    for given in sorted(rows, key=_in_turn):
        verdict = _judged(standing, given)
        if verdict.reason:
            waiting[key_of(given)].append((given, verdict.reason))
        else:  # its key's earlier rows may not follow it, since its absent columns were judged without them
            yield from (Verdict(*failed) for failed in waiting.pop(key_of(given), ()))
            yield verdict
    for given in sorted((given for failed in waiting.values() for given, _ in failed), key=_in_turn):
        yield _judged(standing, given)


def _judged(standing: Standing, given: Row) -> Verdict:
    row = _completed(standing, given)
    reason = TESTS[DATASETS[row["dataset"]].sent_by](standing, row)
    first, last = days_of(row)
    if not reason and "rejection" not in row and (first <= last or row["cancelled"]):
        standing.known.add(row)
    return Verdict(row, reason)


def _in_turn(row: Row) -> tuple[Any, ...]:
    return _PLACES[row["dataset"]], row.get("registered_at", 0), row.get("stated_at", 0), key_of(row)


def _completed(standing: Standing, row: Row) -> Row:
    before, party_id = standing.known.newest(key_of(row)) or {}, standing.party.party_id
    filled = {name: before[name] for name in row.get("absent", "").split() if name in before}
    if row["dataset"] == SALES_PRODUCTS.name and "supplier_id" not in row:
        filled["supplier_id"] = min(suppliers.product_suppliers(standing, row["product_id"]), default=party_id)
    return {**row, **filled, "sent_by": party_id}
