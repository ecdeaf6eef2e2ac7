"""Makes one contract's bills again with the billing's own kernel, and keeps how each line came about."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.rules.arrays.records import Records, of_kind
from vartti.rules.billing.billed import energy_billed_at
from vartti.rules.billing.charges import PURCHASES
from vartti.rules.billing.itemised import Lines, Part, PeakHour, by_quarter, itemised, peak_hour, purchase_parts
from vartti.rules.billing.kernel import BillingKernel, BucketBills, Workings
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.portfolios import shared_out, weights_by_portfolio
from vartti.rules.billing.purchases import falls_in, purchases_cents
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.units import cents
from vartti.rules.history.series import SiteDay


class PortfolioShare(NamedTuple):
    portfolio_id: str
    parts: list[Part]
    """Of the whole portfolio's purchases."""
    own_micro_kwh: int
    all_micro_kwh: int
    cents: int


class Sharing(NamedTuple):
    """How a linked point's meter led to the energy on its bill."""

    metered_micro_kwh: int
    credit: list[Part]
    """What its community gave it, at the bill's prices."""


class ExplainedBill(NamedTuple):
    kind: str
    lines: Lines
    peak_hour: PeakHour | None = None
    portfolios: Sequence[PortfolioShare] = ()
    sharing: Sharing | None = None

    def cents(self, line: str) -> int:
        """Adds a line up again. A portfolio's share is rounded by itself."""
        picos = sum(part.picos for part in self.lines[line])
        shares = sum(share.cents for share in self.portfolios) if line == PURCHASES.column else 0
        return int(cents(picos.numerator, picos.denominator)) + shares


def explained_bills(
    kernel: BillingKernel, versions: pa.Table, records: Records, contract_id: str, of_portfolios: Sequence[Row]
) -> Iterator[ExplainedBill]:
    """Takes a bucket that has the contract and its fellow members, and the month's purchases of portfolios."""
    kept: list[Workings] = []
    bucket = BucketBills(kernel, versions, records, kept)
    rows = pa.concat_tables(bucket.tables())
    for workings in kept:
        for bill in np.flatnonzero(
            np.array(workings.contracts["contract_id"].to_pylist(), object) == contract_id
        ).tolist():
            point_id, lines = (
                workings.contracts["metering_point_id"][bill].as_py(),
                itemised(workings, bill),
            )
            shares = []
            if workings.kind == "energy":
                lines[PURCHASES.column] = list(
                    purchase_parts(bucket.supplies.purchases.get((point_id, contract_id), ()), kernel.tariffs)
                )
                shares = list(_portfolio_shares(kernel, rows, contract_id, of_portfolios))
            peak, sharing = peak_hour(workings, bill), _sharing(bucket, workings, bill, point_id)
            yield ExplainedBill(workings.kind, lines, peak, shares, sharing)


def portfolios_own_bill(kernel: BillingKernel, portfolio_id: str, of_portfolios: Sequence[Row]) -> ExplainedBill:
    return ExplainedBill(
        "energy", {PURCHASES.column: list(purchase_parts(_bought(kernel, portfolio_id, of_portfolios), kernel.tariffs))}
    )


def _bought(kernel: BillingKernel, portfolio_id: str, purchases: Sequence[Row]) -> list[Row]:
    of_portfolio = (purchase for purchase in purchases if purchase["portfolio_id"] == portfolio_id)
    return [purchase for purchase in of_portfolio if falls_in(purchase, kernel.tariffs.month)]


def _portfolio_shares(
    kernel: BillingKernel, rows: pa.Table, contract_id: str, purchases: Sequence[Row]
) -> Iterator[PortfolioShare]:
    weights = weights_by_portfolio(of_kind(rows, BillRow.WEIGHTS))
    for portfolio_id, members in sorted(weights.items()):
        if contract_id in members and (bought := _bought(kernel, portfolio_id, purchases)):
            share = shared_out(purchases_cents(bought, kernel.tariffs, Notes()), members)[contract_id]
            parts = list(purchase_parts(bought, kernel.tariffs))
            yield PortfolioShare(portfolio_id, parts, members[contract_id], sum(members.values()), share)


def _sharing(bucket: BucketBills, workings: Workings, bill: int, point_id: str) -> Sharing | None:
    history, month, as_of = bucket.history, bucket.month, bucket.billing.as_of
    if (site := history.sites.get(point_id)) is None:
        return None
    times = {
        day: int(latest)
        if workings.kind == "network"
        else energy_billed_at(history.master, month.parameters, point_id, day, as_of)
        for day, latest, on in zip(month.days, bucket.latest, workings.use.on[bill], strict=True)
        if on
    }
    credit = np.zeros(month.real.shape, np.int64)
    for derived in history.derive(SiteDay(site, *when) for when in times.items()):
        for shares in derived.shares:
            for member, used in zip(shares.community.members, shares.used, strict=True):
                credit[derived.site_day.day - month.first_day] += used * (member.point_id == point_id)
    metered = history.readings.as_of([(point_id, *when) for when in times.items()]).micro_kwh
    return Sharing(sum(metered.sum(axis=1).tolist()), by_quarter(month.days, credit, workings.use.tariff.prices[bill]))
