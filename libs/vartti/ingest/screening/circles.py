"""Finds the rows of `successions` that would make a party its own successor."""

from pyspark.sql import DataFrame

from vartti.common.schema import is_a
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import SUCCESSIONS
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.successions import Successions

CLOSES_A_CIRCLE = (
    "Through the other successions, this row makes the party its own successor. "
    "Check which way round the two ids are, or cancel the row that leads back."
)


def keys_closing_circles(rows: DataFrame, viewpoint: Viewpoint) -> list[object]:
    """Adds a load's successions to the lake's in the order of their lines, and gives the keys of those that fail."""
    successions = rows.where(f"{is_a(SUCCESSIONS)} AND NOT disagrees")
    new = plain_rows(successions.orderBy("file", "block", "line").select("key", *SUCCESSIONS.names).toArrow())
    stored, replaced = viewpoint.successions.steps, {row["party_id"] for row in new}
    steps = {party_id: step for party_id, step in stored.items() if party_id not in replaced}
    keys = []
    for row in (row for row in new if not row["cancelled"]):
        if not Successions(steps).would_circle(party_id := row["party_id"], row["successor_id"]):
            steps[party_id] = row["successor_id"], row["first_day"]
            continue
        keys.append(row["key"])
        if party_id in stored:
            steps[party_id] = stored[party_id]
    return keys
