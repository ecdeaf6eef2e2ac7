"""Two short lives of a lake, which between them use every command that writes."""

import shlex
from typing import NamedTuple

from tests.ingest.loading import trusting
from tests.rules.billing.kernels import Small, write_files
from tests.worked_cases import CASES, in_this_process
from vartti.market.calendar import HOUR, day_at, instant_text, midnight, month_of, now

FOLDER = CASES / "parties"
LEAVING_OUT = f"bill --month {month_of(day_at(now()))} --point {{}} --complete-only --name running"
"""The month has not ended, so the point's bills are left out, and are due."""
COPYING = "--conf {files}/copying.toml"
"""With it, even so small a lake has excerpts."""
ANN_HAS_LEFT = f"{Small.START['contracts']}\nnext,home,seller,bob,ten,2025-01-01,{Small.EARLY}"


class Step(NamedTuple):
    command: str
    """`{files}` is the folder that `write_a_homes_files` has filled."""
    views: str
    """Those that it changes, all at once. If it commits in parts, each part's views, with | between the parts."""
    night_finishes: bool = False
    """Once it is journalled, the next night does the rest."""
    only: str = ""
    """If its other commits repeat another step's: the tables at whose first commit it is failed, and the journal."""


OF_RUNS = {
    "ingest": Step("ingest load-1 ../refusals/load-2", "loads measurement_history contracts"),
    "draft": Step("settle --cutoff 2024-06-30T21:00:00Z --name june --draft", "draft_postings postings"),
    "publish": Step("publish june", "postings invoices"),
    "withdraw": Step("withdraw june --reason mistake", "runs postings"),
    "settle": Step("settle --period 2024-09-30", "postings invoices"),
    "nightly": Step("nightly", "changes balance_totals"),
    "bill": Step(
        "bill --month 2024-04 --as-of 2024-05-02T21:00:00Z --party supplier-1 --party dso-1 --name april",
        "energy_bills network_bills",
    ),
    "correct": Step("correct --until 2024-06-30T21:00:00Z --name july --party supplier-1", "customer_corrections"),
    "wait": Step(LEAVING_OUT.format("a"), "left_out_bills"),
    "review": Step("nightly", "due_bills", only="due_bills"),
    "idle": Step("nightly", "idle_nights"),
    "void": Step("void 1 --reason mistake", "loads measurement_history"),
}
OF_A_HOME = {
    "first": Step("ingest {files}/load-1 --name 'Aapeli moves in'", "loads"),
    "validate": Step("validate", "estimates"),
    "accept": Step("accept", "loads measurement_history"),
    "trial": Step("settle --period 2016-03-31 --draft", "draft_postings"),
    "discard": Step("discard 2016-03-31", "draft_postings"),
    "deliver": Step(
        f"ingest --inbox {{files}}/by-day {COPYING}",
        "loads measurement_history | inbox_files",
        only="excerpts inbox_files",
    ),
    "inbox": Step(
        "nightly --inbox {files}/inbox",
        "loads measurement_history | inbox_files changes",
        only="versions records inbox_files postings",  # the last is where it removes the discarded draft
    ),
    "erase": Step("erase --customer ann --reason asked --yes", "journal | quarantine | loads | parties", True),
    "expire": Step("expire --before 2016-01 --yes", "journal | measurement_history | changes | balance_totals", True),
}
STEPS = OF_RUNS | OF_A_HOME
CRASHED = [name for name in STEPS if name not in ("first", "trial", "wait")]
"""Those only set the scene, with commands that other steps have."""
MADE_OF_OTHERS = ["demo"]
"""It runs other commands, and takes minutes. tests/demo/test_demo.py crashes it."""


def write_a_homes_files(folder):
    """The home has late values in 2015 and 2016, a gap in a day that is still open, and a person's details."""
    today, header = day_at(now()), "metering_point_id,start,resolution,kwh,registered_at"
    recent = [
        f"home,{instant_text(start)},PT1H,2,{instant_text(midnight(day + 1))}"
        for day in range(today - 16, today - 2)
        for start in range(midnight(day), midnight(day + 1), HOUR)
        if day != today - 4
    ]
    days = ("2015-12-10", "2016-01-10")
    old = [f"home,{day}T09:00Z,PT1H,{kwh},{at}T12:00Z" for day in days for kwh, at in ((1, day), (501, "2016-02-01"))]
    files = {
        "measurements": "\n".join([header, *old, *recent]),
        "prices": "\n".join(["start,resolution,eur_per_mwh", *(f"{day}T09:00Z,PT1H,100" for day in days)]),
        "contracts": ANN_HAS_LEFT,
        "senders": trusting("first", "second", "third"),
        "parties": "party_id,name,street,payment_days\nann,Aapeli,Salakuja 7,\nann,Aapeli,Uusikuja 9,many",
    }
    write_files(folder, **Small.START | files)
    # Two senders, so that a pass that fails is tried again by halves. A lone one's file would wait for the next pass.
    for sender, day, kwh in zip(("first", "second"), days, (601, 701), strict=True):
        for inbox, sent in (("by-day", f"{kwh - 50},2016-02-15T12:00Z"), ("inbox", f"{kwh},2016-03-01T12:00Z")):
            write_files(folder / inbox / sender, measurements=f"{header}\nhome,{day}T09:00Z,PT1H,{sent}")
    (folder / "copying.toml").write_text("excerpts_from_versions = 0")
    write_files(folder / "inbox" / "third", unknown="nothing,known\n1,2")


def words(command, lake):
    name, *flags = shlex.split(command)
    return [name, "--lake", str(lake), *flags]  # first, so that a command can name another


def run(command, lake):
    return in_this_process(words(command, lake), FOLDER)
