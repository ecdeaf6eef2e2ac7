"""Finds the bills in force that a limited billing must cover too, so that nothing is billed twice or not at all."""

from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.cover import sharing_a_day, with_cover, with_key
from vartti.billing.in_force import BILL_KEY, IS_BILL
from vartti.billing.month_bills import month_bills
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import PORTFOLIO_MEMBERS, PURCHASES
from vartti.rules.billing.billed import Billing, DrawnIn
from vartti.rules.billing.tariffs import Catalogue
from vartti.spark.frames import rows_of, union_all
from vartti.spark.keeping import cached


def for_their_days(uncovered: DataFrame, billed: DataFrame) -> set[DrawnIn]:
    """Draws in a point's bills of one kind, if a new bill would share a day with a bill that stays in force."""
    doubled = sharing_a_day(uncovered, billed.where(IS_BILL)).select("kind", "metering_point_id").distinct()
    return {DrawnIn(row["kind"], row["metering_point_id"], None) for row in rows_of(doubled)}


def for_their_shares(
    job: Job, billing: Billing, catalogue: Catalogue, in_force: DataFrame, billed: DataFrame
) -> set[DrawnIn]:
    """Draws in the other bills of the portfolios that the billing touches, if their purchases would now differ."""
    if not (job.viewpoint.has(PORTFOLIO_MEMBERS) and job.viewpoint.has(PURCHASES)):
        return set()
    ties, bills = _ties(job.viewpoint), with_cover(in_force, billing, billed)
    touched = union_all(rows.select(*BILL_KEY) for rows in (bills.where("is_covered"), billed.where(IS_BILL)))
    fellows = ties.join(ties.join(touched, list(BILL_KEY), "semi").select("portfolio_id"), "portfolio_id", "semi")
    uncovered = bills.where("NOT is_covered").join(fellows, list(BILL_KEY), "semi")
    with cached(uncovered.select(*BILL_KEY, "metering_point_id", "purchases_eur")) as others:
        if not (candidates := _named(others)):
            return set()
        with month_bills(job, replace(billing, drawn_in=billing.drawn_in | candidates), catalogue) as trial:
            now = with_key(trial.where(IS_BILL)).select(*BILL_KEY, F.col("purchases_eur").alias("now_eur"))
            both = others.join(now, list(BILL_KEY), "left")
            return _named(both.where("purchases_eur <> coalesce(now_eur, 0)"))


def _ties(viewpoint: Viewpoint) -> DataFrame:
    """Gives each portfolio the `BILL_KEY` of its own bill, and of every contract that has ever been its member."""
    buyers = viewpoint.records(PURCHASES).where("portfolio_id IS NOT NULL").select("portfolio_id").distinct()
    members = viewpoint.records(PORTFOLIO_MEMBERS).join(buyers, "portfolio_id", "semi")
    ties = [
        members.selectExpr("portfolio_id", "contract_id", "false AS of_portfolio"),
        buyers.selectExpr("portfolio_id", "portfolio_id AS contract_id", "true AS of_portfolio"),
    ]
    return union_all(ties).withColumn("kind", F.lit("energy"))


def _named(bills: DataFrame) -> set[DrawnIn]:
    return {DrawnIn(*row.values()) for row in rows_of(bills.select("kind", "metering_point_id", "contract_id"))}
