"""The commands and their flags. Each is a method of `Lake`, whose arguments the flags' destinations name."""

import os
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from typing import Any, NamedTuple

from vartti.common.release import VERSION


class Argument(NamedTuple):
    names: tuple[str, ...]
    options: dict[str, Any]


def _value(name: str, metavar: str, help: str, **options: Any) -> Argument:
    return Argument(tuple(name.split()), {"metavar": metavar, "help": help, **options})


def _flag(name: str, help: str) -> Argument:
    return Argument((name,), {"action": "store_true", "help": help})


def _repeated(name: str, dest: str, help: str, metavar: str = "ID") -> Argument:
    return _value(name, metavar, f"{help}; may be repeated", dest=dest, action="append")


_SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+"}
_READING = [
    _value("--resolution", "PT1H", "the intervals' length where a file does not show it: PT15M or PT1H"),
    _value("--stamped-at", "start|end", "which end of its interval a time is"),
    _value("--column", "NAME", "the values' column, in a file of a time and numbers; several are added", **_SEVERAL),
    _value("--rename", "THEIRS=OURS", "take another system's heading for a column", **_SEVERAL),
    _value("--ignore", "NAME", "leave a column out on purpose", **_SEVERAL),
]
_RUN = _value("run", "RUN", "the run's name")
_REASON = _value("--reason", "TEXT", "why, for the journal", required=True)
_DRAFT = _flag("--draft", "make a draft, which counts for nothing until it is published")
_YES = _flag("--yes", "do not ask for confirmation")
_INVOICE_DAY = _value("--invoice-day", "DAY", "date a settlement's invoices on this day, and not today")
_AS_OF = _value("--as-of", "TIME", "show values, master data and series as they were known then")
_TIMEZONE = _value("--timezone", "ZONE", "the zone of times that name none, such as Europe/Helsinki")
_PARTIES = _repeated("--party", "parties", "only this supplier or grid operator")

