"""The kernels behind the views of the newest series."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vartti.common.schema import INT, LONG, PERCENT, TEXT, Column, Shape, array
from vartti.market.calendar import END_OF_TIME, MAX_QUARTERS, Instant
from vartti.market.datasets import COMMUNITY, COMMUNITY_MEMBERS, DELIVERY_DAY, POINT
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import decimals, real_quarters, table_of, to_lists
from vartti.rules.arrays.records import Records
from vartti.rules.history.series import History, SiteDay

SERIES = Shape(
    "series",
    "A point's day.",
    (
        POINT,
        DELIVERY_DAY,
        Column("micro_kwh", array(LONG), "By quarter."),
        Column("quality", array(INT), "By quarter."),
    ),
)
SHARES = Shape(
    "shares",
    "A member's day.",
    (
        COMMUNITY,
        POINT,
        DELIVERY_DAY,
        COMMUNITY_MEMBERS["share_pct"],
        Column("rest_point_id", TEXT, "The production point that the rest went to."),
        *(Column(name, array(LONG), "Millionths of a kWh, by quarter.") for name in ("pool", "share", "used")),
    ),
)


@dataclass(frozen=True)
class NewestSeriesKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]
    as_of: Instant = END_OF_TIME

    def series(self, versions: pa.Table, records: Records) -> pa.Table:
        history = History(versions, records.table, self.load_numbers, self.parameters)
        keys = history.point_days()
        series = history.series([(*key, self.as_of) for key in keys])
        days = [day for _, day in keys]
        real = real_quarters(days)
        columns = {
            "metering_point_id": [point_id for point_id, _ in keys],
            "day": days,
            "micro_kwh": to_lists(series.micro_kwh, real),
            "quality": to_lists(series.quality.astype(np.int64), real),
        }
        return table_of(SERIES.arrow_schema, columns)

    def shares(self, versions: pa.Table, records: Records) -> pa.Table:
        history = History(versions, records.table, self.load_numbers, self.parameters)
        site_days = (SiteDay(site, day, self.as_of) for site, day in history.site_days() if site.members)
        given = [(derived.site_day.day, shares) for derived in history.derive(site_days) for shares in derived.shares]
        members = [(day, shares.community, member) for day, shares in given for member in shares.community.members]
        real = real_quarters([day for day, _, _ in members])
        nothing = np.zeros((0, MAX_QUARTERS), np.int64)
        matrices = {
            "pool": [np.broadcast_to(shares.pool, shares.share.shape) for _, shares in given],
            "share": [shares.share for _, shares in given],
            "used": [shares.used for _, shares in given],
        }
        columns = {
            "community_id": [community.community_id for _, community, _ in members],
            "metering_point_id": [member.point_id for _, _, member in members],
            "day": [day for day, _, _ in members],
            "share_pct": decimals([member.share for _, _, member in members], PERCENT.arrow),
            "rest_point_id": [member.rest_goes_to for _, _, member in members],
            **{name: to_lists(np.concatenate([nothing, *parts]), real) for name, parts in matrices.items()},
        }
        return table_of(SHARES.arrow_schema, columns)
