"""Counts what commands read and shuffle on a short history and on a long one. Counts do not vary with the machine."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pyspark.sql import SparkSession

from benchmarks.bench import Bench
from benchmarks.events import Work, logged_events, with_settings
from benchmarks.plain_market import point_id, write_master, write_values
from vartti import Lake
from vartti.market.calendar import day_at, now, to_date
from vartti.spark.frames import rows_of

SHORT_DAYS, LONG_DAYS = 40, 400
_OF_A_DAY = ("ingest", "nightly", "status", "settle", "correct")
# A join that is broadcast only because the lake is small is not the plan that the nation gets.
_AS_IN_A_LARGE_LAKE = {"spark.sql.autoBroadcastJoinThreshold": "-1", "spark.sql.adaptive.enabled": "true"}


class Growth(NamedTuple):
    histories_read: float
    """By a day's commands between them: the rows that they read more, over the versions that the lake has more."""
    other_payment_days: float
    """The rows that a night shuffles after that change, against an ordinary night."""
    newer_area: float
    """The rows that `status` shuffles after a grid area has begun, against before."""
    histories_read_by_status: float
    """The rows that it then reads, over the lake's point-days."""
    months_for_an_hour: float
    """The rows read for an hour that is chosen by `start`, in months of versions."""


def depth(bench: Bench) -> None:
    with bench.scratch() as folder:
        found = growth(bench.spark, folder, bench.scale.small_points // 2)
    bench.record("depth", [], **{name: round(ratio, 2) for name, ratio in found._asdict().items()})


def growth(spark: SparkSession, folder: Path, points: int) -> Growth:
    with with_settings(spark, _AS_IN_A_LARGE_LAKE):
        short, long = (_work_on(spark, folder / str(days), points, days) for days in (SHORT_DAYS, LONG_DAYS))
    return Growth(
        sum(long[name].rows_read - short[name].rows_read for name in _OF_A_DAY) / (points * (LONG_DAYS - SHORT_DAYS)),
        long["other-payment-days"].rows_shuffled / long["nightly"].rows_shuffled,
        long["newer-area"].rows_shuffled / long["status"].rows_shuffled,
        long["newer-area"].rows_read / (points * LONG_DAYS),
        long["hour"].rows_read / (31 * points),
    )


def _work_on(spark: SparkSession, folder: Path, points: int, days: int) -> dict[str, Work]:
    today = to_date(day_at(now()))
    _write_loads(folder, points, days, today)
    found = {}

    def lake(**conf: int) -> Lake:
        return Lake(folder / "lake", spark, {"excerpts_from_versions": 0, **conf})

    def count(name: str, call: Callable[[], object]) -> None:
        with logged_events(spark, folder / f"events-{name}") as events:
            call()
        found[name] = Work.of(events)

    def count_an_hour() -> None:
        noon = f"timestamp '{today - timedelta(20)} 10:00:00Z'"
        hour = f"measurements WHERE start >= {noon} AND start < {noon} + interval 1 hour"
        assert rows_of(lake().sql(f"SELECT count(kwh) AS quarters FROM {hour}")) == [{"quarters": 4 * points}]

    for load in ("history", "earlier"):
        lake().ingest(folder / load)
    lake().nightly()
    lake().settle(cutoff="now", name="earlier")
    lake().correct(name="earlier-customers")
    count("ingest", partial(lake().ingest, folder / "night"))
    count("nightly", lake().nightly)
    count("status", lake().status)
    count("settle", partial(lake().settle, cutoff="now", name="draft", draft=True))
    count("correct", partial(lake().correct, name="customers"))
    if days == LONG_DAYS:
        count("hour", count_an_hour)
        count("other-payment-days", lake(payment_days=21).nightly)
        lake().ingest(folder / "newcomer")
        lake().nightly()
        count("newer-area", lake().status)
    return found


def _write_loads(folder: Path, points: int, days: int, today: date) -> None:
    """The history ends yesterday. The night has a new day, and for each point a late one among all that have closed."""
    first, every, new = today - timedelta(days + 1), f"range({points}) r(i)", point_id(points)
    write_master(folder / "history", points, today - timedelta(LONG_DAYS + 1), today, areas=8, suppliers=11)
    history = f"SELECT i, date '{first}' + n::int AS d FROM range({days}) s(n), {every}"
    write_values(folder / "history/measurements.parquet", history)
    for load, salt, registered in (("earlier", 1, today - timedelta(2)), ("night", 2, today)):
        late = f"SELECT i, date '{first}' + ((i * 7 + {salt}) % {days - 15})::int AS d FROM {every}"
        write_values(folder / load / "measurements-late.parquet", late, f"midnight(date '{registered}')", salt)
    yesterday = f"SELECT i, date '{today}' - 1 AS d FROM {every}"
    write_values(folder / "night/measurements-new.parquet", yesterday, f"midnight(date '{today}')")

    write_values(folder / "newcomer/measurements.parquet", f"SELECT {points} AS i, date '{today}' - 16 AS d")
    since = "2020-01-01,2020-01-01T00:00:00Z"
    newcomer = {
        "grid_areas": "grid_area_id,first_day,dso_id\nnew,2020-01-01,dso-0",
        "metering_points": "metering_point_id,grid_area_id,kind,first_day,registered_at\n"
        f"{new},new,consumption,{since}",
        "contracts": "contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at\n"
        f"new,{new},supplier-0,c,{since}",
    }
    for dataset, text in newcomer.items():
        (folder / "newcomer" / f"{dataset}.csv").write_text(text, encoding="utf-8")
