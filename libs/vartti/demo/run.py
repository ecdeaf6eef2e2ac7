"""`demo`: a made-up market goes through the same commands as anybody's own files."""

import os
import shlex
import time
from collections.abc import Mapping
from pathlib import Path

from vartti.arguments import local_path, whole_number
from vartti.commands import Commands, Location
from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import Summary, progress, text_table
from vartti.demo.synthetic.files import make_market, write_corrections, write_first_reports, write_table
from vartti.demo.synthetic.market import MONTH, PERIOD, Market
from vartti.lake.store import Store
from vartti.market.calendar import day_text
from vartti.spark.frames import rows_of

POINTS, FEWEST_POINTS, MOST_POINTS = 2000, 50, 10_000
CORRECTIONS_LOAD = "demo-corrections"
BILLING = f"bill-{MONTH}"
# Before the late values come, so that `correct` has bills to put right.
_BILLED_AT = "2026-03-05T06:00:00Z"
_VALIDATED_AT = "2026-03-02T06:00:00Z"
_README = "Written by `vartti demo`. Every company, id, value and price in these files is made up.\n"
_INVOICES = """
    SELECT number, dso.name AS dso, supplier.name AS supplier, net_eur, vat_eur, gross_eur, status, dso_id, supplier_id
    FROM invoices JOIN parties dso ON dso.party_id = dso_id JOIN parties supplier ON supplier.party_id = supplier_id
    WHERE run = '{run}' ORDER BY dso_id, supplier_id
"""
_SHOWN = ("number", "dso", "supplier", "net_eur", "vat_eur", "gross_eur", "status")
_PERCENT_DONE = (0, 3, 33, 48, 58, 88)
"""Before each stage, as timed with the default number of points."""


class _Stages:
    """Tells each stage as it begins, with the time that is left at the pace so far."""

    def __init__(self) -> None:
        self._began_s, self._numbered = time.monotonic(), enumerate(_PERCENT_DONE, 1)

    def begin(self, what: str) -> None:
        number, percent = next(self._numbered)
        left = ""
        if number > 2:  # Spark's pace shows only once it has loaded something
            left_s = round((time.monotonic() - self._began_s) * (100 - percent) / percent, -1)
            left = f", about {max(left_s, 10):.0f} s left"
        progress.info("Demo %d/%d (%d %% done%s): %s", number, len(_PERCENT_DONE), percent, left, what)


def demo(lake: Commands, *, prices: Location | None, points: int | None, seed: int, out: Location | None) -> Summary:
    """Makes a market's files, takes them through to invoices, bills and a statement, and suggests what to try next."""
    points = POINTS if points is None else whole_number(points, "--points", FEWEST_POINTS, MOST_POINTS)
    seed = whole_number(seed, "--seed", 0)
    market_load = f"demo-{points}-points-seed-{seed}-{'synthetic' if prices is None else 'given'}-prices"
    _refuse_other_content(lake, market_load)
    folder = _folder_beside(lake) if out is None else local_path(out, "--out")

    stages = _Stages()
    stages.begin(f"making a market of {points:,} points in {folder / 'input'}")
    market = make_market(points, seed)
    first_reports, corrections = _write_input(market, folder / "input", prices)
    stages.begin("loading the market, and then its corrections")
    steps = [lake.ingest(*first_reports, name=market_load), lake.ingest(*corrections, name=CORRECTIONS_LOAD)]
    stages.begin(f"settling the period that ends on {PERIOD}")
    steps.append(lake.settle(PERIOD))
    invoices = rows_of(lake.sql(_INVOICES.format(run=PERIOD)))
    invoice_lines = [
        f"The invoices of the run {PERIOD}. Where the sum is positive, the supplier pays the grid operator:",
        *text_table(_SHOWN, [[invoice[column] for column in _SHOWN] for invoice in invoices]),
    ]
    progress.info("\n".join(invoice_lines))
    stages.begin("writing the statement of the supplier with the largest invoice")
    largest = max(invoices, key=lambda invoice: abs(invoice["gross_eur"]))
    steps.append(lake.export(PERIOD, out=folder / "statements", parties=largest["supplier_id"]))
    stages.begin("the night's checks and balances, and a look for meter errors")
    steps += [lake.nightly(), lake.validate(as_of=_VALIDATED_AT)]
    stages.begin(f"billing {MONTH}")
    steps.append(lake.bill(MONTH, as_of=_BILLED_AT, name=BILLING))

    statement = folder / "statements" / largest["supplier_id"] / "statement.html"
    examples = {name: {"point": point, "day": day_text(day)} for name, (point, day) in market.examples.items()}
    commands = _next_commands(lake, largest, examples)
    return Summary(
        f"A made-up market of {points:,} points is settled and billed, "
        + ("at synthetic prices." if prices is None else f"at the prices in {os.fspath(prices)}."),
        [
            *(f"  {step.headline}" for step in steps),
            "",
            *invoice_lines,
            "",
            f"Open a statement: {statement}",
            f"The input, to model your own files on: {folder / 'input'}",
            "",
            "Try next:",
            *(line for purpose, command in commands.items() for line in (f"  # {purpose}", f"  {command}")),
        ],
        facts={
            "points": points,
            "synthetic_prices": prices is None,
            "run": PERIOD,
            "billing": BILLING,
            "invoices": invoices,
            "statement": str(statement),
            "input": str(folder / "input"),
            "examples": examples,
            "commands": list(commands.values()),
        },
    )


