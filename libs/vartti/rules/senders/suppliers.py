"""What a supplier may send. Each test gives the reason against a row, if there is one."""

from vartti.common.schema import Row
from vartti.market.calendar import Day, days_of_month
from vartti.market.datasets import CONTRACTS, FORECASTS, PORTFOLIO_MEMBERS, SALES_PRODUCTS
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.senders.party import Standing, days_of, forbidden, periods_of


def own_contract(standing: Standing, row: Row) -> str | None:
    if any(version.get("supplier_id") not in standing.party.ids for version in standing.before_and_after(row)):
        return forbidden("the contract does not name the sender as its supplier, both before and after the row")
    before, after = standing.at_point(CONTRACTS, row["metering_point_id"]), standing.at_point_after(row)
    turning_days = {day for first, last in map(days_of, (*before, *after)) for day in (first, last + 1)}
    old, new = periods_of(before), periods_of(after)
    if any(_supplier_on(old, day) != _supplier_on(new, day) for day in turning_days if day <= standing.last_closed_day):
        return forbidden("it would change who supplies a day whose balance has closed")
    return None


def own_product(standing: Standing, row: Row) -> str | None:
    owners = product_suppliers(standing, row["product_id"])
    if not owners and standing.known.ever(SALES_PRODUCTS, "product_id", row["product_id"]):
        return forbidden("the product has no supplier_id, so any supplier's contracts may use it")
    is_own = owners | {row["supplier_id"]} <= standing.party.ids
    return None if is_own else forbidden("the product is not the sender's own")


def product_suppliers(standing: Standing, product_id: str) -> set[str]:
    rows = standing.known.ever(SALES_PRODUCTS, "product_id", product_id)
    return {row["supplier_id"] for row in rows if "supplier_id" in row}


def of_own_contracts(standing: Standing, row: Row) -> str | None:
    """Tests a forecast, a purchase or a portfolio's member."""
    if row["dataset"] == FORECASTS.name:
        contracts = periods_of(standing.at_point(CONTRACTS, row["metering_point_id"]))
        is_own = _supplier_on(contracts, days_of_month(row["month"])[1]) in standing.party.ids
        return None if is_own else forbidden("the sender does not supply the point on the month's last day")
    is_own = all(_is_for_own(standing, version) for version in standing.before_and_after(row))
    return None if is_own else forbidden("it is not for the sender's own contract, or for a portfolio of those alone")


def _is_for_own(standing: Standing, row: Row) -> bool:
    """A new portfolio starts with a member, so that nobody can buy for one that turns out to be another's."""
    group = "portfolio", row.get("portfolio_id", "")
    members = [] if group in standing.own_groups else standing.known.ever(PORTFOLIO_MEMBERS, "portfolio_id", group[1])
    contract_ids = {member["contract_id"] for member in (row, *members) if "contract_id" in member}
    contracts = (standing.known.last((CONTRACTS.name, contract_id)) for contract_id in contract_ids)
    if not all(contract and contract["supplier_id"] in standing.party.ids for contract in contracts):
        return False
    if members:
        standing.own_groups.add(group)
    return bool(contract_ids) or group in standing.own_groups


def _supplier_on(contracts: Periods[Reference], day: Day) -> str | None:
    return period.row["supplier_id"] if (period := contracts.on(day)) else None
