"""The quote that compares products: what a point's past year would have cost on each."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import Row
from vartti.common.summary import Summary, step, text_table
from vartti.lake.job import Job
from vartti.market.calendar import Day, Span, day_at, day_text, days_of_month, span_text, stretches, years_on
from vartti.market.datasets import (
    GRID_AREAS,
    METERING_POINTS,
    NETWORK_CONTRACTS,
    NETWORK_PRODUCTS,
    SALES_PRODUCTS,
    SELLING,
)
from vartti.market.money import exact_sum, rounded
from vartti.rules.advice.book import Book
from vartti.rules.advice.months import months_of
from vartti.rules.advice.products import PRICED, ProductQuoteKernel, without_gaps
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.billing.tariffs import Catalogue
from vartti.rules.findings.products import fits_fuse
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.spans import day_count, held, without
from vartti.spark.frames import day_lit, rows_of
from vartti.work.buckets import WholeDays
from vartti.work.kernels import Fetched
from vartti.work.sites import find_sites

Products = Mapping[str, Periods[Reference]]


def quote_products(job: Job, point_id: str) -> Summary:
    viewpoint = job.viewpoint
    no_values = f"Point {point_id} has no values before today. Check the id."
    at_point = viewpoint.versions().where(
        (F.col("metering_point_id") == point_id) & (F.col("day") < day_lit(day_at(job.now)))
    )
    if (last_day := rows_of(at_point.selectExpr("unix_date(max(day)) AS day"))[0]["day"]) is None:
        raise Refusal(no_values)
    year = years_on(last_day + 1, -1), last_day
    step("Reading the products, and the prices of %s", span_text(year))
    prices, reference = viewpoint.prices(year), viewpoint.collect_current(SALES_PRODUCTS, NETWORK_PRODUCTS, GRID_AREAS)
    book = _points_on_connection(job, point_id)
    offered_from = min(job.viewpoint.loads.measured_spans()[-1][1], day_at(job.now) - 1)
    point = book.point(point_id, year)
    if point and point["kind"] != "consumption":
        raise Refusal(f"Point {point_id} measures {point['kind']}. Products are compared for consumption points.")
    offered = _available_to(point, Catalogue.of(job.parameters, prices, reference), offered_from)
    sales = {name: without_gaps(periods) for name, periods in offered.sales_products.items()}
    network = {name: without_gaps(periods) for name, periods in offered.network_products.items()}
    catalogue = replace(offered, sales_products=sales, network_products=network)
    kernel = ProductQuoteKernel(point_id, catalogue, viewpoint.load_numbers, _consumers_by_connection(book, year))

    step("Pricing the year on %s", counted(len(sales) + len(network), "product"))
    buckets = WholeDays(viewpoint, job.settings, find_sites(viewpoint), [year], points=[point_id], whole_months=True)
    contracts: Fetched = {NETWORK_CONTRACTS: viewpoint.current(NETWORK_CONTRACTS)}
    months = plain_rows(buckets.apply(kernel, PRICED, by_point=contracts).toArrow().sort_by("first_day"))
    if not months:
        raise Refusal(no_values)
    summary = _summary(point_id, months, {"sales": offered.sales_products, "network": offered.network_products})
    if point is None and reference[NETWORK_PRODUCTS.name]:
        summary.warnings.append("Network products are left out, since metering_points does not have the point.")
    return summary


def _points_on_connection(job: Job, point_id: str) -> Book:
    """Reads the point, and every point that has ever shared a connection with it."""
    points, is_point = job.viewpoint.records(METERING_POINTS), F.col("metering_point_id") == point_id
    connected = points.join(points.where(is_point).select("connection_id"), "connection_id", "left_semi")
    wanted = connected.select("metering_point_id").union(points.where(is_point).select("metering_point_id"))
    return Book(plain_rows(points.join(wanted, "metering_point_id", "left_semi").toArrow()))


def _consumers_by_connection(book: Book, year: Span) -> dict[str, dict[str, list[int]]]:
    """Counts the consumption points on each connection, by month, connection and day of the month."""
    counts: dict[str, dict[str, list[int]]] = {month: {} for month in months_of(year)}
    for (first, last), period in (period for periods in book.points.values() for period in held(periods)):
        if period.row["kind"] == "consumption" and period.row["connection_id"]:
            for month, connections in counts.items():
                start, end = days_of_month(month)
                by_day = connections.setdefault(period.row["connection_id"], [0] * (end - start + 1))
                for day in range(max(first, start), min(last, end) + 1):
                    by_day[day - start] += 1
    return counts


def _available_to(point: Row | None, catalogue: Catalogue, day: Day) -> Catalogue:
    """Narrows the catalogue to products not ended by the day, and network products to those that the point can have."""

    def terms_of(products: Products) -> dict[str, Row]:
        on_offer = {
            name: [row for (_, last), row in held(periods) if last >= day] for name, periods in products.items()
        }
        return {name: periods[0].row for name, periods in sorted(on_offer.items()) if periods}

    dso_id = catalogue.area_dso(point["grid_area_id"], day) if point else None
    sales = {
        name: catalogue.sales_products[name]
        for name, terms in terms_of(catalogue.sales_products).items()
        if terms["kind"] in SELLING
    }
    network = {
        name: catalogue.network_products[name]
        for name, terms in terms_of(catalogue.network_products).items()
        if point and terms["applies_to"] == "consumption" and dso_id in (None, terms["dso_id"])
        if not point["fuse_a"] or fits_fuse(terms, point["fuse_a"])
    }
    if not sales and not network:
        raise Refusal(
            f"No product that the point can have is on offer from {day_text(day)} on. "
            "Load sales_products, or network_products and the point's row of metering_points."
        )
    return replace(catalogue, sales_products=sales, network_products=network)


def _summary(point_id: str, months: Sequence[Row], products: Mapping[str, Products]) -> Summary:
    by_product = defaultdict(list)
    for month in months:
        by_product[month["part"], month["product_id"]].append(month)
    each_month = {month["first_day"]: month for month in months}.values()
    days = [(month["first_day"], month["last_day"]) for month in each_month]
    kwh = exact_sum(month["kwh"] for month in each_month)
    rows = sorted(
        (_total(*key, its_months) for key, its_months in by_product.items()),
        key=lambda row: (row["part"] != "sales", row["gross_eur"] is None, row["gross_eur"], row["product_id"]),
    )
    warnings = []
    if (length := day_count(days)) < 365:
        warnings.append(f"The point has values for {counted(length, 'day')} only, so this is not a year's cost.")
    if doubtful := sum(month["doubtful_days"] for month in each_month):
        warnings.append(f"Absent, missing or uncertain quarters on {counted(doubtful, 'day')} may put the costs off.")
    if unpriced := stretches(day for month in months for day in month["unpriced_days"]):
        gaps = some_of(map(span_text, unpriced))
        warnings.append(f"Spot products have no cost, as prices lack on {gaps}. Load them.")
    if younger := [name for part, name in by_product if without(days, (s for s, _ in held(products[part][name])))]:
        warnings.append(f"Product {some_of(sorted(younger))} was not on offer throughout; its nearest prices stand in.")
    first, last = days[0][0], days[-1][1]
    span = {"first_day": day_text(first), "last_day": day_text(last)}
    return Summary(
        f"Point {point_id} used {rounded(kwh, 3):,} kWh in {span_text((first, last))}. "
        "Without advance purchases, that would have cost:",
        text_table(list(rows[0]), [list(row.values()) for row in rows], most=200),
        warnings,
        {"metering_point_id": point_id, **span, "kwh": kwh, "products": rows},
    )


def _total(part: str, product_id: str, months: list[Row]) -> dict[str, Any]:
    is_priced = not any(month["unpriced_days"] for month in months)
    sums = {
        name: exact_sum(month[name] for month in months) if is_priced else None for name in ("net_eur", "gross_eur")
    }
    return {"part": part, "product_id": product_id, **sums, "in_use": months[-1]["in_use"]}
