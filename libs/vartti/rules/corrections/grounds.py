"""A correction run's first stage: what is due now for each changed day and month, whatever was posted before."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import Day, Instant, day_at
from vartti.market.datasets import WAIVERS
from vartti.rules.arrays.records import Records
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.series_batch import PendingSeries, SeriesBatch, in_batches
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import to_rows, to_rows_with_quarters, to_table
from vartti.rules.billing.waivers import JUDGED_WAIVERS, WAIVER_COLUMNS, Waivers
from vartti.rules.corrections.differences import Claim, EnergyClaim, NetworkClaim, Waiting, priced
from vartti.rules.corrections.errors import ChangedDay, errors
from vartti.rules.corrections.month_context import CorrectionRun, MonthContext, month_contexts
from vartti.rules.corrections.network_flows import Flows, Service
from vartti.rules.corrections.row_kinds import POSTING_COLUMNS, CorrectionRow
from vartti.rules.history.master import Contract, Point
from vartti.rules.history.series import History
from vartti.rules.history.six_week_limit import six_week_limit

Limit: TypeAlias = Literal["bill", "six_weeks", "three_years", "ten_years"]


class Ground(NamedTuple):
    """A biller corrects the changes of a day's series that were registered `after` one limit and `up_to` another."""

    name: str
    biller: Literal["supplier", "dso"]
    after: Limit
    up_to: Limit


@cache
def grounds(part: str, customer_kind: str, unsettled_load_profile: bool = False) -> tuple[Ground, ...]:
    """Lists who corrects a customer's `energy` or `network` bill, and for which changes (the guideline, 5.1 and 6).

    The supplier corrects energy until six weeks after its customer has left, and the DSO all else. Only a consumer
    has a claim after three years, and only to `accounts.old_credits`. On load-profile days before Datahub, the DSO
    acts for the supplier (5.3).
    """
    old_errors = [Ground("over_three_years", "dso", "three_years", "ten_years")] if customer_kind == "consumer" else []
    if part == "network":
        return Ground("current", "dso", "bill", "three_years"), *old_errors
    if unsettled_load_profile:
        return Ground("old_supplier", "dso", "bill", "three_years"), *old_errors
    return (
        Ground("current", "supplier", "bill", "six_weeks"),
        Ground("old_supplier", "dso", "six_weeks", "three_years"),
        *old_errors,
    )


def what_is_due(run: CorrectionRun, versions: pa.Table, records: Records) -> pa.Table:
    """Gives a bucket's rows of the first stage. `versions` has whole months where there is a power charge."""
    notes = Notes()
    rows: list[Row] = []
    for context, changed in month_contexts(run, versions, records, notes):
        for point_ids in in_batches(changed):
            finder = ClaimFinder(context, SeriesBatch())
            claims = [claim for point_id in point_ids for claim in finder.claims(point_id, changed[point_id])]
            rows += priced([claim for claim in claims if isinstance(claim, EnergyClaim)], context)
            rows += errors([claim for claim in claims if isinstance(claim, ChangedDay)], context)
            rows += [
                row for claim in claims if isinstance(claim, NetworkClaim | Waiting) for row in claim.rows(context)
            ]
        rows += [
            row for point_id in changed for row in (*_standing(context, point_id), *context.billed_lines(point_id))
        ]
        rows += context.by_charge.rows()
    return to_table(CORRECTION_WORK, rows + notes.rows())


def judged_waivers(run: CorrectionRun, rows: Records) -> pa.Table:
    """Marks each waiver with the parts for which its days' energy `fell`, from what would be due without waivers.

    A waiver holds back only a charge, so such a one is not applied.
    """
    waivers = Waivers(to_rows(rows[WAIVERS], WAIVER_COLUMNS), run.successor, run.billers)
    changes = (rows[kind] for kind in (CorrectionRow.DUE, CorrectionRow.UNPRICED))
    judged = waivers.judged(row for batch in changes for row in to_rows_with_quarters(batch, POSTING_COLUMNS))
    return to_table(JUDGED_WAIVERS, judged)


