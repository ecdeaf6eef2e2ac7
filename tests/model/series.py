"""Section 3: netting, then communities. A series is (kWh, quality) by quarter, and leaves out absent quarters."""

from collections import Counter
from datetime import date
from fractions import Fraction

from tests.model.files import Row
from tests.model.known import MILLIONTH

QUALITIES = ["missing", "uncertain", "estimated", "ok", "corrected"]
ABSENT = (0, "missing")


def series(known, point_id, day, as_of):
    site = site_of(known, point_id)
    if (site, day, as_of) not in known.remembered:
        known.remembered[site, day, as_of] = _site_series(known, site, day, as_of)
    return known.remembered[site, day, as_of][point_id]


def energy(known, point_id, day, as_of):
    return {start: kwh for start, (kwh, _) in series(known, point_id, day, as_of).items() if kwh}


def minus(these, those):
    """The differences that are not zero."""
    differences = {key: these.get(key, 0) - those.get(key, 0) for key in these.keys() | those.keys()}
    return {key: difference for key, difference in differences.items() if difference}


def site_of(known, point_id):
    """The points that any row has ever linked to this one. No others can matter to its series."""
    if "sites" not in known.remembered:
        members = known.rows["community_members"]
        links = [{row.metering_point_id, row.paired_point_id} - {None} for row in known.rows["metering_points"]]
        links += [{m.metering_point_id for m in members if m.community_id == row.community_id} for row in members]
        sites = known.remembered["sites"] = {}
        for link in links:
            joined = frozenset(link).union(*(sites.get(point, ()) for point in link))
            sites.update(dict.fromkeys(joined, joined))
    return known.remembered["sites"].get(point_id, frozenset([point_id]))


def point_days(known):
    """Those on which a series can hold anything."""
    return sorted({(point, day) for measured, day in known.measured for point in site_of(known, measured)})


def _site_series(known, site, day, as_of):
    readings = {point_id: known.readings(point_id, day, as_of) for point_id in site}
    if len(site) == 1 or not any(readings.values()):
        return readings
    points = {point_id: point for point_id in sorted(site) if (point := known.point(point_id, day, as_of))}
    communities = _active_communities(known, points, day, as_of)
    result = {point_id: {} for point_id in site}
    for start in set().union(*readings.values()):
        before = {point_id: readings[point_id].get(start, ABSENT) for point_id in site}
        after = dict(before)
        _net(after, points, communities, day)
        _share(after, points, communities)
        assert _net_use(before, points) == _net_use(after, points)
        for point_id, value in after.items():
            result[point_id][start] = value
    return result


def _net_use(values, points):
    return sum(values[name][0] * (-1 if point.kind == "production" else 1) for name, point in points.items())


def _weakest(*qualities):
    return min(qualities, key=QUALITIES.index)


def _active_communities(known, points, day, as_of):
    communities = []
    for community_id in {row.community_id for row in known.rows["communities"]}:
        if community := known.on("communities", day, as_of, community_id=community_id):
            members = {
                name: member
                for name in points
                if (
                    member := known.on(
                        "community_members", day, as_of, community_id=community_id, metering_point_id=name
                    )
                )
            }
            plants = [name for name in members if points[name].kind == "production"]
            shares = {name: members[name].share_pct or 0 for name in members if points[name].kind == "consumption"}
            communities.append(Row(**vars(community), members=members, plants=plants, shares=shares))
    memberships = Counter(name for community in communities for name in community.members)
    return [
        community
        for community in communities
        if sum(points[name].plant_kva or 0 for name in community.plants) < 1000
        and sum(community.shares.values()) <= 100
        and all(memberships[name] == 1 for name in community.members)
        and len({points[name].connection_id for name in community.members} - {None}) <= 1
        and community.surplus_point_id in community.plants
    ]


def _net(values, points, communities, day):
    for name, plant in points.items():
        meter = points.get(plant.paired_point_id)
        if plant.kind != "production" or not meter or meter.kind != "consumption":
            continue
        small = day >= date(2023, 1, 1) and ((plant.plant_kva or 0) <= 100 if plant.netted is None else plant.netted)
        if small or any(name in community.plants for community in communities):
            (used, used_quality), (made, made_quality) = values[plant.paired_point_id], values[name]
            quality = _weakest(used_quality, made_quality)
            values[plant.paired_point_id] = (max(used - made, 0), quality)
            values[name] = (max(made - used, 0), quality)


def _share(values, points, communities):
    credits = []
    for community in communities:
        pool = left = sum(values[name][0] for name in community.plants)
        pool_quality = _weakest(*(values[name][1] for name in community.plants))
        values.update({name: (0, values[name][1]) for name in community.plants})
        for name, share_pct in community.shares.items():
            if points[name].disconnected or not share_pct:  # the pool is no input of its series
                continue
            share = Fraction(pool * share_pct, 100) // MILLIONTH * MILLIONTH
            used, quality = min(share, values[name][0]), _weakest(values[name][1], pool_quality)
            values[name] = (values[name][0] - used, quality)
            own = [n for n, p in points.items() if p.kind == "production" and p.paired_point_id == name]
            taker = own[0] if community.model == "SMB" and own else community.surplus_point_id
            credits.append((taker, share - used, quality))
            left -= share
        credits.append((community.surplus_point_id, left, pool_quality))
    for name, kwh, quality in credits:
        values[name] = (values[name][0] + kwh, _weakest(values[name][1], quality))
