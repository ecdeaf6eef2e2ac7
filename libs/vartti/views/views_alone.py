"""Has Spark's analyser tell whether a party's query reads anything but the views, before any of it runs."""

import re
from contextlib import suppress

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from vartti.common.errors import Refusal

_READ_NOTHING = frozenset(
    [
        "Project",
        "Filter",
        "Aggregate",
        "Sort",
        "GlobalLimit",
        "LocalLimit",
        "Offset",
        "Join",
        "LateralJoin",
        "Union",
        "Except",
        "Intersect",
        "Distinct",
        "Deduplicate",
        "SubqueryAlias",
        "View",
        "WithCTE",
        "CTERelationDef",
        "CTERelationRef",
        "UnionLoop",
        "UnionLoopRef",
        "Window",
        "Generate",
        "Expand",
        "Sample",
        "OneRowRelation",
        "LocalRelation",
        "Range",
        "ResolvedHint",
        "Repartition",
        "RepartitionByExpression",
    ]
)
_LONGEST_PLAN = "spark.sql.maxPlanStringLength"


def refuse_all_but_views(spark: SparkSession, query: str) -> None:
    """Refuses a query that reads a table or a file. The views must be empty stand-ins by now."""
    plan = _explained(spark, query)
    analysed = plan.partition("== Analyzed Logical Plan ==\n")[2].rpartition("== Optimized Logical Plan ==")[0]
    steps = {re.split(r"\W", line.lstrip(" :+-"))[0] for line in analysed.strip().splitlines()[1:]}
    found = steps - _READ_NOTHING if steps and "more characters" not in plan else {"a plan too long to judge"}
    if found:
        raise Refusal(
            f"With --party, a query may read the views alone, and this one has {min(found)}. Name only views."
        )


def _explained(spark: SparkSession, query: str) -> str:
    before = None
    with suppress(PySparkException):  # serverless lets it be neither read nor set, and cuts no plan short
        before = spark.conf.get(_LONGEST_PLAN)
        spark.conf.set(_LONGEST_PLAN, str(10**7))
    try:
        return str(spark.sql(f"EXPLAIN EXTENDED {query}").collect()[0][0])
    finally:
        if before is not None:
            with suppress(PySparkException):
                spark.conf.set(_LONGEST_PLAN, before)
