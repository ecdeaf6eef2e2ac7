"""The arithmetic of netting and sharing. Both change a `Series` in place, and neither makes or loses energy."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vartti.market.quality import ABSENT, MISSING
from vartti.rules.arrays.arrow import Ints, Qualities
from vartti.rules.history.communities import WHOLE_SHARE, Community
from vartti.rules.history.readings import Series


class Shares(NamedTuple):
    """What a community gave its members on a day, in millionths of a kWh: a row for each member."""

    community: Community
    pool: Ints
    share: Ints
    used: Ints


def weakest(first: Qualities, other: Qualities) -> Qualities:
    """Gives a derived value's quality: the weaker one. An absent input beside a present one counts as missing."""
    return np.maximum(np.minimum(first, other), np.where((first | other) == ABSENT, ABSENT, MISSING).astype(np.uint8))


def net(series: Series, meters: Iterable[tuple[int, Sequence[int]]]) -> None:
    """Nets consumption with the plants behind its meter, by quarter (decree 767/2021), one plant at a time."""
    pairs_by_rank = defaultdict(list)
    for consumption, plants in meters:
        for rank, plant in enumerate(plants):
            pairs_by_rank[rank].append((consumption, plant))
    energy, quality = series
    for pairs in pairs_by_rank.values():
        consumers, producers = np.array(pairs).T
        own_use = np.minimum(energy[consumers], energy[producers])
        energy[consumers] -= own_use
        energy[producers] -= own_use
        quality[consumers] = quality[producers] = weakest(quality[consumers], quality[producers])


def share(series: Series, communities: Sequence[Community], row_of: Mapping[str, int]) -> list[Shares]:
    """Shares out the netted production of one site's active communities (community terms, 1)."""
    # Every pool is taken first, since under SMB a member's rest may land on another community's plant.
    pools = [_take_pool(series, [row_of[plant] for plant in community.plants]) for community in communities]
    return [_share_pool(series, community, *pool, row_of) for community, pool in zip(communities, pools, strict=True)]


def _take_pool(series: Series, plants: list[int]) -> tuple[Ints, Qualities]:
    pool = series.micro_kwh[plants].sum(axis=0)
    series.micro_kwh[plants] = 0
    return pool, _weakest_of(series.quality[plants])


def _weakest_of(rows: Qualities) -> Qualities:
    return weakest(rows.min(axis=0), rows.max(axis=0))


def _share_pool(
    series: Series, community: Community, pool: Ints, pool_quality: Qualities, row_of: Mapping[str, int]
) -> Shares:
    """Credits each member its share, rounded down and at most its consumption. The rest stays production."""
    energy, quality = series
    members = community.members
    rows = np.array([row_of[member.point_id] for member in members], np.int64)
    receivers = np.array([row_of[member.rest_goes_to] for member in members], np.int64)
    parts = np.array([member.share for member in members], np.int64)[:, None]
    takes_part = np.array([member.share > 0 and not member.disconnected for member in members], bool)

    whole, remainder = np.divmod(pool, WHOLE_SHARE)  # so that the product cannot overflow
    shares = whole * parts + remainder * parts // WHOLE_SHARE
    used = np.minimum(shares, energy[rows]) * takes_part[:, None]
    energy[rows] -= used
    quality[rows[takes_part]] = weakest(quality[rows[takes_part]], pool_quality)

    surplus = row_of[community.surplus_point_id]
    energy[surplus] += pool - shares.sum(axis=0)
    quality[surplus] = weakest(quality[surplus], pool_quality)
    for receiver in np.unique(receivers):
        givers = receivers == receiver
        energy[receiver] += (shares - used)[givers].sum(axis=0)
        quality[receiver] = _weakest_of(quality[[receiver, *rows[givers & takes_part]]])
    return Shares(community, pool, shares, used)
