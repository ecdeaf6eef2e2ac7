"""The kernel that bills one point's months on every product, with the arithmetic of real bills."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import EUR, FLAG, INT, KWH, TEXT, Column, Row, Shape, array
from vartti.market.calendar import END_OF_TIME, OPEN_END, Day, month_of
from vartti.market.datasets import FIRST_DAY, LAST_DAY, PRODUCT
from vartti.market.quality import UNCERTAIN
from vartti.rules.arrays.arrow import Ints, plain_rows, real_quarters
from vartti.rules.arrays.records import Records
from vartti.rules.billing.charges import priced_on
from vartti.rules.billing.lines import energy_sums, lines_of, network_sums
from vartti.rules.billing.month import Month
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.series_batch import SeriesBatch
from vartti.rules.billing.services import Points, Services, network_contracts
from vartti.rules.billing.tariffs import Catalogue, Tariffs
from vartti.rules.billing.units import Columns, to_table, wholes
from vartti.rules.billing.use import SalesUse
from vartti.rules.corrections.network_flows import Flows, services_by_point, use_of
from vartti.rules.history.master import in_precedence
from vartti.rules.history.period_matrix import PeriodMatrix
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.readings import Series
from vartti.rules.history.series import History

PRICED = Shape(
    "priced",
    "A month on one product.",
    (
        Column("part", TEXT, "sales or network."),
        PRODUCT,
        FIRST_DAY,
        LAST_DAY,
        Column("kwh", KWH, "The point's energy."),
        Column("net_eur", EUR, "Without VAT."),
        Column("gross_eur", EUR, "With VAT."),
        Column("in_use", FLAG, "Whether the point really had the product on the last day."),
        Column("doubtful_days", INT, "Days with absent, missing or uncertain quarters."),
        Column("unpriced_days", array(INT), "Days with energy and no spot price."),
    ),
)


def without_gaps(periods: Periods[Reference]) -> Periods[Reference]:
    """Makes a product always on offer: its first prices reach back, and each holds until the next."""
    first, *later = periods.rows
    return Periods([Reference(-OPEN_END, None, first.row), *(Reference(row.first_day, None, row.row) for row in later)])


@dataclass(frozen=True)
class ProductQuoteKernel:
    """Gives a row of `PRICED` for each of the point's measured months on each product."""

    point_id: str
    catalogue: Catalogue
    """The products to compare, without gaps."""
    load_numbers: Mapping[int, int]
    consumers: Mapping[str, Mapping[str, Sequence[int]]]
    """By month: how many consumption points the point's connections have on each day."""

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        history = History(versions, records.table, self.load_numbers, self.catalogue.parameters)
        measured = sorted(day for point_id, day in history.readings.versions_of if point_id == self.point_id)
        rows: list[Row] = []
        for month in sorted(set(map(month_of, measured))):
            month_days = [day for day in measured if month_of(day) == month]
            tariffs, days = Tariffs(self.catalogue, month), list(range(month_days[0], month_days[-1] + 1))
            used = history.series([(self.point_id, day, END_OF_TIME) for day in days])
            doubtful = ((used.quality <= UNCERTAIN) & real_quarters(days)).any(axis=1)
            shared = {
                "first_day": days[0],
                "last_day": days[-1],
                "micro_kwh": sum(used.micro_kwh.sum(axis=1).tolist()),
                "doubtful_days": int(doubtful.sum()),
            }
            priced = *self._sales(history, tariffs, days, used), *self._network(history, records, tariffs, days)
            rows += [{**shared, **row} for row in priced]
        return to_table(PRICED, rows)

    def _sales(self, history: History, tariffs: Tariffs, days: list[Day], used: Series) -> Iterator[Row]:
        contract, month = history.master.contract(self.point_id, days[-1], END_OF_TIME), tariffs.month
        product_ids = list(self.catalogue.sales_products)
        tariff = tariffs.sales(product_ids, np.tile(days, (len(product_ids), 1)))
        use = SalesUse(tariff, month, np.ones_like(tariff.known), np.tile(used.micro_kwh, (len(product_ids), 1, 1)))
        lines = lines_of(priced_on(BillRow.ENERGY, use)) | {"micro_kwh": wholes(use.daily_micro_kwh).sum(axis=1)}
        to_consumer = np.array(contract is None or contract.customer_kind == "consumer")
        sums = energy_sums(lines | {"purchases_cents": lines["micro_kwh"] * 0}, to_consumer, tariff.days[:, -1], month)
        for place, product_id in enumerate(product_ids):
            yield {
                **_priced("sales", product_id, sums, place),
                "in_use": contract is not None and contract.product_id == product_id,
                "unpriced_days": tariff.days[place, use.unpriced[place]].tolist(),
            }

    def _network(self, history: History, records: Records, tariffs: Tariffs, days: list[Day]) -> Iterator[Row]:
        month, product_ids = tariffs.month, list(self.catalogue.network_products)
        points = Points(records.table, in_precedence(records.table, self.load_numbers), days, END_OF_TIME)
        if not product_ids or self.point_id not in points.ids.to_pylist():
            return  # without master data, the point has no network service to price
        contracts = network_contracts(records, points.ids, days)
        standing = plain_rows(network_contracts(records, points.ids, days[-1:]).holding())
        real = next((row for row in standing if row["metering_point_id"] == self.point_id), {})
        imagined = {"metering_point_id": self.point_id, "first_day": days[0], "tax_class": real.get("tax_class", 1)}
        others = contracts.rows.filter(pc.field("metering_point_id") != self.point_id)
        rows = pa.concat_tables([others, pa.Table.from_pylist([imagined], others.schema)])
        services = services_by_point(Services(PeriodMatrix(rows, points.ids, days), points), points)
        for service in services.get(self.point_id, ()):
            flows = Flows.of(service, SeriesBatch(), [history] * len(service.days), [END_OF_TIME] * len(service.days))
            use = use_of([flows] * len(product_ids), tariffs, product_ids)
            use = replace(use, consumers=self._consumers(history, service.days, month))
            sums = network_sums(lines_of(priced_on(BillRow.NETWORK, use)), use)
            for place, product_id in enumerate(product_ids):
                in_use = real.get("product_id") == product_id
                yield {**_priced("network", product_id, sums, place), "in_use": in_use, "unpriced_days": []}

    def _consumers(self, history: History, days: list[Day], month: Month) -> Ints:
        by_connection, counts = self.consumers.get(month.name, {}), []
        for day in days:
            point = history.master.point(self.point_id, day, END_OF_TIME)
            by_day = by_connection.get(point.connection_id or "") if point else None
            counts.append(by_day[day - month.first_day] if by_day else 0)
        return np.array(counts)


def _priced(part: str, product_id: str, sums: Columns, place: int) -> Row:
    amounts = {name: sums[name][place] for name in ("net_cents", "gross_cents")}
    return {"part": part, "product_id": product_id, **amounts}
