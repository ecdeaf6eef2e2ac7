"""A site is the points that any pairing or membership has ever joined. No value reaches beyond its site."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from vartti.market.calendar import Day, Instant
from vartti.rules.history.master import NOTHING, Master

COMMUNITY_MARK = "\x1f"
"""Tells a community from a point of the same id. No id may hold a control character."""


@dataclass(eq=False)
class Site:
    points: list[str]
    """In the order of their ids."""
    members: dict[str, list[str]]
    """By community, the points that have ever been its members."""
    times: list[Instant]
    """The registrations of all that can change how it is netted and shared, in order."""
    days: list[Day]
    """The days on which any of that begins or has ended, in order."""


def joined(links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """Gives the connected groups of some links, each sorted: union-find with path halving."""
    parent: dict[str, str] = {}

    def root(node: str) -> str:
        while (above := parent.setdefault(node, node)) != node:
            parent[node] = node = parent[above]
        return node

    for point, other in links:
        parent[root(point)] = root(other)
    groups = defaultdict(list)
    for node in sorted(parent):
        groups[root(node)].append(node)
    return list(groups.values())


def linked_ids(records: pa.Table) -> pa.ChunkedArray:
    """Lists the points that some row links, with repeats. No other point's master data bears on a series."""
    links = records.filter(pc.or_(records["paired_point_id"].is_valid(), records["community_id"].is_valid()))
    return pa.chunked_array([*links["metering_point_id"].chunks, *links["paired_point_id"].chunks], pa.string())


def sites_by_point(master: Master) -> dict[str, Site]:
    """Maps each linked point to its site. A point that was never linked is left out: its series is its readings."""
    members = defaultdict(list)
    for community_id, point_id in sorted(master.memberships):
        members[community_id].append(point_id)
    links = [(COMMUNITY_MARK + community_id, point_id) for community_id, point_id in master.memberships]
    links += [
        (point_id, row.paired_point_id)
        for point_id, timeline in master.points.items()
        for row in timeline.rows
        if row.paired_point_id
    ]
    sites: dict[str, Site] = {}
    for nodes in joined(links):
        points = [node for node in nodes if node[0] != COMMUNITY_MARK]
        communities = {node[1:]: members[node[1:]] for node in nodes if node[0] == COMMUNITY_MARK}
        timelines = [master.points.get(point_id, NOTHING) for point_id in points]
        for community_id, member_ids in communities.items():
            timelines.append(master.communities.get(community_id, NOTHING))
            timelines += [master.memberships[community_id, point_id] for point_id in member_ids]
        times = sorted({time for timeline in timelines for time in timeline.times})
        days = sorted({day for timeline in timelines for day in timeline.turning_days()})
        sites |= dict.fromkeys(points, Site(points, communities, times, days))
    return sites
