"""What a grid operator may send. Each test gives the reason against a row, if there is one."""

from collections.abc import Iterable
from itertools import pairwise

from vartti.common.schema import Row
from vartti.market.calendar import OPEN_END, Day
from vartti.market.datasets import COMMUNITIES, COMMUNITY_MEMBERS, METERING_POINTS, NETWORK_CONTRACTS
from vartti.rules.senders.known import key_of
from vartti.rules.senders.party import Standing, days_of, forbidden

ELSEWHERE = forbidden("on those days, a point that it names is in no area that the sender holds")


def in_own_areas(standing: Standing, row: Row) -> str | None:
    if row["dataset"] == METERING_POINTS.name:
        return None if _is_own_period(standing, row) else ELSEWHERE
    for period in standing.before_and_after(row):
        if not (areas := _areas_of_row(standing, period)) or areas - standing.party.areas:
            return ELSEWHERE
    if "community_id" in row and not _is_own_community(standing, row["community_id"]):
        return forbidden("the community has points in another's area")
    is_contract, ids = row["dataset"] == NETWORK_CONTRACTS.name, standing.party.ids
    if is_contract and _is_new(standing, row, "product_id") and standing.tariff_owners(row["product_id"]) - ids:
        return forbidden("its product is another grid operator's")
    return None


def own_tariff(standing: Standing, row: Row) -> str | None:
    owners = standing.tariff_owners(row["product_id"]) | ({row.get("dso_id")} - {None})
    return None if owners and owners <= standing.party.ids else forbidden("the product is not the sender's own")


def _is_new(standing: Standing, row: Row, name: str) -> bool:
    """Tells whether a row gives its key a value that it did not have."""
    return not row["cancelled"] and row.get(name) not in (None, (standing.known.last(key_of(row)) or {}).get(name))


def _is_own_period(standing: Standing, row: Row) -> bool:
    """Tests a row of `metering_points`: it must leave each day with the same holder, and net only that one's points."""
    first_day, rows = row["first_day"], standing.before_and_after(row)
    areas = {period.get("grid_area_id") for period in rows}
    areas |= _areas_of(standing, row["metering_point_id"], first_day, first_day)
    areas |= _areas_on(standing.at_point_after(row), first_day, first_day)
    for period in rows:
        areas |= _areas_of(standing, period.get("paired_point_id", ""), *days_of(period))
    # A point that is not known yet could turn out to be another's.
    is_unknown = _is_new(standing, row, "paired_point_id") and not _areas_of(standing, row["paired_point_id"], 0, 0)
    return areas <= standing.party.areas and not is_unknown


def _is_own_community(standing: Standing, community_id: str) -> bool:
    if (group := ("community", community_id)) not in standing.own_groups:
        parts = (standing.known.ever(part, "community_id", community_id) for part in (COMMUNITIES, COMMUNITY_MEMBERS))
        if all(_areas_of_row(standing, row) <= standing.party.areas for rows in parts for row in rows):
            standing.own_groups.add(group)
    return group in standing.own_groups


def _areas_of_row(standing: Standing, row: Row) -> set[str]:
    return _areas_of(standing, row.get("metering_point_id") or row.get("surplus_point_id", ""), *days_of(row))


def _areas_of(standing: Standing, point_id: str, first: Day, last: Day) -> set[str]:
    rows = standing.at_point(METERING_POINTS, point_id)
    return _areas_on(rows or standing.known.ever(METERING_POINTS, "metering_point_id", point_id), first, last)


def _areas_on(point_rows: Iterable[Row], first: Day, last: Day) -> set[str]:
    """Gives a point's areas on some days. It stays in each until the next, and was always in its first."""
    rows = sorted(point_rows, key=lambda row: row["first_day"])
    bounds = pairwise([0, *(row["first_day"] for row in rows[1:]), OPEN_END + 1])
    held = zip(rows, bounds, strict=False)
    return {row["grid_area_id"] for row, (start, end) in held if start <= last and first < end}
