"""A night's findings: the whole present state, from the last night's and what has changed since."""

from pyspark.sql import DataFrame

from vartti.lake.job import Job
from vartti.market.datasets import CONTRACTS, NETWORK_PRODUCTS, SALES_PRODUCTS, SUCCESSIONS
from vartti.nightly.findings.communities import community_findings
from vartti.nightly.findings.night import Tonight
from vartti.nightly.findings.points import point_findings
from vartti.nightly.findings.purchases import purchase_findings
from vartti.rules.findings.finding import findings_table
from vartti.rules.findings.products import catalogue_findings, price_notice_findings, spot_days
from vartti.spark.frames import union_all
from vartti.work import mergers


def night_findings(job: Job) -> DataFrame | None:
    """Gives the rows for the table `findings`, or None if the lake holds nothing that could have any."""
    night = Tonight(job)
    products = job.viewpoint.collect_current(SALES_PRODUCTS, NETWORK_PRODUCTS)
    sales, network = products[SALES_PRODUCTS.name], products[NETWORK_PRODUCTS.name]
    frames = [*point_findings(night, spot_days(sales)), *community_findings(night), *purchase_findings(night)]
    on_the_driver = [*price_notice_findings(sales, job.parameters), *catalogue_findings(network, job.parameters)]
    if night.has_changes_in(CONTRACTS, SUCCESSIONS):
        on_the_driver += mergers.merger_findings(job.viewpoint)
    else:
        frames += night.earlier(f"check = '{mergers.CHECK}'")
    if on_the_driver:
        frames.append(job.spark.createDataFrame(findings_table(on_the_driver)))
    return union_all(frames) if frames else None
