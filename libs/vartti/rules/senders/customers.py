"""Whose row of `parties` a grid operator or a supplier may send."""

from collections.abc import Collection, Iterator

from vartti.common.schema import Row
from vartti.market.calendar import Day
from vartti.market.datasets import CONTRACTS, NETWORK_CONTRACTS
from vartti.rules.senders.known import key_of
from vartti.rules.senders.party import Standing, forbidden, periods_of

CUSTOMER_KEPT_DAYS = 42
"""How long an ended contract still ties a customer to a point: the six weeks of the guideline, 5.1."""
_KINDS = CONTRACTS, NETWORK_CONTRACTS


def own_customer(standing: Standing, row: Row) -> str | None:
    """Gives the reason against a row, if there is one."""
    if (customer_id := row["party_id"]) in standing.party.market_ids:
        return forbidden("no party sends a grid operator's, a supplier's or a BRP's details, not even its own")
    before = standing.known.newest(key_of(row))
    if before is None or before.get("sent_by") in standing.party.ids:
        return None
    contracts = (contract for kind in _KINDS for contract in standing.known.current(kind, "customer_id", customer_id))
    if any(_is_customer_at(standing, customer_id, contract["metering_point_id"]) for contract in contracts):
        return None
    return forbidden("no contract from someone else shows that this is the sender's customer today")


def _is_customer_at(standing: Standing, customer_id: str, point_id: str) -> bool:
    """A contract that the party sent itself is not enough, or anyone could claim anyone."""
    ids = standing.party.ids
    has_own = any(
        contract["customer_id"] == customer_id and ids & _sellers(standing, contract)
        for contract in _contracts_since(standing, point_id, standing.today)
    )
    from_others = _contracts_since(standing, point_id, standing.today - CUSTOMER_KEPT_DAYS, not_sent_by=ids)
    return has_own and any(contract["customer_id"] == customer_id for contract in from_others)


def _sellers(standing: Standing, contract: Row) -> set[str]:
    is_sale = contract["dataset"] == CONTRACTS.name
    return {contract["supplier_id"]} if is_sale else standing.tariff_owners(contract["product_id"])


def _contracts_since(standing: Standing, point_id: str, since: Day, not_sent_by: Collection[str] = ()) -> Iterator[Row]:
    """Yields a point's contracts of both kinds that have held on some day from then to today."""
    for kind in _KINDS:
        periods = periods_of(standing.at_point(kind, point_id, not_sent_by))
        for at, period in enumerate(periods.rows):
            if period.first_day <= standing.today and since <= periods.end(at):
                yield period.row
