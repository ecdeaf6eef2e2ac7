"""A correction run's first stage: what is due now for each changed day and month, whatever was posted before."""

from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa

from vartti.market.calendar import Day, Instant, day_at
from vartti.rules.billing.billed import Basis, energy_billed_at
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.series_batch import PendingSeries, SeriesBatch, in_batches
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import Row, to_table
from vartti.rules.corrections.differences import ChangedDay, Claim, EnergyClaim, NetworkClaim, Waiting, priced
from vartti.rules.corrections.month_context import CorrectionRun, MonthContext, month_contexts
from vartti.rules.corrections.network_flows import Flows, Service
from vartti.rules.history.master import Contract, Point
from vartti.rules.history.six_week_limit import six_week_limit


def what_is_due(run: CorrectionRun, versions: pa.Table, records: pa.Table) -> pa.Table:
    """Besides master data, `records` has the `changed` days of whole sites, what was `told` of them, and the points'
    current `network_contracts`, `customer_prices` and `left_out` bills. `versions` has whole months where there is a
    network contract."""
    notes = Notes()
    rows: list[Row] = []
    for scene, changed in month_contexts(run, versions, records, notes):
        for point_ids in in_batches(changed):
            asking = _Asking(scene, SeriesBatch())
            claims = [claim for point_id in point_ids for claim in asking.claims(point_id, changed[point_id])]
            rows += priced([claim for claim in claims if isinstance(claim, EnergyClaim)], scene)
            rows += [row for claim in claims if not isinstance(claim, EnergyClaim) for row in claim.rows(scene)]
        rows += [row for point_id in changed for row in _standing(scene, point_id)]
    return to_table(CORRECTION_WORK, rows + notes.rows())


def _standing(scene: MonthContext, point_id: str) -> Iterator[Row]:
    """The point's contracts on the day of `until`. All its others have ended."""
    day, row = day_at(scene.until), {"dataset": "standing", "metering_point_id": point_id}
    if contract := scene.master.contract(point_id, day, scene.until):
        yield row | {"part": "energy", "customer_id": contract.customer_id, "supplier_id": contract.supplier_id}
    if customer_id := scene.network_customers.get(point_id):
        yield row | {"part": "network", "customer_id": customer_id}


