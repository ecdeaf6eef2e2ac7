"""The sites of the whole lake. One task finds them, since links are few beside points."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import is_a
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import COMMUNITIES, COMMUNITY_MEMBERS, MASTER_DATASETS, METERING_POINTS
from vartti.rules.history.sites import COMMUNITY_MARK, joined
from vartti.spark.keeping import cached, fetched_if_few, frame_like

_COMMUNITY_SQL = f"concat(char({ord(COMMUNITY_MARK)}), community_id)"


@dataclass(frozen=True)
class Sites:
    linked: DataFrame | None
    """metering_point_id, site, site_size. None in a lake without links, which then pays nothing for them."""
    is_fetched: bool = False

    def of(self, rows: DataFrame) -> DataFrame:
        """Adds `site` and `site_size` to rows that have a `metering_point_id`."""
        if self.linked is None:
            return rows.selectExpr("*", "metering_point_id AS site", "1 AS site_size")
        return rows.join(self.linked, "metering_point_id", "left").withColumns(
            {"site": F.coalesce("site", "metering_point_id"), "site_size": F.coalesce("site_size", F.lit(1))}
        )

    def points_of(self, rows: DataFrame) -> DataFrame:
        """Repeats each row that has a `site` for every point of that site."""
        if self.linked is None:
            return rows.selectExpr("*", "site AS metering_point_id", "1 AS site_size")
        point, size = F.coalesce("metering_point_id", "site"), F.coalesce("site_size", F.lit(1))
        return rows.join(self.linked, "site", "left").withColumns({"metering_point_id": point, "site_size": size})

    def marking(self, rows: DataFrame, points: DataFrame) -> DataFrame:
        """Adds the column `marked` to rows that have a `site`: whether the site has any of some points."""
        marks = self.of(points).selectExpr("site", "true AS marked").distinct()
        return rows.join(marks, "site", "left").withColumn("marked", F.col("marked").isNotNull())


def master_rows(viewpoint: Viewpoint) -> DataFrame:
    """Reads all master data. A community's own rows get a marked `metering_point_id`, to travel with its site."""
    return viewpoint.records(*MASTER_DATASETS).withColumn(
        "metering_point_id", F.expr(f"if({is_a(COMMUNITIES)}, {_COMMUNITY_SQL}, metering_point_id)")
    )


def find_sites(viewpoint: Viewpoint) -> Sites:
    """Finds the sites. If they are few, a `Lake` has them on the driver until a load of links comes or goes."""
    linking = Loads(load for load in viewpoint.loads if load.links)
    if not linking:
        return Sites(None)

    def find() -> Sites:
        links = (
            viewpoint.records(METERING_POINTS, COMMUNITY_MEMBERS)
            .where("paired_point_id IS NOT NULL OR community_id IS NOT NULL")
            .selectExpr("metering_point_id", f"coalesce(paired_point_id, {_COMMUNITY_SQL}) AS other")
        )
        linked = links.repartition(1).mapInArrow(_join_links, "metering_point_id string, site string, site_size int")
        rows = fetched_if_few(linked, linking.rows[METERING_POINTS.name] + linking.rows[COMMUNITY_MEMBERS.name])
        return Sites(linked) if rows is None else Sites(frame_like(linked, rows), is_fetched=True)

    return viewpoint.store.remembered.get("sites", [load.entry for load in linking], find)


@contextmanager
def cached_sites(viewpoint: Viewpoint) -> Iterator[Sites]:
    """Finds the sites and caches them, for work that takes several Spark actions."""
    sites = find_sites(viewpoint)
    if sites.linked is None or sites.is_fetched:
        yield sites
    else:
        with cached(sites.linked) as linked:
            yield Sites(linked)


def _join_links(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    groups = joined(link for batch in batches for link in zip(*batch.to_pydict().values(), strict=True))
    yield pa.record_batch(
        {
            "metering_point_id": pa.array([node for group in groups for node in group], pa.string()),
            "site": pa.array([group[-1] for group in groups for _ in group], pa.string()),
            "site_size": pa.array([len(group) for group in groups for _ in group], pa.int32()),
        }
    )
