"""Finds and classes the differences, on Spark. `own` is the supplier's side."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.schema import EUR, KWH, TEXT, Column, Shape
from vartti.market.calendar import OPEN_END
from vartti.market.datasets import FIRST_DAY, LAST_DAY, POINT
from vartti.spark.frames import day_lit, union_all

CLASSES = {
    "missing_point": "the lake has the point for this supplier, and the files do not",
    "extra_point": "the files have the point, and the lake does not for this supplier",
    "contract_dates": "both have the point, but only one of them on these days",
    "values": "both have the day, and its sums differ",
}
DIFFERENCES = Shape(
    "differences",
    "Between a supplier's own files and the lake.",
    (
        Column("class", TEXT, ", ".join(CLASSES) + "."),
        POINT,
        FIRST_DAY,
        LAST_DAY,
        Column("only_in", TEXT, "lake or files, where the other has nothing."),
        Column("own_kwh", KWH, "The files' sum."),
        Column("lake_kwh", KWH, "The lake's sum."),
        Column("difference_kwh", KWH, "lake_kwh − own_kwh."),
        Column("difference_eur", EUR, "Its worth at each day's mean spot price."),
    ),
)
_POINT = POINT.name


def contract_differences(books: DataFrame, lake: DataFrame) -> DataFrame:
    """Finds the stretches that only one side's periods cover, however each has divided its days into contracts."""
    books = books.withColumn("last_day", F.coalesce("last_day", day_lit(OPEN_END)))
    steps = union_all(
        periods.selectExpr(_POINT, f"{day} AS day", f"{step} AS {side}")
        for side, periods in (("own", books), ("lake", lake))
        for day, step in (("unix_date(first_day)", 1), ("unix_date(last_day) + 1", -1))
    )
    in_order = Window.partitionBy(_POINT).orderBy("day")
    own_covers, lake_covers = (F.coalesce(F.sum(side).over(in_order), F.lit(0)) > 0 for side in ("own", "lake"))
    only_in = F.when(own_covers == lake_covers, "").when(own_covers, "files").when(lake_covers, "lake")
    states = steps.select(_POINT, "day", only_in.alias("only_in")).distinct()
    turns = states.withColumn("before", F.lag("only_in", 1, "").over(in_order)).where("only_in <> before")
    stretches = turns.withColumn("next", F.lead("day").over(in_order)).where("only_in <> ''")
    days = "date_from_unix_date(day) AS first_day", "date_from_unix_date(next - 1) AS last_day"
    return _classed(stretches.selectExpr(_POINT, "only_in", *days), books, lake, otherwise="'contract_dates'")


def sum_differences(
    books: DataFrame,
    lake: DataFrame,
    periods: DataFrame,
    by_contract: DataFrame | None,
    own_points: DataFrame,
    prices: DataFrame,
) -> DataFrame:
    """Finds the days whose sums differ, but for those already in `by_contract`. `lake` covers only the `periods`."""
    both = books.withColumnRenamed("kwh", "own_kwh").join(
        lake.withColumnRenamed("kwh", "lake_kwh"), [_POINT, "day"], "full"
    )
    days = both.where("coalesce(own_kwh, 0) <> coalesce(lake_kwh, 0)")
    if by_contract is not None:
        days = in_periods(days, by_contract, "left_anti")
    days = in_periods(days, periods, "left").selectExpr(
        *days.columns,
        "covered IS NOT NULL AS supplied",
        "CASE WHEN own_kwh IS NULL THEN 'lake' WHEN lake_kwh IS NULL THEN 'files' END AS only_in",
    )
    classed = _classed(days, own_points, periods, otherwise="if(supplied, 'values', 'contract_dates')")
    more_kwh = "CAST(coalesce(lake_kwh, 0) - coalesce(own_kwh, 0) AS DECIMAL(20,6))"
    rank = F.row_number().over(Window.partitionBy(_POINT, "class", "only_in").orderBy("day"))
    return (
        classed.join(F.broadcast(prices), "day", "left")
        .withColumn("stretch", F.unix_date("day") - rank)
        .groupBy("class", _POINT, "only_in", "stretch")
        .agg(
            F.min("day").alias("first_day"),
            F.max("day").alias("last_day"),
            *(F.sum(name).alias(name) for name in ("own_kwh", "lake_kwh")),
            F.expr(f"sum({more_kwh}) AS difference_kwh"),
            F.expr(f"round(sum({more_kwh} * eur_per_kwh), 2) AS difference_eur"),
        )
    )


def in_periods(days: DataFrame, periods: DataFrame, how: str) -> DataFrame:
    spans = periods.selectExpr(f"{_POINT} AS covered", "first_day AS from_day", "last_day AS to_day")
    return days.join(spans, F.expr(f"{_POINT} = covered AND day BETWEEN from_day AND to_day"), how)


def _classed(rows: DataFrame, books: DataFrame, lake: DataFrame, otherwise: str) -> DataFrame:
    """Adds `class`. A point is missing or extra only if the other side has it on no day at all."""
    for side, frame in (("in_files", books), ("in_lake", lake)):
        rows = rows.join(frame.selectExpr(_POINT, f"true AS {side}").distinct(), _POINT, "left")
    its_class = (
        f"CASE WHEN in_files IS NULL THEN 'missing_point' WHEN in_lake IS NULL THEN 'extra_point' ELSE {otherwise} END"
    )
    return rows.withColumn("class", F.expr(its_class)).drop("in_files", "in_lake")
