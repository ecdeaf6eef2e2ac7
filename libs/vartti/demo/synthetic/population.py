"""Fills the market with metering points. One small grid area has years of values; the others have one month."""

from typing import Any, NamedTuple

import numpy as np

from vartti.demo.synthetic.companies import AREAS, Area, Record
from vartti.demo.synthetic.load_curves import Kind
from vartti.demo.synthetic.market import FIRST_DAY, LAST_DAY, MONTH, Market, Meter, master_dates
from vartti.demo.synthetic.weather import QUARTERLY_PRICES_FROM
from vartti.market.calendar import OPEN_END, Day, days_of_month, parse_day

OLD_AREA, *NEW_AREAS = AREAS
MONTH_START = days_of_month(MONTH)[0]
_YEAR_START = parse_day("2025-01-01")
_CROWD: tuple[Kind, ...] = ("flat", "house", "flat", "business", "flat", "house", "flat")
_POINTS_A_COMMUNITY = 300
_LOSSES = 0.035


class Population(NamedTuple):
    workshop: Meter
    house: Meter
    factory: Meter
    plants: list[Meter]
    """The solar plants of the communities that have a year of values."""
    crowd: list[Meter]
    """Consumption points with one month, and nothing special yet."""


def populate(market: Market, points: int) -> Population:
    factory, workshop, house = (
        market.add_point(OLD_AREA, kind, FIRST_DAY, QUARTERLY_PRICES_FROM, size=1)
        for kind in ("industry", "business", "house")
    )
    solar_home = _solar_home(market, OLD_AREA, _YEAR_START, QUARTERLY_PRICES_FROM)
    market.examples["solar_home"] = solar_home.id, parse_day("2025-07-15")
    plants = [_community(market, OLD_AREA, model, _YEAR_START, QUARTERLY_PRICES_FROM) for model in ("SMA", "SMB")]
    for area in NEW_AREAS:
        market.add_point(area, "industry", MONTH_START, MONTH_START)
    for nth in range(points // _POINTS_A_COMMUNITY):
        _community(market, NEW_AREAS[nth % len(NEW_AREAS)], ("SMA", "SMB")[nth % 2], MONTH_START, MONTH_START)

    crowd: list[Meter] = []
    while (room := points - len(AREAS) - len(market.meters)) > 0:
        area = NEW_AREAS[market.random_int(0, len(NEW_AREAS) - 1)]
        if room > 1 and len(market.meters) % 25 == 0:
            _solar_home(market, area, MONTH_START, MONTH_START)
        else:
            quarterly_from = MONTH_START if market.rng.random() < 0.6 else OPEN_END
            crowd.append(market.add_point(area, _CROWD[len(crowd) % len(_CROWD)], MONTH_START, quarterly_from))
    _exchange_points(market)
    _purchases(market, solar_home, [workshop, *[meter for meter in crowd if meter.kind == "business"][:2]])
    return Population(workshop, house, factory, plants, crowd)


def _solar_home(market: Market, area: Area, first_day: Day, quarterly_from: Day, **columns: Any) -> Meter:
    home = market.add_point(area, "house", first_day, quarterly_from, **columns)
    market.add_point(area, "solar", first_day, quarterly_from, paired_point_id=home.id, **columns)
    return home


def _community(market: Market, area: Area, model: str, first_day: Day, quarterly_from: Day) -> Meter:
    """Adds a housing company with panels on its roof. Under SMB, each home has a production point for its surplus."""
    name = f"community-{len(market.rows['communities']) + 1}"
    when, connection = (first_day, quarterly_from), f"connection-{name}"
    common = market.add_point(area, "business", *when, size=0.25, connection_id=connection)
    plant = market.add_point(area, "solar", *when, size=3, paired_point_id=common.id, connection_id=connection)
    if model == "SMA":
        homes = [market.add_point(area, "flat", *when, connection_id=connection) for _ in range(6)]
    else:
        homes = [_solar_home(market, area, *when, connection_id=connection) for _ in range(2)]
    community: Record = {"community_id": name, **master_dates(first_day)}
    market.rows["communities"].append(community | {"model": model, "surplus_point_id": plant.id})
    shares = [(plant, None), *((home, 96 // len(homes)) for home in homes)]
    market.rows["community_members"] += [
        community | {"metering_point_id": member.id, "share_pct": share} for member, share in shares
    ]
    return plant


def _exchange_points(market: Market) -> None:
    """Adds each area's inflow: what its points truly use, and losses. The last is fed through its neighbour."""
    passed_on: np.ndarray | int = 0
    for area in reversed(AREAS):
        first_day = FIRST_DAY if area == OLD_AREA else MONTH_START
        used = np.zeros(len(market.weather.start[market.weather.quarters(first_day, LAST_DAY)]), np.int64)
        for meter in market.meters:
            if meter.area == area:
                used[-len(meter.true_wh) :] += -meter.true_wh if meter.kind == "solar" else meter.true_wh
        inflow = np.rint(used * (1 + _LOSSES * (0.5 + 0.5 * used / used.mean()))).astype(np.int64) + passed_on
        neighbour = AREAS[-2].id if area == AREAS[-1] else None
        quarterly_from = max(first_day, QUARTERLY_PRICES_FROM)
        market.add_meter(area, None, first_day, quarterly_from, inflow, kind="exchange", from_grid_area_id=neighbour)
        passed_on = inflow if neighbour else 0


def _purchases(market: Market, home: Meter, businesses: list[Meter]) -> None:
    """Adds purchases: a home buys part of its winter ahead, and some businesses share a portfolio."""
    supplier = market.supplier_of(businesses[0].contracts[0])
    hedged = home.contracts[0]
    hedged["product_id"] = market.supplier_of(hedged).product("spot")
    for contract in (business.contracts[0] for business in businesses):
        contract.update(supplier_id=supplier.id, product_id=supplier.product("spot-hourly"))
        member = {"contract_id": contract["contract_id"], "first_day": f"{MONTH}-01"}
        market.rows["portfolio_members"].append({"portfolio_id": "portfolio-1", **member})
    bought = {"purchased_at": "2025-10-20T09:00:00Z", "last_day": "2026-03-31"}
    for_home = {"contract_id": hedged["contract_id"], "first_day": "2025-12-01", "kw": "0.8", "price_c_kwh": "6.9"}
    for_portfolio = {"portfolio_id": "portfolio-1", "first_day": f"{MONTH}-01", "kw": "3", "price_c_kwh": "7.2"}
    market.rows["purchases"] += [
        {"purchase_id": "purchase-1", **bought, **for_home},
        {"purchase_id": "purchase-2", **bought, **for_portfolio},
    ]
