"""Who stands for each party, as a frame."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from vartti.common.schema import Shape
from vartti.market.calendar import Day
from vartti.market.datasets import SUCCESSIONS
from vartti.rules.history.successions import Successions
from vartti.spark.frames import frame_of

_SUCCESSORS = Shape("successors", "Who stands for each party.", SUCCESSIONS.pick("party_id", "successor_id"))


def successors_on(spark: SparkSession, successions: Successions, day: Day) -> DataFrame:
    """Gives each `party_id` that has a successor on a day with its `successor_id`, ready to be joined to many rows."""
    pairs = [{"party_id": party, "successor_id": successions.other_on(party, day)} for party in successions.steps]
    return F.broadcast(frame_of(spark, _SUCCESSORS, pairs))