def _refuse_other_content(lake: Commands, market_load: str) -> None:
    for load in rows_of(lake.view("loads").orderBy("load")):
        if load["name"] not in (market_load, CORRECTIONS_LOAD) and load["void_reason"] is None:
            raise Refusal(
                f"The lake {os.fspath(lake.location)} holds load {load['load']} ({load['name'] or 'without a name'}), "
                "which is no part of this demo. Made-up data is never mixed with other data: give a new --lake."
            )


def _folder_beside(lake: Commands) -> Path:
    if Store(lake.spark, lake.location).folder is None:
        raise WrongCall("This lake is no local folder. Give --out, a folder that Spark too can read.")
    return Path(f"{os.path.normpath(Path(lake.location).expanduser())}-files")


def _write_input(market: Market, folder: Path, prices: Location | None) -> tuple[list[Location], list[Path]]:
    readme = folder / "README.txt"
    try:
        in_use = folder.exists() and any(folder.iterdir())
        if in_use and not (readme.exists() and readme.read_bytes() == _README.encode()):
            raise Refusal(f"{folder} holds files that the demo did not write. Give another --out.")
        folder.mkdir(parents=True, exist_ok=True)
        readme.write_bytes(_README.encode())
        if prices is None:
            prices = write_table(market.weather.prices(), folder / "market" / "prices-synthetic.csv")
        first_reports = write_first_reports(market, folder / "market")
        return [*first_reports, prices], write_corrections(market, folder / "corrections")
    except OSError as error:
        raise Refusal(f"{folder} cannot be written: {error.strerror}. Give another --out.") from None


def _next_commands(
    lake: Commands, invoice: Mapping[str, str], examples: Mapping[str, dict[str, str]]
) -> dict[str, str]:
    explain = "explain --point {point} --day {day}".format_map
    commands = {
        "Why is the largest invoice so large?": (
            f"explain --run {PERIOD} --dso {invoice['dso_id']} --supplier {invoice['supplier_id']}"
        ),
        "One day of a meter whose multiplier was wrong for years": explain(examples["wrong_multiplier"]),
        "A correction that came over six weeks after a switch": explain(examples["past_six_weeks"]),
        "A tenfold meter, found in time": 'sql "SELECT * FROM suspects ORDER BY eur_at_risk DESC"',
        "A month that is held, since its supplier disputes it": explain(examples["held"]),
        "What was not paid, and why": 'sql "SELECT run, rule, sum(delta_kwh) FROM unsettled_changes GROUP BY ALL"',
        "Every party's statement, basis data and e-invoices": f"export --run {PERIOD} --out statements",
        "Put the customers' bills right too": "correct --name spring-2026",
        "See what has come in since the cutoff": "settle --cutoff now --name look-ahead --draft",
    }
    where = shlex.quote(os.fspath(lake.location))
    return {purpose: f"vartti {command} --lake {where}" for purpose, command in commands.items()}
