"""Looks for mergers that lack their row of `successions`, without which every customer counts as having left."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import OPEN_END, day_text
from vartti.market.datasets import CONTRACTS
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.findings.finding import Finding
from vartti.rules.history.precedence import MASTER_PRECEDENCE, order_sql

CHECK = "succession_missing"
_FEWEST_CONTRACTS = 10
"""So many, and half of the supplier's, must go to one other supplier at once."""
_WINNER_LAST = order_sql(MASTER_PRECEDENCE)


def merger_findings(viewpoint: Viewpoint) -> list[Finding]:
    """Finds suppliers whose contracts pass to another on one day, or are rewritten to another, with no succession."""
    if viewpoint.loads.rows[CONTRACTS.name] < 2 * _FEWEST_CONTRACTS:
        return []
    counts = (
        _passings(viewpoint)
        .groupBy("old", "new", "day")
        .agg(F.count("*").alias("count"), F.min("first_day").alias("since"))
    )
    # On a day, a supplier has the contracts that it has not lost before it.
    until_then = "PARTITION BY old, new IS NOT NULL AND day IS NULL ORDER BY day DESC NULLS FIRST"
    rows = counts.selectExpr("*", f"sum(count) OVER ({until_then}) AS later")
    stayed = "coalesce(max(if(new IS NULL AND day IS NULL, count, NULL)) OVER (PARTITION BY old), 0)"
    rows = rows.selectExpr("*", f"if(day IS NULL, count + {stayed}, later) AS had")
    many = rows.where(f"new <> old AND count >= {_FEWEST_CONTRACTS} AND 2 * count >= had").orderBy("old", "new", "day")
    findings = []
    for row in plain_rows(many.toArrow()):
        old, new, day = row["old"], row["new"], row["day"]
        if len({viewpoint.successions.on(party, day or OPEN_END) for party in (old, new)}) > 1:
            what = f"pass to {new} on {day_text(day)}" if day else f"are rewritten to {new}"
            result = "the customers count as having left" if day else "their energy counts as in the wrong balance"
            message = (
                f"{row['count']:,} contracts of {old} {what}, and no succession says so. So {result}. "
                "If that was a merger, load its row of successions."
            )
            findings.append(Finding(CHECK, "warning", old, (day or row["since"], day or OPEN_END), message))
    return findings


def _passings(viewpoint: Viewpoint) -> DataFrame:
    """Gives each contract's supplier as `old`, the `day` after its end, and the supplier that then follows as `new`.

    A contract whose supplier has been rewritten has one more row, with no day.
    """
    versions = f"PARTITION BY metering_point_id, contract_id ORDER BY {_WINNER_LAST}"
    rows = (
        viewpoint.records(CONTRACTS)
        .repartition("metering_point_id")
        .selectExpr(
            "*",
            f"first(supplier_id) OVER ({versions}) AS at_first",
            f"lead(load) OVER ({versions}) IS NULL AS is_newest",
        )
    )
    in_order = f"OVER (PARTITION BY metering_point_id ORDER BY first_day, {_WINNER_LAST})"
    current = rows.where("is_newest AND NOT cancelled").selectExpr(
        "at_first", "supplier_id", "first_day", f"lead(supplier_id) {in_order} AS next",
        f"least(date_add(last_day, 1), lead(first_day) {in_order}) AS day", f"lead(first_day) {in_order} AS next_day",
    )  # fmt: skip
    both = "array(struct(supplier_id AS old, if(day = next_day, next, NULL) AS new, day), "
    both += "if(at_first = supplier_id, NULL, struct(at_first AS old, supplier_id AS new, CAST(NULL AS DATE) AS day)))"
    return current.select("first_day", F.inline(F.expr(f"array_compact({both})")))
