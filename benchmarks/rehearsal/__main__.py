"""`python -m benchmarks.rehearsal`: the calendar of an operator's work, and the plot of its times."""

import shutil
from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.market import BLOCK, LAST_DAY, Market, Spec
from benchmarks.rehearsal.deliveries import Deliveries
from benchmarks.rehearsal.operator import Operator
from vartti.config.load import load_conf
from vartti.demo.synthetic.files import write_table
from vartti.market.calendar import day_text, days_of_month, instant_text, midnight, month_of
from vartti.spark.local.session import get_session

MOST_MONTHS = 18
_BILLED_AFTER_DAYS = 15
"""By then a month has closed, and a period's cutoff has passed."""
_PERIOD_ENDS = ("-03-31", "-09-30")
_DOCUMENTS = "SELECT sender_id, number, recipient_id, gross_eur FROM documents ORDER BY ALL"


def rehearse(folder: Path, months: int, points: int, nights_a_month: int) -> Operator:
    first_day = LAST_DAY + 1
    for _ in range(months):
        first_day = days_of_month(month_of(first_day - 1))[0]
    market = Market(Spec(points, LAST_DAY - first_day + 1, long_pct=2, long_days=60, communities=True))
    operator, deliveries = Operator(folder, first_day), Deliveries(market, folder / "inbox")
    write_table(deliveries.senders(), folder / "senders.csv")
    operator.command("ingest", str(folder / "senders.csv"))

    for nth, month in enumerate(sorted({month_of(day) for day in range(first_day, LAST_DAY + 1)}), start=1):
        backup = operator.back_up() if nth == months * 2 // 3 > 1 else None
        before, billed_on = operator.today, days_of_month(month)[1] + _BILLED_AFTER_DAYS
        for night in range(1, nights_a_month + 1):
            operator.today = before + (billed_on - before) * night // nights_a_month
            deliveries.send_until(operator.today)
            _night(operator, folder / "inbox")
        _make_runs(operator, month)
        if backup:
            sent = operator.query(_DOCUMENTS)
            operator.lose_the_lake_and_restore(backup)
            _night(operator, folder / "inbox")
            _make_runs(operator, month)
            if operator.query(_DOCUMENTS) != sent:
                raise SystemExit("The restored lake's invoices and bills are not those that were sent.")
        operator.command("explain", "--point", str(market.numbers[0]), "--day", f"{month}-10")

    operator.command("verify")
    runs = operator.query("SELECT run FROM runs ORDER BY published_at")
    for run in runs:
        operator.command("verify", run["run"])
    print(f"The lake is whole, and all of its {len(runs)} runs verify.")
    return operator


def _night(operator: Operator, inbox: Path) -> None:
    taken = operator.command("nightly", "--inbox", str(inbox))["inbox"]
    if taken["refused"] or taken["quarantined"]:
        raise SystemExit(f"The inbox was not taken whole: {taken}")


def _make_runs(operator: Operator, month: str) -> None:
    now, last_day = instant_text(midnight(operator.today)), day_text(days_of_month(month)[1])
    operator.command("bill", "--month", month, "--as-of", now)
    if last_day.endswith(_PERIOD_ENDS):
        operator.command("settle", "--period", last_day)
        operator.command("correct", "--name", f"corrections-{month}", "--until", now)


def plot(timings: Sequence[Mapping[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    for command in ("nightly", "bill", "settle", "correct", "explain"):
        own = [timing for timing in timings if timing["command"] == command]
        axes.plot([one["age_days"] for one in own], [one["seconds"] for one in own], "o-", markersize=4, label=command)
    axes.set(xlabel="the lake's age in days", ylabel="seconds", title="Each command's time as the lake ages", ylim=0)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = ArgumentParser("python -m benchmarks.rehearsal", description="Runs a made-up market through its months.")
    parser.add_argument("--folder", type=Path, default=Path("build"), help="its `rehearsal` is made anew (%(default)s)")
    parser.add_argument("--months", type=int, choices=range(1, MOST_MONTHS + 1), default=MOST_MONTHS, metavar="1..18")
    parser.add_argument(
        "--points", type=int, default=8 * BLOCK, help=f"about one sender for each {BLOCK} (%(default)s)"
    )
    parser.add_argument("--nights-a-month", type=int, choices=range(1, 29), default=1, metavar="1..28")
    given = parser.parse_args()
    folder = given.folder.resolve() / "rehearsal"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    get_session(load_conf().spark)
    operator = rehearse(folder, given.months, max(given.points, BLOCK), given.nights_a_month)
    plot(operator.timings, folder / "times.png")
    print(f"The plot of times against age is {folder / 'times.png'}.")


if __name__ == "__main__":
    main()