COMMANDS: dict[str, tuple[str, list[Argument]]] = {
    "demo": (
        "make a small synthetic market, settle it and show the invoices",
        [
            _value("--prices", "FILE", "real spot prices, in place of synthetic ones"),
            _value("--points", "N", "how many metering points to make", type=int),
            _value("--seed", "N", "another seed makes another market", type=int, default=1),
            _value("--out", "FOLDER", "where its files and statements go"),
            _flag("--smoke", "then try all that Vartti needs of the platform: atomic commits, the inbox and tidying"),
        ],
    ),
    "ingest": (
        "load files and folders; one call is one load",
        [
            _value("sources", "PATH", "files, folders, Delta folders or object-store URIs", nargs="*"),
            _value("--table", "NAME", "load a catalog table"),
            _value("--inbox", "PATH", "take the inbox as `nightly` does, and nothing more"),
            _value("--name", "NAME", "a name to void the load by"),
            _value("--dataset", "NAME", "the dataset, where neither names nor headers tell it"),
            _value("--point", "ID", "the metering point of rows that name none"),
            _TIMEZONE,
            *_READING,
            _value("--unit", "UNIT", "the unit where a file names none: kWh, MWh, Wh, or EUR/MWh or c/kWh without VAT"),
            _value("--registered-at", "TIME", "the registration of rows that have none; `now` will do"),
            _flag("--as-settled", "these are the rows that the balances and earlier corrections already used"),
            _flag("--replace", "let prices differ from the stored ones"),
            _flag("--again", "load files even if their content is loaded already"),
            _flag("--strict", "refuse the load if any row is bad"),
            _flag("--dry-run", "only report what would be loaded"),
            _value("--batch", "ID", "skip the load if this batch is loaded already, so that a stream can retry"),
        ],
    ),
    "void": ("take a wrong load out of account", [_value("load", "LOAD", "its name or number"), _REASON]),
    "nightly": (
        "load what is new, list changes, sum balances, check the data and tidy up",
        [_value("--inbox", "PATH", "a folder with a subfolder for each sender")],
    ),
    "validate": (
        "look for meter errors, estimate gaps and sum the balances of days that are still open",
        [_value("--as-of", "TIME", "go by what was registered before this (default: now)")],
    ),
    "accept": (
        "load the estimates that `validate` or `nightly` has stored",
        [
            _repeated("--point", "points", "only this metering point's"),
            _value("--days", "FIRST..LAST", "only those of these days"),
        ],
    ),
    "settle": (
        "settle corrections between grid operators and suppliers",
        [
            _value("--period", "DAY", "a half-yearly period's last day, such as 2026-09-30, or `latest`"),
            _value("--cutoff", "TIME", "for a one-off run: it sees what was registered before this"),
            _value("--name", "NAME", "the name of a one-off run"),
            _repeated("--grid-area", "grid_areas", "only this grid area"),
            _flag("--opening", "take over what an earlier system has invoiced: postings, but no invoices"),
            _DRAFT,
            _flag("--all-late", "the registration times are true, though they look like those of an export"),
            _INVOICE_DAY,
        ],
    ),
    "publish": ("publish a run's newest draft exactly as it is", [_RUN, _INVOICE_DAY]),
    "discard": ("drop a draft", [_RUN]),
    "withdraw": ("take back a run that was published by mistake, if nothing of it has been sent", [_RUN, _REASON]),
    "verify": (
        "work a published run out again and compare, or check that the lake has lost no rows",
        [_value("run", "RUN", "the run's name; without one, the lake itself is checked", nargs="?")],
    ),
    "bill": (
        "make a month's energy and network bills",
        [
            _value("--month", "MONTH", "such as 2026-01, or `latest` for the last that has ended", required=True),
            _value("--as-of", "TIME", "bill what was registered before this (default: now)"),
            _PARTIES,
            _repeated("--point", "points", "only this metering point"),
            _repeated("--contract", "contracts", "only this sales or network contract, as for a final bill"),
            _flag("--complete-only", "leave out, and list, the bills that rest on absent, missing or uncertain values"),
            _value("--name", "NAME", "in place of bill-MONTH-N"),
            _DRAFT,
        ],
    ),
    "correct": (
        "correct customers' bills, with notices and alerts",
        [
            _value("--name", "NAME", "the run's name", required=True),
            _value("--until", "TIME", "correct for what was registered before this (default: now)"),
            _PARTIES,
            _value("--point", "ID", "only these metering points", dest="points", **_SEVERAL),
            _value("--min-eur", "AMOUNT", "leave a running contract's smaller correction, with VAT, for a later run"),
            _flag("--opening", "take over what an earlier system has corrected"),
            _DRAFT,
        ],
    ),
    "forecast": (
        "forecast a point's months, and how much more may be bought in advance",
        [
            _value("--point", "ID", "the metering point", required=True),
            _value("--from", "MONTH", "the first month (default: the next)", dest="first_month"),
            _value("--months", "N", "how many months (default: 12)", type=int, default=12),
        ],
    ),
    "quote": (
        "price the unwinding of purchases, or a point's past year on each product",
        [
            _value("--contract", "ID", "unwind this contract's purchases"),
            _value("--portfolio", "ID", "or this portfolio's"),
            _value("--price", "C_KWH", "the market's price now, in c/kWh", dest="price_c_kwh"),
            _value("--from", "DAY", "the first day to unwind", dest="from_day"),
            _value("--fee", "EUR", "a service fee to add", dest="fee_eur"),
            _value("--point", "ID", "or compare the products for this point"),
        ],
    ),
    "cost": (
        "tell what one meter's values cost at spot, from files alone: it needs no lake and no Spark",
        [
            _value("values", "VALUES", "the meter's values, such as a portal's export"),
            _value("--prices", "FILE", "spot prices without VAT", required=True, action="extend", nargs="+"),
            _value("--corrected", "FILE", "corrected values: show what they would change"),
            _value("--margin", "C_KWH", "the supplier's margin, in c/kWh without VAT", dest="margin_c_kwh"),
            _TIMEZONE,
            _value("--unit", "UNIT", "the prices' unit, or the values', where a file names none", action="append"),
            _value("--price-column", "NAME", "the prices' column, in a file of a time and numbers"),
            *_READING,
        ],
    ),
    "explain": (
        "show why a point's day, an invoice, a bill or a correction came to what it did",
        [
            _value("--point", "ID", "the metering point"),
            _value("--day --days", "DAY", "a day, or FIRST..LAST", dest="day"),
            _value("--run", "RUN", "the run or draft"),
            _value("--supplier", "ID", "with --run: explain the invoices to this supplier"),
            _value("--dso", "ID", "with --run: explain the invoices from this grid operator"),
            _value("--contract", "ID", "with --month or a billing's --run: explain this contract's bills"),
            _value("--month", "MONTH", "the month of the bills, such as 2026-06"),
            _value("--document", "NUMBER", "in place of all those: the number of a bill, a correction or an invoice"),
            _value("--sender", "ID", "with --document: who sent it, if several have used that number"),
        ],
    ),
    "export": (
        "write each party's statement and data in a folder of its own",
        [
            _value("--run", "RUN", "the run or draft"),
            _value("--changes-since", "LOAD", "in place of a run: suppliers' late changes after this load"),
            _value("--accrual", "MONTH", "in place of a run: vouchers for what is accrued up to this month's end"),
            _value("--view", "NAME", "in place of a run: these views", dest="views", action="extend", nargs="+"),
            _AS_OF,
            _value("--out", "FOLDER", "where to write", required=True),
            _repeated("--party", "parties", "only this party"),
            _value("--customer", "ID", "of a billing or a correction: this customer's bills or notices"),
            _value("--language", "LANGUAGE", "fi, sv or en, in place of each party's own"),
            _value(
                "--format",
                "NAME",
                "write only these: csv, csv.gz, parquet, finvoice, finvoice-soap, vouchers; of a settlement also "
                "html, xlsx and f19, and of bills and corrections pdf",
                dest="formats",
                action="extend",
                nargs="+",
            ),
        ],
    ),
    "compare": (
        "show how two runs or drafts differ",
        [_value("first", "RUN", "a run or draft"), _value("second", "RUN", "another")],
    ),
    "reconcile": (
        "compare a supplier's own points, contract dates and daily sums with the lake's, or another system with a run",
        [
            _value("sources", "PATH", "the supplier's files", nargs="+"),
            _value("--supplier", "ID", "the supplier, or a bill's sender; with --run, the files can tell it"),
            _repeated("--week", "weeks", "only this ISO week, such as 2026-W05", "WEEK"),
            _value("--run", "RUN", "hold F19, basis files, days and euros, or contracts and sums against this run"),
            _value("--out", "FILE", "write every difference to this CSV file"),
        ],
    ),
    "status": (
        "show what is loaded, what is lacking, and when the next run is",
        [
            _flag(
                "--strict", "exit with 1 if a sender is silent, a file was refused or no night has ended well lately"
            ),
            _value("--prometheus", "FILE", "also write the figures here, in Prometheus' text format"),
        ],
    ),
    "erase": (
        "blank a person's name, address and contact details everywhere",
        [_value("--customer", "ID", "the customer", required=True), _REASON, _YES],
    ),
    "expire": (
        "drop the values of months that are past the ten-year limit",
        [_value("--before", "MONTH", "the first month to keep, such as 2016-01", required=True), _YES],
    ),
    "report": (
        "write the results of the data checks as a page that opens offline",
        [_value("--out", "FILE", "the HTML file to write", required=True)],
    ),
    "sql": (
        "run a Spark SQL query on the views, and print CSV",
        [
            _value("query", "QUERY", "such as 'select * from invoices'"),
            _repeated("--point", "points", "narrow the views to this metering point"),
            _value("--days", "FIRST..LAST", "narrow the views to these days"),
            _value("--party", "ID", "show only what this party may see; the query may then name views alone"),
            _AS_OF,
        ],
    ),
    "grants": (
        "print the statements that give analysts, parties and publishers their rights in a catalog",
        [
            _value(f"--{group}", "GROUP", f"the group of {who} (default: %(default)s)", default=group)
            for group, who in (
                ("analysts", "those who may read every view"),
                ("parties", "the users in party_users"),
                ("publishers", "those who publish drafts"),
            )
        ],
    ),
}


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="vartti",
        description="Settles and bills Finnish quarter-hour meter values, and corrects both when the values change.",
        epilog="Start with `vartti demo`. `vartti COMMAND --help` lists a command's flags.\n"
        "Exit codes: 0 done, 1 refused, 2 a wrong call, 3 an unforeseen failure.",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"vartti {VERSION}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, arguments) in COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        # No abbreviations: a later flag could make a script's ambiguous.
        command = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        for argument in arguments:
            command.add_argument(*argument.names, **argument.options)
        common = command.add_argument_group("every command")
        for argument in _common_flags(name):
            common.add_argument(*argument.names, **argument.options)
    return top


def _common_flags(command: str) -> list[Argument]:
    # The demo never follows VARTTI_LAKE, which may name a real lake.
    lake = "demo/lake" if command == "demo" else os.environ.get("VARTTI_LAKE", "lake")
    forms = "a folder, an object-store URI or catalog.schema"
    return [
        _value("--lake", "LAKE", f"{forms} (default: %(default)s)", default=lake),
        _value("--conf", "FILE", "a TOML file that overrides parameters and settings"),
        _flag("--json", "print the result as JSON"),
        _flag("--verbose", "show Spark's own messages, and tracebacks"),
    ]