class _Asking:
    """Decides which series each ground compares. The claims then do the arithmetic."""

    def __init__(self, scene: MonthContext, looks: SeriesBatch) -> None:
        self.scene, self.looks, self.run = scene, looks, scene.run
        self.parameters, self.until = scene.parameters, scene.until

    def claims(self, point_id: str, days: Sequence[Day]) -> Iterator[Claim]:
        scene, errors = self.scene, {}
        for service in scene.services.get(point_id, ()):
            dso_id = self.run.catalogue.product_dso(service.contract["product_id"])
            basis = scene.basis("network", dso_id, point_id, service.contract["contract_id"])
            if basis:
                yield from self._network(service, dso_id, basis)
            for day in (day for day in service.days if day in days):
                point = self._served_point(service, day)
                if basis:
                    billed_at = self._network_billed_at(basis, day)
                    errors[day] = self._error(point_id, day, point, service.contract["customer_id"], basis, billed_at)
                else:
                    yield from self._waiting(point_id, day, point, None)

        for day in days:
            on_day = scene.master.point(point_id, day, self.until)
            contract = scene.master.contract(point_id, day, self.until)
            if on_day is None or on_day.kind != "consumption" or contract is None:
                continue
            if basis := scene.basis("energy", contract.supplier_id, point_id, contract.contract_id):
                billed_at = self._energy_billed_at(basis, point_id, day)
                yield from self._energy(point_id, day, on_day, contract, basis, billed_at)
                errors[day] = self._error(point_id, day, on_day, contract.customer_id, basis, billed_at)
            else:
                yield from self._waiting(point_id, day, on_day, contract.supplier_id)
        yield from errors.values()

    def _served_point(self, service: Service, day: Day) -> Point:
        point = self.scene.master.point(service.contract["metering_point_id"], day, self.until)
        assert point is not None
        return point

    def _energy_billed_at(self, basis: Basis, point_id: str, day: Day) -> Instant:
        if basis.billing is None:
            return self.parameters.close(day)
        return energy_billed_at(self.scene.seen_by(basis).master, self.parameters, point_id, day, basis.billing.as_of)

    def _network_billed_at(self, basis: Basis, day: Day) -> Instant:
        if basis.billing is None:
            return self.parameters.close(day)
        return min(basis.billing.as_of, self.parameters.three_year_limit(day))

    def _time(self, billed_at: Instant, limit: Instant) -> Instant:
        return max(billed_at, min(limit, self.until))

    def _billed(self, point_id: str, day: Day, basis: Basis, billed_at: Instant) -> PendingSeries:
        return self.looks.at(self.scene.seen_by(basis), point_id, [day], [billed_at])

    def _as_of(self, point_id: str, day: Day, billed_at: Instant, limit: Instant) -> PendingSeries:
        return self.looks.at(self.scene.now, point_id, [day], [self._time(billed_at, limit)])

    def _energy(
        self, point_id: str, day: Day, point: Point, contract: Contract, basis: Basis, billed_at: Instant
    ) -> Iterator[Claim]:
        parameters, as_of = self.parameters, partial(self._as_of, point_id, day, billed_at)
        three_years = parameters.three_year_limit(day)
        suppliers_until = min(six_week_limit(self.scene.master, parameters, point_id, day, self.until), three_years)
        billed, suppliers = self._billed(point_id, day, basis, billed_at), as_of(suppliers_until)
        rebilled = suppliers, self._time(billed_at, suppliers_until)
        row = {
            "metering_point_id": point_id,
            "customer_id": contract.customer_id,
            "part": "energy",
            "day": day,
            "billed_by": contract.supplier_id,
        }
        by_dso = partial(EnergyClaim, *self._dso_price(point_id, day, point))
        old_supplier = row | {"ground": "old_supplier", "grid_area_id": point.grid_area_id}

        if point.method == "load_profile" and not parameters.load_profile_settled.on(day):
            yield by_dso(old_supplier, as_of(three_years), billed, rebilled)
        else:
            current = row | {"ground": "current", "supplier_id": contract.supplier_id}
            yield EnergyClaim(contract.product_id, None, current, suppliers, billed, rebilled)
            yield by_dso(old_supplier, as_of(three_years), suppliers)
        if contract.customer_kind == "consumer":
            older = old_supplier | {"ground": "over_three_years"}
            yield by_dso(older, as_of(parameters.ten_year_limit(day)), as_of(three_years))

    def _dso_price(self, point_id: str, day: Day, point: Point) -> tuple[str | None, int | None]:
        """A product or a price: what the customer has shown, else the area's public product."""
        if (periods := self.scene.customer_prices.get(point_id)) and (shown := periods.on(day)):
            return shown.row["product_id"], shown.row["price_c_kwh"]
        periods = self.run.catalogue.grid_areas.get(point.grid_area_id)
        area = periods.on(day) if periods else None
        return area.row["public_product_id"] if area else None, None

    def _network(self, service: Service, dso_id: str | None, basis: Basis) -> Iterator[Claim]:
        scene, point_id = self.scene, service.contract["metering_point_id"]
        billed_at = [self._network_billed_at(basis, day) for day in service.days]
        three_years, ten_years = (
            list(map(self._time, billed_at, map(limit, service.days)))
            for limit in (self.parameters.three_year_limit, self.parameters.ten_year_limit)
        )
        now = Flows.of(service, self.looks, scene.now, three_years)
        row = {
            "metering_point_id": point_id,
            "customer_id": service.contract["customer_id"],
            "part": "network",
            "grid_area_id": self._served_point(service, service.days[-1]).grid_area_id,
            "billed_by": dso_id,
        }
        billed = Flows.of(service, self.looks, scene.seen_by(basis), billed_at)
        yield NetworkClaim(row | {"ground": "current"}, now, billed, three_years)
        if service.contract["customer_kind"] == "consumer" and ten_years != three_years:
            newest = Flows.of(service, self.looks, scene.now, ten_years)
            yield NetworkClaim(row | {"ground": "over_three_years"}, newest, now, None)

    def _error(
        self, point_id: str, day: Day, point: Point, customer_id: str, basis: Basis, billed_at: Instant
    ) -> ChangedDay:
        contract = self.scene.master.contract(point_id, day, self.until)
        supplier_id = contract.supplier_id if contract else None
        row = {
            "metering_point_id": point_id,
            "day": day,
            "customer_id": customer_id,
            "supplier_id": supplier_id,
            "sender_id": self.run.biller(None, point.grid_area_id) or supplier_id,
        }
        newest = self._as_of(point_id, day, billed_at, self.parameters.ten_year_limit(day))
        return ChangedDay(row, newest, self._billed(point_id, day, basis, billed_at))

    def _waiting(self, point_id: str, day: Day, point: Point, supplier_id: str | None) -> Iterator[Claim]:
        if self.run.is_for(supplier_id) or self.run.is_for(self.run.biller(None, point.grid_area_id)):
            close = self.parameters.close(day)
            yield Waiting(self._as_of(point_id, day, close, self.until), self._as_of(point_id, day, close, close))
