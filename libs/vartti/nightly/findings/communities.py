"""Judges the communities again when their master data has changed."""

from pyspark.sql import DataFrame

from vartti.common.schema import is_a
from vartti.market.datasets import COMMUNITIES, COMMUNITY_MEMBERS, METERING_POINTS
from vartti.nightly.findings.night import Tonight
from vartti.rules.findings.communities import CommunityFindingsKernel
from vartti.rules.findings.finding import FOUND
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.work.kernels import apply_to_rows, stacked
from vartti.work.sites import find_sites, master_rows

_READ = (METERING_POINTS, COMMUNITIES, COMMUNITY_MEMBERS)


def community_findings(night: Tonight) -> list[DataFrame]:
    viewpoint = night.viewpoint
    if not viewpoint.has(COMMUNITIES):
        return []
    if not night.has_changes_in(*_READ):
        return night.earlier("startswith(check, 'community_')")
    linked = find_sites(viewpoint).of(master_rows(viewpoint).where(is_a(*_READ)))
    linked = linked.where(f"site_size > 1 OR {is_a(COMMUNITIES)}")
    buckets = night.buckets_for(2 * night.rows_loaded(COMMUNITY_MEMBERS))
    rows = stacked({_READ: linked.select(*MASTER_COLUMNS, "site")}).dealt(buckets, "site")
    kernel = CommunityFindingsKernel(night.job.parameters, viewpoint.load_numbers)
    return [apply_to_rows(kernel, FOUND, rows)]
