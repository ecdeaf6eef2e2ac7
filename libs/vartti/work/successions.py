"""Successions on Spark: the points that one bears on, and who stands for each party."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from vartti.common.schema import Shape
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Day
from vartti.market.datasets import BALANCE_SUPPLIERS, CONTRACTS, NETWORK_CONTRACTS, SUCCESSIONS
from vartti.rules.history.successions import Successions, with_predecessors
from vartti.spark.frames import frame_of

_PARTIES = Shape("parties", "Those whose successors have changed.", SUCCESSIONS.pick("party_id"))
_SUCCESSORS = Shape("successors", "Who stands for each party.", SUCCESSIONS.pick("party_id", "successor_id"))


def succeeded_points(viewpoint: Viewpoint, changed: Loads) -> list[DataFrame]:
    """Gives each `metering_point_id` whose contracts name a party that some loads give another successor.

    It gives one frame, or none if the loads have no successions. Old rows count too, which errs on the safe side.
    """
    if not changed.has(SUCCESSIONS):
        return []
    rows = viewpoint.succession_rows
    moved = {row["party_id"] for row in rows if row["attempt"] in changed.numbers}
    reached = with_predecessors(moved, ((row["party_id"], row["successor_id"]) for row in rows))
    parties = frame_of(viewpoint.spark, _PARTIES, [{"party_id": party_id} for party_id in reached])
    named = viewpoint.records(CONTRACTS, BALANCE_SUPPLIERS, NETWORK_CONTRACTS).selectExpr(
        "metering_point_id", "explode(array(supplier_id, customer_id)) AS party_id"
    )
    return [named.join(F.broadcast(parties), "party_id", "semi").select("metering_point_id")]


def successors_on(spark: SparkSession, successions: Successions, day: Day) -> DataFrame:
    """Gives each `party_id` that has a successor on a day with its `successor_id`, ready to be joined to many rows."""
    pairs = [{"party_id": party, "successor_id": successions.other_on(party, day)} for party in successions.steps]
    return F.broadcast(frame_of(spark, _SUCCESSORS, pairs))
