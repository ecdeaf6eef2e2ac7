"""The market's master and reference data, as tables of the input datasets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.market import BLOCK, SOLAR, Market
from vartti.common.schema import DAY, INSTANT
from vartti.demo.synthetic import ids
from vartti.demo.synthetic.companies import BRPS, DSOS, SINCE, SUPPLIERS, Record, reference_rows
from vartti.market.calendar import Day, midnight

AREAS = [ids.area_eic(number) for number in range(1, 81)]
TARIFFS = ("general", "night", "power")
"""By the kind of point."""


def area_numbers(market: Market) -> np.ndarray:
    """A fifth of the points are in the first area."""
    block = market.index // BLOCK
    return np.where(block % 5 == 0, 0, 1 + block % (len(AREAS) - 1))


def datasets(market: Market) -> dict[str, pa.Table]:
    rows = reference_rows()
    rows["grid_areas"] = [
        {"grid_area_id": area, "first_day": SINCE, "dso_id": DSOS[nth % len(DSOS)].id} for nth, area in enumerate(AREAS)
    ]
    rows["balance_responsibility"] = [
        {"supplier_id": supplier.id, "grid_area_id": area, "first_day": SINCE, "brp_id": BRPS[nth % 2].id}
        for nth, supplier in enumerate(SUPPLIERS)
        for area in AREAS
    ]
    tables = {name: _of_rows(own) for name, own in rows.items()}
    tables |= {"prices": market.weather.prices(), "metering_points": metering_points(market)}
    tables |= {"contracts": contracts(market), "network_contracts": _network_contracts(market)}
    return tables | (_communities(market) if market.spec.communities else {})


def metering_points(market: Market) -> pa.Table:
    solar = market.kind == SOLAR
    columns = {
        "metering_point_id": market.ids,
        "grid_area_id": _pick(AREAS, area_numbers(market)),
        "kind": _pick(["consumption", "production"], solar),
        "fuse_a": pa.array(np.array([35, 63, 125, 0])[market.kind], mask=solar),
        "annual_kwh": pa.array(market.annual_kwh),
        "plant_kva": pa.array(market.annual_kwh // 900, mask=~solar),
        "paired_point_id": market.ids.take(pa.array(market.index - 1, mask=~(solar & market.netted))),
    }
    return pa.table(columns | _starting(np.full(len(solar), market.spec.span[0])))


def contracts(market: Market) -> pa.Table:
    """A point's second contract, if it has one, ends its first."""
    point = np.sort(np.concatenate([market.index, np.flatnonzero(market.switches)]))
    second = np.diff(point, prepend=-1) == 0
    supplier = (market.supplier[point] + second) % len(SUPPLIERS)
    point_ids = market.ids.take(point)
    columns = {
        "contract_id": pc.binary_join_element_wise(point_ids, _pick(["1", "2"], second), "-"),
        "metering_point_id": point_ids,
        "supplier_id": _pick([company.id for company in SUPPLIERS], supplier),
        "customer_id": pc.binary_join_element_wise("customer", point_ids, "-"),
        "product_id": _pick([company.product("spot") for company in SUPPLIERS], supplier),
    }
    return pa.table(columns | _starting(np.where(second, market.switch_day[point], market.spec.span[0])))


def _network_contracts(market: Market) -> pa.Table:
    point = np.flatnonzero(market.kind != SOLAR)
    products = [dso.product(tariff) for dso in DSOS for tariff in TARIFFS]
    point_ids = market.ids.take(point)
    return pa.table(
        {
            "contract_id": pc.binary_join_element_wise("network", point_ids, "-"),
            "metering_point_id": point_ids,
            "customer_id": pc.binary_join_element_wise("customer", point_ids, "-"),
            "product_id": _pick(products, area_numbers(market)[point] % len(DSOS) * len(TARIFFS) + market.kind[point]),
            "first_day": _starting(np.full(len(point), market.spec.span[0]))["first_day"],
        }
    )


def _communities(market: Market) -> dict[str, pa.Table]:
    """Ten neighbours share the panels of every tenth block."""
    members = np.flatnonzero(market.member)
    plant_of_member = members // BLOCK * BLOCK + 1
    plants = np.unique(plant_of_member)

    def of(own_plants: np.ndarray, **columns: Any) -> pa.Table:
        names = pc.binary_join_element_wise("community", market.ids.take(own_plants), "-")
        return pa.table({"community_id": names, **columns} | _starting(np.full(len(names), market.spec.span[0])))

    return {
        "communities": of(
            plants, model=_pick(["SMA", "SMB"], np.arange(len(plants)) % 2), surplus_point_id=market.ids.take(plants)
        ),
        "community_members": of(
            np.concatenate([plants, plant_of_member]),
            metering_point_id=market.ids.take(np.concatenate([plants, members])),
            share_pct=pa.array([None] * len(plants) + ["10"] * len(members)),
        ),
    }


def _starting(first_days: np.ndarray) -> dict[str, pa.Array]:
    earliest: Day = int(first_days.min())
    ahead = np.array([midnight(day - 21) for day in range(earliest, int(first_days.max()) + 1)])
    return {
        "first_day": pa.array(first_days.astype(np.int32), DAY.arrow),
        "registered_at": pa.array(ahead[first_days - earliest], INSTANT.arrow),
    }


def _pick(texts: Sequence[str], numbers: np.ndarray) -> pa.Array:
    return pa.array(texts).take(numbers.astype(np.int32))


def _of_rows(rows: Sequence[Record]) -> pa.Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: [str(row[name]) if name in row else None for row in rows] for name in names})
