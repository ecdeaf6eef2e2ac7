"""A billing's second stage: portfolios' purchases, shared among members that may lie in any bucket."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.datasets import PORTFOLIO_MEMBERS, PURCHASES
from vartti.rules.arrays.records import Records
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.lines import ENERGY_LINES, energy_sums
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.purchases import PURCHASE_COLUMNS, falls_in, purchases_cents
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import BILL_DETAILS, BILLING_WORK, BILLS
from vartti.rules.billing.supplies import MEMBER_COLUMNS
from vartti.rules.billing.tariffs import Catalogue, Tariffs
from vartti.rules.billing.units import from_columns, kernel_name, to_rows, to_table, wholes

_BILL_COLUMNS = (*BILLS.names, *BILL_DETAILS.names)


def shared_out(amount_cents: int, weights: Mapping[str, int]) -> dict[str, int]:
    """Shares a portfolio's purchases by its members' consumption (the purchase terms for businesses, 1).

    Left-over cents go to the largest remainders, and then to the smaller id: Vartti's choice (docs/billing.md).
    """
    total = sum(weights.values())
    exact = {name: divmod(abs(amount_cents) * weight, total) for name, weight in weights.items()}
    left_over = abs(amount_cents) - sum(share for share, _ in exact.values())
    favoured = set(sorted(exact, key=lambda name: (-exact[name][1], name))[:left_over])
    sign = -1 if amount_cents < 0 else 1
    return {name: sign * (share + (name in favoured)) for name, (share, _) in exact.items()}


@dataclass(frozen=True)
class PortfolioKernel:
    billing: Billing
    catalogue: Catalogue

    def __call__(self, rows: Records) -> pa.Table:
        """Gives members' bills with their shares, and the own bills of portfolios that used nothing."""
        tariffs, notes = Tariffs(self.catalogue, self.billing.month), Notes()
        bills = {bill["contract_id"]: bill for bill in to_rows(rows[BillRow.ENERGY], _BILL_COLUMNS)}
        weights = weights_by_portfolio(rows[BillRow.WEIGHTS])
        purchases = defaultdict(list)
        for purchase in to_rows(rows[PURCHASES], PURCHASE_COLUMNS):
            if falls_in(purchase, tariffs.month):
                purchases[purchase["portfolio_id"]].append(purchase)
        suppliers = _newest_members_suppliers(rows)

        shares: Counter[str] = Counter()
        own_bills = []
        for portfolio_id, bought in purchases.items():
            members, supplier_id = weights[portfolio_id], suppliers.get(portfolio_id)
            if any(contract_id in bills for contract_id in members):
                shares.update(shared_out(purchases_cents(bought, tariffs, notes), members))
            elif not members and self.billing.makes("energy", supplier_id, None, portfolio_id):
                amount = purchases_cents(bought, tariffs, notes)
                own_bills.append(_own_bill(portfolio_id, supplier_id, amount, tariffs))
        for contract_id, bill in bills.items():
            bill["purchases_cents"] += shares[contract_id]
        finished = _added_up([*bills.values(), *own_bills], tariffs)
        return pa.concat_tables([finished, to_table(BILLING_WORK, notes.rows())])


def _added_up(bills: list[Row], tariffs: Tariffs) -> pa.Table:
    columns = {name: [bill.get(name) for bill in bills] for name in map(kernel_name, _BILL_COLUMNS)}
    lines = {name: wholes([bill[name] for bill in bills]) for name in ("micro_kwh", *ENERGY_LINES)}
    to_consumer = np.array([kind == "consumer" for kind in columns["customer_kind"]], bool)
    sums = energy_sums(lines, to_consumer, np.array(columns["last_day"], np.int64), tariffs.month)
    return from_columns(BILLING_WORK, columns | sums)


def weights_by_portfolio(rows: pa.Table) -> dict[str, dict[str, int]]:
    """Gives each portfolio's members with their use, in millionths of a kWh. An unknown portfolio has none."""
    weights: dict[str, dict[str, int]] = defaultdict(dict)
    for weight in to_rows(rows, ("portfolio_id", "contract_id", "kwh")):
        weights[weight["portfolio_id"]][weight["contract_id"]] = weight["micro_kwh"]
    return weights


def _newest_members_suppliers(rows: Records) -> dict[str, str]:
    members = to_rows(rows[PORTFOLIO_MEMBERS], (*MEMBER_COLUMNS, "supplier_id"))
    members.sort(key=lambda member: (member["first_day"], member["load"], member["contract_id"]))
    return {member["portfolio_id"]: member["supplier_id"] for member in members}


def _own_bill(portfolio_id: str, supplier_id: str | None, amount_cents: int, tariffs: Tariffs) -> Row:
    return {
        "dataset": BillRow.ENERGY,
        "month": tariffs.month.name,
        "contract_id": portfolio_id,
        "sender_id": supplier_id,
        "customer_id": portfolio_id,
        "customer_kind": "business",
        "first_day": tariffs.month.first_day,
        "last_day": tariffs.month.last_day,
        "complete": True,
        **dict.fromkeys(("micro_kwh", *ENERGY_LINES), 0),
        "purchases_cents": amount_cents,
    }
