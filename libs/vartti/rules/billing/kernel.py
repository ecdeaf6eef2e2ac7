"""The billing kernel: a bucket's energy, network and production bills, from one pass over its series.

Bills are worked out as columns, since a month has as many of them as there are points.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import Row, RowKind
from vartti.market.calendar import day_at
from vartti.market.quality import UNCERTAIN
from vartti.rules.arrays.arrow import Flags, Ints, integers
from vartti.rules.arrays.records import Records
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.charges import priced_on
from vartti.rules.billing.details import details, network_details
from vartti.rules.billing.kept import Keeper, Kept
from vartti.rules.billing.lines import energy_sums, lines_of, network_sums, production_sums
from vartti.rules.billing.notes import (
    KEPT_FROM,
    NO_NETWORK_PRODUCT,
    NO_PRICE,
    NO_SALES_PRODUCT,
    UNBILLED_PURCHASE,
    Notes,
)
from vartti.rules.billing.purchases import purchases_cents
from vartti.rules.billing.row_kinds import CONNECTIONS, BillRow
from vartti.rules.billing.series_batch import series_of_all
from vartti.rules.billing.services import OwnPlants, Points, Services, network_contracts
from vartti.rules.billing.shapes import BILLING_WORK
from vartti.rules.billing.supplies import Supplies, ending_ids
from vartti.rules.billing.tariffs import Catalogue, Tariffs
from vartti.rules.billing.units import Columns, from_columns, to_rows, to_table, wholes
from vartti.rules.billing.use import NetworkUse, SalesUse
from vartti.rules.history.master import in_precedence
from vartti.rules.history.period_matrix import NONE, equals, places
from vartti.rules.history.readings import Series
from vartti.rules.history.series import History
from vartti.rules.history.sites import linked_ids

_FROM_THE_CONTRACT = ("contract_id", "metering_point_id", "customer_id", "customer_kind", "product_id")
_POINTS_AT_ONCE = 400
"""Bounds the memory, since a point's month takes room even where nothing was measured."""


@dataclass(frozen=True)
class BillingKernel:
    """Bills one bucket at a time. It travels to the executors with all else that it needs."""

    billing: Billing
    catalogue: Catalogue
    earlier: Sequence[Billing] = ()
    """The month's published billings, the oldest first, if a bill may have to keep one's series."""
    reviewing: bool = False
    """Whether it only looks for bills that are due, and so takes the consumption as it was billed."""

    @cached_property
    def tariffs(self) -> Tariffs:
        """The month's tariffs, shared by all the buckets of a task."""
        return Tariffs(self.catalogue, self.billing.month)

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        """Gives a bucket's rows of `BILLING_WORK`."""
        return pa.concat_tables(BucketBills(self, versions, records).tables())


class Workings(NamedTuple):
    """What some bills of one kind were worked out from. Every array has a row for each."""

    kind: RowKind
    contracts: pa.Table
    use: SalesUse | NetworkUse


