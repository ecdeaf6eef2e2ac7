"""`forecast`: a point's monthly energy and mean power, and how much more may be bought in advance."""

from fractions import Fraction
from typing import Any

from pyspark.sql import functions as F

from vartti.arguments import whole_number
from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import Row
from vartti.common.summary import Summary, step, text_table
from vartti.lake.job import Job
from vartti.market.calendar import day_at, days_of_month, month_of
from vartti.market.datasets import CONTRACTS, FORECASTS, METERING_POINTS, PORTFOLIO_MEMBERS, PURCHASES
from vartti.market.money import rounded
from vartti.rules.advice.book import Book, bought_kw
from vartti.rules.advice.forecast import Forecast, forecast_of, history_days, whole_watts
from vartti.rules.advice.months import month_after
from vartti.rules.advice.use import USE, MonthlyUseKernel
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.spans import common
from vartti.spark.frames import in_parallel, union_all
from vartti.work.buckets import WholeDays
from vartti.work.kernels import stacked
from vartti.work.sites import find_sites

MOST_MONTHS = 120


def forecast(job: Job, point: str, *, first_month: str | None, months: int) -> Summary:
    months = whole_number(months, "--months", 1, MOST_MONTHS)
    this_month = month_of(day_at(job.now))
    wanted = [month_after(first_month or month_after(this_month, 1), ahead) for ahead in range(months)]
    step("Reading the history and purchases of point %s", point)
    records, use = in_parallel(lambda: _records(job, point), lambda: _monthly_use(job, point, wanted))
    book = Book([*records, *use])
    measured = job.viewpoint.loads.measured_days
    predicted = {month: forecast_of(book, point, month, measured[1] if measured else None) for month in wanted}
    rows = [_row(book, month, prediction, this_month) for month, prediction in predicted.items()]
    known = [row for row in rows if row["source"]]
    if not known:
        raise Refusal(
            f"Point {point} has no forecast of its own, no half-measured month before {wanted[-1]} and no annual_kwh. "
            "Check the id, or load one of those."
        )
    total_kwh = rounded(sum(Fraction(row["kwh"]) for row in known), 3)
    return Summary(
        f"Point {point} is forecast at {total_kwh:,} kWh in {counted(len(known), 'month')} from {known[0]['month']}.",
        text_table(list(rows[0]), [list(row.values()) for row in rows], MOST_MONTHS),
        _warnings(book, predicted, rows),
        {"metering_point_id": point, "kwh": total_kwh, "months": rows},
    )


def _row(book: Book, month: str, predicted: Forecast | None, this_month: str) -> dict[str, Any]:
    bought = bought_kw(book.purchases, days_of_month(month))
    # Nothing can be bought without a forecast, or once the month has begun.
    room_kw = max(Fraction(), predicted.mean_kw - Fraction(bought)) if predicted and month > this_month else Fraction()
    return {
        "month": month,
        "kwh": rounded(predicted.kwh, 3) if predicted else None,
        "mean_kw": whole_watts(predicted.mean_kw) if predicted else None,
        "source": predicted.source if predicted else None,
        "measured_month": predicted.measured_month if predicted else None,
        "bought_kw": bought,
        "may_buy_kw": whole_watts(room_kw),
    }


def _warnings(book: Book, predicted: dict[str, Forecast | None], rows: list[dict[str, Any]]) -> list[str]:
    days = days_of_month(rows[0]["month"])[0], days_of_month(rows[-1]["month"])[1]
    portfolios = sorted(name for name, members in book.members.items() if common((span for _, span in members), [days]))
    subjects_by_text = {
        "There is nothing to forecast {} from. Load annual_kwh, or the customer's own forecast.": [
            row["month"] for row in rows if not row["source"]
        ],
        "More is bought than is forecast for {}.": [
            row["month"] for row in rows if row["source"] and row["bought_kw"] > row["mean_kw"]
        ],
        "The forecast for {} rests on a month of another season, and may be far off. Load annual_kwh.": [
            month for month, prediction in predicted.items() if prediction and prediction.is_out_of_season
        ],
        "The point shares the purchases of portfolio {}, which bought_kw and may_buy_kw leave out.": portfolios,
    }
    return [text.format(some_of(names)) for text, names in subjects_by_text.items() if names]


def _records(job: Job, point: str) -> list[Row]:
    viewpoint = job.viewpoint
    at_point = viewpoint.records(METERING_POINTS, CONTRACTS, FORECASTS).where(F.col("metering_point_id") == point)
    deals = stacked({PURCHASES: viewpoint.current(PURCHASES), PORTFOLIO_MEMBERS: viewpoint.records(PORTFOLIO_MEMBERS)})
    if viewpoint.has(PURCHASES):
        at_point = union_all([at_point, deals.rows.join(at_point.select("contract_id"), "contract_id", "left_semi")])
    return [*plain_rows(at_point.toArrow())]


def _monthly_use(job: Job, point: str, months: list[str]) -> list[Row]:
    measured = job.viewpoint.loads.measured_days
    if measured is None or (days := history_days(months[0], months[-1], measured))[0] > days[1]:
        return []
    buckets = WholeDays(job.viewpoint, job.settings, find_sites(job.viewpoint), [days], points=[point])
    use = buckets.apply(MonthlyUseKernel(job.parameters, job.viewpoint.load_numbers), USE)
    at_point = use.where(F.col("metering_point_id") == point)
    return [{**row, "dataset": USE.name} for row in plain_rows(at_point.toArrow())]
