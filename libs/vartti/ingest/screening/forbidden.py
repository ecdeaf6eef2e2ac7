"""Gives a `rejection` to the rows of a pass that are beyond their senders' rights. `rules/senders/` has the rules."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import TEXT, Row, RowKind, Shape, is_a
from vartti.common.schema import Column as Declared
from vartti.ingest.new_loads import NEW_LOAD_SQL, NTH_LOAD, NewLoad
from vartti.ingest.staging.staged_rows import STAGED, in_role
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market import datasets
from vartti.market.calendar import day_at
from vartti.market.datasets import AREA, METERING_POINTS, SALES_PRODUCTS, Dataset
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.precedence import precedence_of, rank_sql
from vartti.rules.senders.grid_operators import ELSEWHERE
from vartti.rules.senders.known import Known
from vartti.rules.senders.party import Standing, forbidden
from vartti.rules.senders.rights import judge
from vartti.spark.frames import among_sql, frame_of, text_sql, union_all

_IDS = {
    "point": ("metering_point_id", "paired_point_id", "surplus_point_id"),
    "customer": ("party_id",),
    **{kind: (f"{kind}_id",) for kind in ("contract", "product", "community", "portfolio", "purchase")},
}
_JUDGED = (
    "dataset", "load", "registered_at", "stated_at", "sent_by", "cancelled", "first_day", "last_day", "month",
    "grid_area_id", "supplier_id", "dso_id", "customer_id", *(name for names in _IDS.values() for name in names),
)  # fmt: skip
_Lookup = tuple[Dataset, str, str]
"""The rows of a dataset that have, in a column, an id of some kind."""
_ROUNDS: Sequence[Sequence[_Lookup]] = (
    ((datasets.PURCHASES, "purchase_id", "purchase"), (datasets.PARTIES, "party_id", "customer")),
    (
        (datasets.PORTFOLIO_MEMBERS, "portfolio_id", "portfolio"),
        *((dataset, "community_id", "community") for dataset in (datasets.COMMUNITIES, datasets.COMMUNITY_MEMBERS)),
        *((dataset, "customer_id", "customer") for dataset in (datasets.CONTRACTS, datasets.NETWORK_CONTRACTS)),
    ),
    (
        *((dataset, "contract_id", "contract") for dataset in (datasets.CONTRACTS, datasets.NETWORK_CONTRACTS)),
        *(
            (dataset, "metering_point_id", "point")
            for dataset in (datasets.CONTRACTS, datasets.NETWORK_CONTRACTS, datasets.CUSTOMER_PRICES, METERING_POINTS)
        ),
    ),
    (
        (METERING_POINTS, "metering_point_id", "point"),
        *((dataset, "product_id", "product") for dataset in (SALES_PRODUCTS, datasets.NETWORK_PRODUCTS)),
    ),
)
"""What a party's rows are judged against. Each round follows the ids in those rows, and in the rounds before it."""
_VERDICTS = Shape(
    "verdicts",
    "The rows that a party may not send, and its sales products.",
    (NTH_LOAD, STAGED["key"], Declared("verdict", TEXT, "The reason."), Declared("seller", TEXT, "The supplier.")),
)
_HOLDINGS = Shape("holdings", "The areas that each load's sender holds.", (NTH_LOAD, AREA))


def not_its_dataset(loads: Sequence[NewLoad]) -> Column:
    """Gives the reason against each row of a dataset that its sender may not send at all."""
    banned = defaultdict(list)
    for nth, load in enumerate(loads):
        for dataset in load.totals.datasets:
            if load.sender and dataset.name not in load.sender.datasets:
                banned[dataset.name].append(nth)
    cases = " ".join(
        f"WHEN {is_a(RowKind(name))} AND {among_sql(nths, NTH_LOAD.name)} "
        f"THEN {text_sql(forbidden(f'it may not send {name}'))}"
        for name, nths in banned.items()
    )
    return F.expr(f"CASE {cases} END" if cases else "CAST(NULL AS STRING)")


def with_verdicts(job: Job, records: DataFrame, loads: Sequence[NewLoad]) -> DataFrame:
    """Judges parties' master and reference data on the driver, each load after the one before it. Adds `sent_by`."""
    rows = records.where(~F.col("disagrees") & not_its_dataset(loads).isNull())
    rows = rows.withColumn("load", F.expr(NEW_LOAD_SQL))
    sent = list(_sparse(rows.select(*_JUDGED, NTH_LOAD.name, "key", "absent", "rejection")))
    by_load = defaultdict(list)
    for row in sent:
        by_load[row[NTH_LOAD.name]].append(row)
    known, days = Known(_named_by(job.viewpoint, sent)), (day_at(job.now), job.parameters.last_closed_day(job.now))
    parties = {nth: load.party for nth, load in enumerate(loads) if load.party}
    verdicts = [
        {NTH_LOAD.name: nth, "key": row["key"], "verdict": reason, "seller": row.get("supplier_id")}
        for nth, party in parties.items()
        for row, reason in judge(Standing(party, known, *days), by_load[nth])
        if reason or row["dataset"] == SALES_PRODUCTS.name
    ]
    judged = records.join(frame_of(job.spark, _VERDICTS, verdicts), [NTH_LOAD.name, "key"], "left")
    party_ids = F.array(*(F.lit(load.party and load.party.party_id) for load in loads))
    return judged.withColumns(
        {
            "rejection": F.coalesce("verdict", "rejection"),
            "supplier_id": F.coalesce("supplier_id", "seller"),
            "sent_by": F.get(party_ids, NTH_LOAD.name),
        }
    ).drop("verdict", "seller")