def _standing(context: MonthContext, point_id: str) -> Iterator[Row]:
    """Yields the point's contracts on the day of `until`. All its others have ended."""
    day, row = day_at(context.until), {"metering_point_id": point_id}
    if contract := context.master.contract(point_id, day, context.until):
        yield CorrectionRow.STANDING.row(
            row, part="energy", customer_id=contract.customer_id, supplier_id=contract.supplier_id
        )
    if customer_id := context.network_customers.get(point_id):
        yield CorrectionRow.STANDING.row(row, part="network", customer_id=customer_id)


class ClaimFinder:
    """Finds the two series that each ground compares. The claims then do the arithmetic."""

    def __init__(self, context: MonthContext, batch: SeriesBatch) -> None:
        self.context, self.batch, self.run = context, batch, context.run
        self.parameters, self.until = context.parameters, context.until

    def claims(self, point_id: str, days: Sequence[Day]) -> Iterator[Claim]:
        context, changed_days = self.context, {}
        for service in context.services.get(point_id, ()):
            dso_id = self.run.catalogue.product_dso(service.contract["product_id"])
            bases = context.bases("network", dso_id, service.contract, service.days)
            billed = {
                day: context.as_billed("network", point_id, day, basis)
                for day, basis in zip(service.days, bases or (), strict=False)
            }
            if billed:
                yield from self._network(service, dso_id, list(billed.values()))
            for day in (day for day in service.days if day in days):
                served, customer_id = self._served_point(service, day), service.contract["customer_id"]
                if billed:
                    changed_days[day] = self._changed_day(point_id, day, served, customer_id, *billed[day])
                else:
                    yield from self._waiting(point_id, day, served, None)

        for day in days:
            point = context.master.point(point_id, day, self.until)
            contract = context.master.contract(point_id, day, self.until)
            if point is None or point.kind != "consumption" or contract is None:
                continue
            terms = {name: getattr(contract, name) for name in ("contract_id", "customer_id", "product_id")}
            if bases := context.bases("energy", contract.supplier_id, {"metering_point_id": point_id, **terms}, [day]):
                seen, billed_at = context.as_billed("energy", point_id, day, bases[0])
                yield from self._energy(point_id, day, point, contract, seen, billed_at)
                changed_days[day] = self._changed_day(point_id, day, point, contract.customer_id, seen, billed_at)
            else:
                yield from self._waiting(point_id, day, point, contract.supplier_id)
        yield from changed_days.values()

    def _served_point(self, service: Service, day: Day) -> Point:
        point = self.context.master.point(service.contract["metering_point_id"], day, self.until)
        assert point is not None
        return point

    def _as_of_time(self, billed_at: Instant, limit: Instant) -> Instant:
        return max(billed_at, min(limit, self.until))

    def _as_of(self, point_id: str, day: Day, billed_at: Instant, limit: Instant) -> PendingSeries:
        return self.batch.at(self.context.now, point_id, [day], [self._as_of_time(billed_at, limit)])

    def _energy(
        self, point_id: str, day: Day, point: Point, contract: Contract, seen: History, billed_at: Instant
    ) -> Iterator[Claim]:
        parameters, three_years = self.parameters, self.parameters.three_year_limit(day)
        six_weeks = min(six_week_limit(self.context.master, parameters, point_id, day, self.until), three_years)
        series = {
            "bill": self.batch.at(seen, point_id, [day], [billed_at]),
            "six_weeks": self._as_of(point_id, day, billed_at, six_weeks),
            "three_years": self._as_of(point_id, day, billed_at, three_years),
            "ten_years": self._as_of(point_id, day, billed_at, parameters.ten_year_limit(day)),
        }
        row = {
            "metering_point_id": point_id,
            "customer_id": contract.customer_id,
            "customer_kind": contract.customer_kind,
            "part": "energy",
            "day": day,
            "billed_by": contract.supplier_id,
        }
        unsettled_load_profile = point.method == "load_profile" and not parameters.load_profile_settled.on(day)
        for name, biller, after, up_to in grounds("energy", contract.customer_kind, unsettled_load_profile):
            rebilled = (series["six_weeks"], self._as_of_time(billed_at, six_weeks)) if after == "bill" else None
            if biller == "supplier":
                claimed = row | {"ground": name, "supplier_id": contract.supplier_id}
                product_id = self.run.catalogue.product_for(
                    contract.product_id, contract.supplier_id, self.run.successor
                )
                yield EnergyClaim(product_id, None, claimed, series[up_to], series[after], rebilled)
            else:
                claimed = row | {"ground": name, "grid_area_id": point.grid_area_id}
                price = self._dso_price(point_id, day, point)
                yield EnergyClaim(*price, claimed, series[up_to], series[after], rebilled)

    def _dso_price(self, point_id: str, day: Day, point: Point) -> tuple[str | None, int | None]:
        """Gives the product or price that the customer has shown, else the area's public one (the guideline, 5.1)."""
        if (periods := self.context.customer_prices.get(point_id)) and (shown := periods.on(day)):
            return shown.row["product_id"], shown.row["price_micro_eur_kwh"]
        periods = self.run.catalogue.grid_areas.get(point.grid_area_id)
        area = periods.on(day) if periods else None
        return area.row["public_product_id"] if area else None, None

    def _network(
        self, service: Service, dso_id: str | None, as_billed: Sequence[tuple[History, Instant]]
    ) -> Iterator[Claim]:
        context, point_id = self.context, service.contract["metering_point_id"]
        seen, billed_at = zip(*as_billed, strict=True)
        limits = {"three_years": self.parameters.three_year_limit, "ten_years": self.parameters.ten_year_limit}
        times = {name: list(map(self._as_of_time, billed_at, map(at, service.days))) for name, at in limits.items()}
        row = {
            "metering_point_id": point_id,
            "customer_id": service.contract["customer_id"],
            "customer_kind": service.contract["customer_kind"],
            "part": "network",
            "grid_area_id": self._served_point(service, service.days[-1]).grid_area_id,
            "billed_by": dso_id,
        }
        billed = Flows.of(service, self.batch, seen, billed_at)
        now = [context.now] * len(service.days)
        waived = [context.waivers.waive(row, day) for day in service.days]
        for name, _, after, up_to in grounds("network", service.contract["customer_kind"]):
            new = Flows.of(service, self.batch, now, times[up_to]).waiving(waived, billed)
            if after == "bill":
                yield NetworkClaim(row | {"ground": name}, new, billed, times[up_to])
            elif times[up_to] != times[after]:
                old = Flows.of(service, self.batch, now, times[after]).waiving(waived, billed)
                yield NetworkClaim(row | {"ground": name}, new, old, None)

    def _changed_day(
        self, point_id: str, day: Day, point: Point, customer_id: str, seen: History, billed_at: Instant
    ) -> ChangedDay:
        contract = self.context.master.contract(point_id, day, self.until)
        supplier_id = contract.supplier_id if contract else None
        row = {
            "metering_point_id": point_id,
            "day": day,
            "customer_id": customer_id,
            "supplier_id": supplier_id,
            "sender_id": self.run.biller(None, point.grid_area_id) or self.run.biller(supplier_id, None),
        }
        newest_at = self._as_of_time(billed_at, self.parameters.ten_year_limit(day))
        newest = self.batch.at(self.context.now, point_id, [day], [newest_at])
        return ChangedDay(row, newest, self.batch.at(seen, point_id, [day], [billed_at]), (billed_at, newest_at))

    def _waiting(self, point_id: str, day: Day, point: Point, supplier_id: str | None) -> Iterator[Claim]:
        if self.run.is_for(self.run.biller(supplier_id, None)) or self.run.is_for(
            self.run.biller(None, point.grid_area_id)
        ):
            close = self.parameters.close(day)
            yield Waiting(self._as_of(point_id, day, close, self.until), self._as_of(point_id, day, close, close))
