"""One network contract at a time, for work that compares its series or its prices."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import Day, Instant
from vartti.rules.arrays.arrow import Ints, plain_rows
from vartti.rules.billing.series_batch import PendingSeries, SeriesBatch
from vartti.rules.billing.services import Points, Services
from vartti.rules.billing.tariffs import Tariffs
from vartti.rules.billing.use import NetworkUse
from vartti.rules.history.series import History


class Service(NamedTuple):
    """A network contract's days in a month on which its point is one of consumption."""

    contract: Row
    days: list[Day]
    own_plants: Mapping[str, Sequence[Day]]
    """The days on which each counts."""


def services_by_point(services: Services, points: Points) -> dict[str, list[Service]]:
    """Turns the arrays of `Services` into a list for each point."""
    plants: dict[int, dict[str, list[Day]]] = defaultdict(lambda: defaultdict(list))
    point_ids, days = points.ids.to_pylist(), np.array(points.days)
    for row, plant, day in np.transpose(services.own_plants).tolist():
        plants[row][point_ids[plant]].append(points.days[day])
    on, by_point = services.on & points.consuming[services.point], defaultdict(list)
    for row, contract in enumerate(plain_rows(services.contracts)):
        if own_days := days[on[row]].tolist():
            by_point[contract["metering_point_id"]].append(Service(contract, own_days, plants[row]))
    return dict(by_point)


class Spliced(NamedTuple):
    """A point's series over some days, of which a bill may have taken some from an earlier billing."""

    parts: Sequence[PendingSeries]

    @classmethod
    def of(cls, batch: SeriesBatch, point_id: str, days: Iterable[tuple[History, Day, Instant]]) -> "Spliced":
        runs = (list(stretch) for _, stretch in groupby(days, itemgetter(0)))
        return cls([batch.at(run[0][0], point_id, [day for _, day, _ in run], [at for *_, at in run]) for run in runs])

    @property
    def micro_kwh(self) -> Ints:
        return np.concatenate([part.micro_kwh for part in self.parts])


class Flows(NamedTuple):
    """A service's series, each day's from some history and as of some time."""

    service: Service
    used: Spliced
    produced: list[Spliced]
    billed: "Flows | None" = None
    """What stands in for the days that are `waived`."""
    waived: Sequence[bool] = ()

    @classmethod
    def of(
        cls, service: Service, batch: SeriesBatch, histories: Sequence[History], times: Sequence[Instant]
    ) -> "Flows":
        days = list(zip(histories, service.days, times, strict=True))
        used = Spliced.of(batch, service.contract["metering_point_id"], days)
        return cls(service, used, [Spliced.of(batch, plant, days) for plant in service.own_plants])

    def waiving(self, waived: Sequence[bool], billed: "Flows") -> "Flows":
        return self._replace(billed=billed, waived=waived) if any(waived) else self

    def used_micro_kwh(self) -> Ints:
        used = self.used.micro_kwh
        return np.where(np.array(self.waived)[:, None], self.billed.used.micro_kwh, used) if self.billed else used

    def net_micro_kwh(self) -> Ints:
        """Gives use less own production, which may leave a quarter below 0."""
        net = self.used.micro_kwh
        for produced, days in zip(self.produced, self.service.own_plants.values(), strict=True):
            net = net - produced.micro_kwh * np.isin(self.service.days, days)[:, None]
        return np.where(np.array(self.waived)[:, None], self.billed.net_micro_kwh(), net) if self.billed else net


def use_of(flows: Sequence[Flows], tariffs: Tariffs, product_ids: Sequence[str] = ()) -> NetworkUse:
    """Lays flows out as a bill for each, on its contract's product or on a given one. All must have as many days."""
    contracts = [flow.service.contract for flow in flows]
    days = np.array([flow.service.days for flow in flows])
    tariff = tariffs.network(product_ids or [contract["product_id"] for contract in contracts], days)
    tax_class = np.array([contract["tax_class"] for contract in contracts])
    daily = np.array([flow.used_micro_kwh().sum(axis=1) for flow in flows])
    net = np.array([flow.net_micro_kwh() for flow in flows])
    return NetworkUse(tariff, tariffs.month, np.ones(days.shape, bool), tax_class, daily, net)
