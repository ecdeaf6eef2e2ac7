"""How a site is arranged on a day: which plants are netted, and who shares in which community."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from vartti.common.errors import some_of
from vartti.market.calendar import Day, Instant
from vartti.market.money import exact_sum, to_decimal, to_units
from vartti.market.parameters import Parameters
from vartti.rules.history.master import NOTHING, CommunityTerms, Master, Membership, Point
from vartti.rules.history.sites import Site

WHOLE_SHARE = 10_000
"""100 %, in hundredths of a per cent."""


class Member(NamedTuple):
    """A consumption point of a community."""

    point_id: str
    share: int
    """In hundredths of a per cent."""
    disconnected: bool
    rest_goes_to: str
    """The point that gets what this member cannot use."""


@dataclass(frozen=True)
class Community:
    """An energy community as it stands on one day. It shares only if it is `active`."""

    community_id: str
    model: str
    surplus_point_id: str
    plants: list[str]
    plants_kva: Decimal
    members: list[Member]
    errors: dict[str, str]
    """By the name of the check."""
    too_big: bool
    """Its plants reach the limit of 1 MVA (community terms, 1)."""

    @property
    def active(self) -> bool:
        return not self.errors and not self.too_big


@dataclass(frozen=True)
class Arrangement:
    nettings: dict[str, list[str]]
    """For each consumption point, the plants that it is netted with, in order."""
    communities: list[Community]
    """The inactive ones too."""


def arrangement(master: Master, parameters: Parameters, site: Site, day: Day, at: Instant) -> Arrangement:
    """Works out a site's nettings and communities on a day, from the master data as of a time."""
    points = {point_id: point for point_id in site.points if (point := master.point(point_id, day, at))}
    paired: dict[str, list[str]] = defaultdict(list)
    for point_id, point in points.items():
        meter = points.get(point.paired_point_id or "")
        if point.kind == "production" and point.paired_point_id and meter and meter.kind == "consumption":
            paired[point.paired_point_id].append(point_id)

    communities = _communities(master, parameters, site, day, at, points, paired) if site.members else []
    shared = {plant for community in communities if community.active for plant in community.plants}
    nettings = {
        meter: netted
        for meter, plants in paired.items()
        if (netted := [plant for plant in plants if _is_netted(parameters, points[plant], day, plant in shared)])
    }
    return Arrangement(nettings, communities)


def _is_netted(parameters: Parameters, plant: Point, day: Day, in_community: bool) -> bool:
    """Tells whether a plant is netted: a small one by decree 767/2021, a community's always (community terms, 1)."""
    small = (plant.plant_kva or 0) <= parameters.netting_max_kva.on(day)
    return in_community or ((small if plant.netted is None else plant.netted) and parameters.netting_in_force.on(day))


def _communities(
    master: Master,
    parameters: Parameters,
    site: Site,
    day: Day,
    at: Instant,
    points: dict[str, Point],
    paired: dict[str, list[str]],
) -> list[Community]:
    existing: list[tuple[str, CommunityTerms, dict[str, Membership]]] = []
    for community_id, member_ids in site.members.items():
        if terms := master.communities.get(community_id, NOTHING).as_of(at).on(day):
            memberships = {
                point_id: membership
                for point_id in member_ids
                if point_id in points and (membership := master.memberships[community_id, point_id].as_of(at).on(day))
            }
            existing.append((community_id, terms, memberships))
    times_a_member = Counter(point_id for _, _, memberships in existing for point_id in memberships)

    communities = []
    for community_id, terms, memberships in existing:
        plants = [point_id for point_id in memberships if points[point_id].kind == "production"]
        plants_kva = exact_sum(points[plant].plant_kva or Decimal(0) for plant in plants)
        members = [
            _member(point_id, points[point_id], membership, terms, paired.get(point_id))
            for point_id, membership in memberships.items()
            if points[point_id].kind == "consumption"
        ]
        errors = _errors(
            shares=sum(member.share for member in members),
            in_two=[point_id for point_id in memberships if times_a_member[point_id] > 1],
            connections={points[point_id].connection_id or "" for point_id in memberships} - {""},
            stray_surplus_point=None if terms.surplus_point_id in plants else terms.surplus_point_id,
        )
        too_big = plants_kva >= parameters.community_limit_kva.on(day)
        communities.append(
            Community(community_id, terms.model, terms.surplus_point_id, plants, plants_kva, members, errors, too_big)
        )
    return communities


def _member(
    point_id: str, point: Point, membership: Membership, terms: CommunityTerms, own_plants: list[str] | None
) -> Member:
    """Decides where a member's unused share goes: under SMB to its own plant, if connected (community terms, 1)."""
    keeps_rest = terms.model == "SMB" and not point.disconnected
    rest_goes_to = own_plants[0] if own_plants and keeps_rest else terms.surplus_point_id
    return Member(point_id, to_units(membership.share_pct or Decimal(0), 2), point.disconnected, rest_goes_to)


def _errors(shares: int, in_two: list[str], connections: set[str], stray_surplus_point: str | None) -> dict[str, str]:
    """Finds what stops a community's sharing. Only the single connection is in the community terms (1)."""
    errors = {}
    if shares > WHOLE_SHARE:
        errors["community_shares_over_100"] = f"its shares add up to {to_decimal(shares, 2)} %"
    if in_two:
        errors["community_member_in_two"] = f"another community has its members {some_of(in_two)} too"
    if len(connections) > 1:
        errors["community_connections_differ"] = f"its members are on the connections {some_of(sorted(connections))}"
    if stray_surplus_point:
        errors["community_surplus_point"] = f"its surplus point {stray_surplus_point} is none of its plants"
    return errors