class BucketBills:
    """One bucket's billing. Given a list, it keeps its `workings` there, from which a bill is explained."""

    def __init__(
        self, kernel: BillingKernel, versions: pa.Table, records: Records, workings: list[Workings] | None = None
    ) -> None:
        self._keep: Callable[[Workings], object] = (lambda _: None) if workings is None else workings.append
        self.billing, self.catalogue, self.tariffs = kernel.billing, kernel.catalogue, kernel.tariffs
        self.month, self.notes, as_of = self.tariffs.month, Notes(), self.billing.as_of
        self.weights: list[Row] = []
        self.days = np.array(self.month.days)
        self.latest = np.array([min(as_of, self.month.parameters.three_year_limit(day)) for day in self.month.days])

        master = in_precedence(records.table, self.billing.load_numbers)
        self.points = Points(records.table, master, self.month.days, as_of)
        self.supplies = Supplies(records, master, self.points, self.month, as_of)
        self.services = Services(network_contracts(records, self.points.ids, self.month.days), self.points)
        self.connections = to_rows(records[CONNECTIONS], ("connection_id", "consumers"))
        # Only these points need their master data version by version.
        linked, ending = linked_ids(master), ending_ids(master, self.month, as_of)
        detailed = pa.chunked_array([*linked.chunks, *ending.chunks], pa.string())
        in_detail = pc.or_(pc.is_in(master["metering_point_id"], detailed), master["community_id"].is_valid())
        loads, successions = self.billing.load_numbers, self.billing.successions
        self.history = History(versions, master.filter(in_detail), loads, self.month.parameters, successions)

        self.reviewing = kernel.reviewing
        self.keeper = Keeper(self.billing, kernel.earlier, self.tariffs, versions, records)

        self.supplier_ids = self.supplies.contracts["supplier_id"].to_pylist()
        self.dso_ids = list(map(self.catalogue.product_dso, self.services.contracts["product_id"].to_pylist()))
        self.point_ids = self.points.ids.to_pylist()

    def tables(self) -> Iterator[pa.Table]:
        supplies, services = self.supplies, self.services
        covered = self._covered("energy", self.supplier_ids, supplies.point, supplies.contracts)
        # The energy of a portfolio's members decides others' shares, whether or not their own bills are covered.
        members = np.fromiter((contract_id in supplies.portfolios for _, contract_id in supplies.keys), bool)
        supplied = supplies.billable & (covered | members)
        producing = supplies.producing.any(axis=1)
        if producing.any():
            producing &= self._covered("production", self.supplier_ids, supplies.point, supplies.contracts)
        served = services.on.any(axis=1) & self._covered("network", self.dso_ids, services.point, services.contracts)
        for batch in range(-(-len(self.point_ids) // _POINTS_AT_ONCE)):
            sales = np.flatnonzero(supplied & (supplies.point // _POINTS_AT_ONCE == batch))
            network = np.flatnonzero(served & (services.point // _POINTS_AT_ONCE == batch))
            in_batch = np.isin(services.own_plants.contract, network)
            contract, plant, day = (column[in_batch] for column in services.own_plants)
            times = supplies.times(sales, supplies.on[sales], self.latest, self.history.master)
            # As of time 0 nothing is known, so the days that are not on a bill have no energy.
            sold, used, produced = series_of_all(
                self.history,
                self.point_ids,
                (supplies.point[sales, None], self.days, times),
                (services.point[network, None], self.days, self.latest * services.on[network]),
                (plant, self.days[day], self.latest[day]),
            )
            yield self._energy_bills(sales, covered[sales], sold)
            yield self._network_bills(
                network, used, OwnPlants(np.searchsorted(network, contract), plant, day), produced
            )
            if len(plants := np.flatnonzero(producing & (supplies.point // _POINTS_AT_ONCE == batch))):
                yield from self._production_bills(plants)
        if self.reviewing:
            yield from self._without_product()
        self._note_unbilled_purchases()
        yield to_table(BILLING_WORK, self.weights + self.notes.rows())

    def _covered(self, subject: str, party_ids: list[str | None], point: Ints, contracts: pa.Table) -> Flags:
        point_ids, makes = map(self.point_ids.__getitem__, point.tolist()), partial(self.billing.makes, subject)
        return np.fromiter(map(makes, party_ids, point_ids, contracts["contract_id"].to_pylist()), bool)

    def _kept(self, part: str, contracts: pa.Table, sender_ids: list[str | None], on: Flags, used: Series) -> Kept:
        kept = self.keeper.keep(part, contracts, sender_ids, on, used, frozen=self.reviewing)
        for attempt in np.unique(kept.sources[kept.sources > 0]).tolist():
            self.notes.add(KEPT_FROM, str(attempt))
        return kept

    def _without_product(self) -> Iterator[pa.Table]:
        contracts = self.supplies.contracts
        for subject, on in (("energy", self.supplies.on), ("production", self.supplies.producing)):
            further = {"sender_id": contracts["supplier_id"], "note": pa.repeat(subject, len(on))}
            lacking = on.any(axis=1) & np.asarray(contracts["product_id"].is_null())
            yield self._listed(BillRow.WITHOUT_PRODUCT, contracts, on, further).filter(lacking)

    def _sales_products(self, contracts: pa.Table) -> list[str | None]:
        successor = partial(self.billing.successions.on, day=day_at(self.billing.as_of))
        sold = zip(contracts["product_id"].to_pylist(), contracts["supplier_id"].to_pylist(), strict=True)
        return [self.catalogue.product_for(product_id, supplier_id, successor) for product_id, supplier_id in sold]

    def _energy_bills(self, rows: Ints, covered: Flags, used: Series) -> pa.Table:
        supplies, month = self.supplies, self.month
        contracts, on = supplies.contracts.take(rows), supplies.on[rows]
        product_ids = self._sales_products(contracts)
        tariff = self.tariffs.sales(product_ids)
        kept = self._kept("energy", contracts, [self.supplier_ids[row] for row in rows.tolist()], on, used)
        charges = priced_on(BillRow.ENERGY, use := SalesUse(tariff, month, on, used.micro_kwh))
        self._note_unknown(NO_SALES_PRODUCT, product_ids, on & ~tariff.known & covered[:, None])
        self.notes.add(NO_PRICE, days=self.days[use.unpriced[covered].any(axis=0)].tolist())

        purchases = wholes([0] * len(rows))
        portfolio_ids: list[str | None] = [None] * len(rows)
        for place, key in enumerate(map(supplies.keys.__getitem__, rows.tolist())):
            if key in supplies.purchases and covered[place]:
                purchases[place] = purchases_cents(supplies.purchases[key], self.tariffs, self.notes)
            if key[1] in supplies.portfolios:
                portfolio_ids[place] = self._add_weights(key[1], use.daily_micro_kwh[place].tolist())

        lines = lines_of(charges) | {"purchases_cents": purchases} | details(charges, use.daily_micro_kwh, on)
        sums = energy_sums(lines, equals(contracts["customer_kind"], "consumer"), month.first_and_last(on)[1], month)
        further = {"sender_id": contracts["supplier_id"], "portfolio_id": portfolio_ids}
        columns = further | lines | sums | kept.columns()
        return self._bills(Workings(BillRow.ENERGY, contracts, use), used, columns).filter(covered)

    def _production_bills(self, rows: Ints) -> Iterator[pa.Table]:
        """Bills the contracts that buy production, and lists the others and what came after a bill's limits."""
        supplies, month = self.supplies, self.month
        offered = self.tariffs.sales(self._sales_products(supplies.contracts.take(rows)))
        bought = (offered.buys & supplies.producing[rows]).any(axis=1)
        others = supplies.contracts.take(rows[~bought])
        yield self._listed(BillRow.PASSED_OVER, others, supplies.producing[rows[~bought]], {})

        rows = rows[bought]
        contracts, on, points = supplies.contracts.take(rows), supplies.producing[rows], supplies.point[rows, None]
        product_ids = self._sales_products(contracts)
        times = supplies.times(rows, on, self.latest, self.history.master), self.billing.as_of * on
        made, newest = series_of_all(self.history, self.point_ids, *((points, self.days, at) for at in times))
        use = SalesUse(self.tariffs.sales(product_ids), month, on, made.micro_kwh)
        self._note_unknown(NO_SALES_PRODUCT, product_ids, on & ~use.tariff.buys)
        self.notes.add(NO_PRICE, days=self.days[use.unpriced.any(axis=0)].tolist())
        lines = lines_of(charges := priced_on(BillRow.PRODUCTION, use))
        sums = production_sums(lines, use, equals(contracts["customer_kind"], "consumer"))
        further = {"sender_id": contracts["supplier_id"]} | details(charges, use.daily_micro_kwh, on)
        yield self._bills(Workings(BillRow.PRODUCTION, contracts, use), made, further | lines | sums)

        late = newest.micro_kwh - made.micro_kwh
        unpaid = {"micro_kwh": wholes(late.sum(axis=(1, 2)))}
        yield self._listed(BillRow.TOO_LATE, contracts, np.asarray(late.any(axis=2)), unpaid).filter(
            late.any(axis=(1, 2))
        )

    def _add_weights(self, contract_id: str, daily_micro_kwh: list[int]) -> str | None:
        """Notes the contract's energy on its days in each portfolio, and names one in which it has any."""
        found = None
        for portfolio_id, periods in self.supplies.portfolios[contract_id].items():
            by_day = zip(self.month.days, daily_micro_kwh, strict=True)
            if weight := sum(used for day, used in by_day if periods.on(day)):
                found = portfolio_id
                self.weights.append(
                    {"dataset": BillRow.WEIGHTS, "portfolio_id": found, "contract_id": contract_id, "micro_kwh": weight}
                )
        return found

    def _network_bills(self, rows: Ints, used: Series, plants: OwnPlants, produced: Series) -> pa.Table:
        """Bills some network contracts. `produced` has the days of `plants`, whose contracts are places in `rows`."""
        contracts, on, point = self.services.contracts.take(rows), self.services.on[rows], self.services.point[rows]
        product_ids = contracts["product_id"].to_pylist()
        tariff = self.tariffs.network(product_ids)
        self._note_unknown(NO_NETWORK_PRODUCT, product_ids, on & ~tariff.known)
        dso_ids, produced_on = [self.dso_ids[row] for row in rows.tolist()], (plants.contract, plants.day)
        kept = self._kept("network", contracts, dso_ids, on & self.points.consuming[point], used)
        plant_ids = np.array([self.point_ids[plant] for plant in plants.plant.tolist()], object)
        self.keeper.overlay("network", plant_ids, self.days[plants.day], kept.sources[produced_on], produced)

        daily, net_micro_kwh = used.micro_kwh.sum(axis=2), used.micro_kwh
        np.subtract.at(net_micro_kwh, produced_on, produced.micro_kwh)
        tax_class, taxed = integers(contracts["tax_class"]), daily * self.points.consuming[point]
        use = NetworkUse(tariff, self.month, on, tax_class, taxed, net_micro_kwh, self._consumers[point])
        lines = lines_of(charges := priced_on(BillRow.NETWORK, use))
        further = {"sender_id": dso_ids} | kept.columns() | details(charges, daily, on) | network_details(charges, use)
        return self._bills(Workings(BillRow.NETWORK, contracts, use), used, further | lines | network_sums(lines, use))

    @cached_property
    def _consumers(self) -> Ints:
        """How many consumption points a point's connection has, by point and day, where that can matter."""
        ids = pa.array([row["connection_id"] for row in self.connections], pa.string())
        counts = np.array([*(row["consumers"] for row in self.connections), [0] * len(self.days)])
        connection = self.points.periods.spread(places(self.points.periods.rows["connection_id"], ids), NONE)
        return np.take_along_axis(counts, connection, axis=0)

    def _bills(self, workings: Workings, used: Series, columns: Columns) -> pa.Table:
        self._keep(workings)
        kind, contracts, use = workings
        uncertain = ((used.quality <= UNCERTAIN) & self.month.real).any(axis=2) & use.on
        return self._listed(kind, contracts, use.on, columns | {"complete": ~uncertain.any(axis=1)})

    def _listed(self, kind: RowKind, contracts: pa.Table, on: Flags, columns: Columns) -> pa.Table:
        first_day, last_day = (days.astype(np.int32) for days in self.month.first_and_last(on))
        heading = {
            "dataset": pa.repeat(kind, len(on)),
            "month": pa.repeat(self.month.name, len(on)),
            **{name: contracts[name] for name in _FROM_THE_CONTRACT},
            "first_day": first_day,
            "last_day": last_day,
        }
        return from_columns(BILLING_WORK, heading | columns)

    def _note_unknown(self, note: str, product_ids: list[str | None], unknown: Flags) -> None:
        for place in np.flatnonzero(unknown.any(axis=1)).tolist():
            self.notes.add(note, product_ids[place], self.days[unknown[place]].tolist())

    def _note_unbilled_purchases(self) -> None:
        supplies = self.supplies
        row_of = {key: row for row, key in enumerate(supplies.keys)} if supplies.purchases else {}
        for point_id, contract_id in supplies.purchases:
            row = row_of.get((point_id, contract_id))
            supplier_id = None if row is None else self.supplier_ids[row]
            if (row is None or not supplies.billable[row]) and self.billing.covers(supplier_id, point_id, contract_id):
                self.notes.add(UNBILLED_PURCHASE, contract_id)