def _sparse(rows: DataFrame) -> Iterator[Row]:
    for batch in rows.toArrow().to_batches():
        for row in plain_rows(pa.Table.from_batches([batch])):
            yield {name: value for name, value in row.items() if value is not None}


def _named_by(viewpoint: Viewpoint, sent: Sequence[Row]) -> Iterator[Row]:
    """Fetches, of the keys that the rows lead to, each sender's newest row and newest cancellation."""
    ids: dict[str, set[str]] = defaultdict(set)
    asked: dict[_Lookup, set[str]] = defaultdict(set)
    found = sent
    for lookups in _ROUNDS:
        for kind, names in _IDS.items():
            ids[kind].update(row[name] for row in found for name in names if name in row)
        new = {lookup: ids[lookup[2]] - asked[lookup] for lookup in lookups if viewpoint.has(lookup[0])}
        frames = [_newest(viewpoint, dataset, name, wanted) for (dataset, name, _), wanted in new.items() if wanted]
        found = list(_sparse(union_all(frames))) if frames else []
        for lookup, wanted in new.items():
            asked[lookup] |= wanted
        yield from found


def _newest(viewpoint: Viewpoint, dataset: Dataset, name: str, ids: Iterable[str]) -> DataFrame:
    """Takes whole keys, since the row that has an id may be cancelled or replaced by one that lacks it."""
    rows, key = viewpoint.records(dataset), list(dataset.key)
    wanted = F.broadcast(viewpoint.spark.createDataFrame(pa.table({name: list(ids)})))
    named = rows.join(wanted, name, "semi")
    rows = named if name in key else rows.join(named.select(*key), key, "semi")
    rank = F.expr(rank_sql(precedence_of(dataset), [*key, "cancelled", "sent_by"]))
    return rows.withColumn("rank", rank).where("rank = 1").select(*(name for name in _JUDGED if name in rows.columns))


def with_forbidden_values(
    viewpoint: Viewpoint,
    staged: DataFrame,
    loads: Sequence[NewLoad],
    records: DataFrame | None,
    keep: Callable[[Iterable[DataFrame]], DataFrame],
) -> DataFrame:
    """Rejects the staged versions that are in no area of their sender's. `records` are the pass's accepted ones."""
    dsos = {nth: load.party for nth, load in enumerate(loads) if load.party and load.party.is_dso}
    if not dsos:
        return staged
    point_day = [NTH_LOAD.name, "metering_point_id", "day"]
    days = in_role(staged, "version").where(among_sql(dsos, NTH_LOAD.name)).select(*point_day)
    placed = days.join(_areas_of_points(viewpoint, records), "metering_point_id").where(
        "coalesce(from_day <= day, true) AND coalesce(day < next_day, true) AND known_from <= nth_load"
    )
    held = [{NTH_LOAD.name: nth, AREA.name: area} for nth, party in dsos.items() for area in party.areas]
    foreign = placed.join(F.broadcast(frame_of(viewpoint.spark, _HOLDINGS, held)), _HOLDINGS.names, "anti")
    foreign = keep([foreign.select(*point_day).distinct()])
    if not foreign.count():  # as a rule, and then no value is shuffled
        return staged
    rows = staged.join(foreign.withColumn("foreign", F.lit(ELSEWHERE)), point_day, "left")
    return rows.withColumn("rejection", F.coalesce("rejection", "foreign"))


def _areas_of_points(viewpoint: Viewpoint, records: DataFrame | None) -> DataFrame:
    """Gives each point's areas, as `rules/senders/grid_operators.py` has them, and the first load that knows each.

    No row that passes gives a known point's day to another holder, so only the pass's new points are added.
    """
    in_order = "OVER (PARTITION BY metering_point_id ORDER BY first_day)"
    precedence = f"struct({', '.join(term.column for term in precedence_of(METERING_POINTS))})"
    keys = viewpoint.records(METERING_POINTS).repartition("metering_point_id").groupBy(*METERING_POINTS.key)
    periods = keys.agg(
        F.expr(f"max_by(cancelled, {precedence}) AS cancelled"),
        F.expr(f"max_by({AREA.name}, if(cancelled, NULL, {precedence})) AS {AREA.name}"),
    ).selectExpr("*", "bool_and(cancelled) OVER (PARTITION BY metering_point_id) AS is_gone")
    stored = periods.where(f"{AREA.name} IS NOT NULL AND (is_gone OR NOT cancelled)").selectExpr(
        "metering_point_id",
        AREA.name,
        f"if(row_number() {in_order} = 1, NULL, first_day) AS from_day",
        f"lead(first_day) {in_order} AS next_day",
        "0 AS known_from",
    )
    if records is None:
        return stored
    points = records.where(f"{is_a(METERING_POINTS)} AND NOT cancelled")
    new = points.selectExpr("metering_point_id", AREA.name, f"{NTH_LOAD.name} AS known_from")
    return union_all([stored, new.join(stored, "metering_point_id", "anti")])
