"""The commands and views of a lake that is a few lists."""

import re
from datetime import date
from itertools import count

from tests.model.balances import balances, settlement_series
from tests.model.billing import bill, bills_in_force, overlap
from tests.model.clock import cutoff_of, days_of, midnight
from tests.model.corrections import correct
from tests.model.due_bills import due_bills
from tests.model.files import Refused
from tests.model.ingest import make_load
from tests.model.known import Known
from tests.model.ledger import posted_by
from tests.model.settlement import accrued, settle
from tests.model.words import parse_words


class ModelLake:
    def __init__(self, now):
        self.now = now
        self.known = Known([])
        self.loads_made = 0
        self.runs = []
        """Published and not withdrawn, oldest first."""
        self.drafts = {}
        self.stale_drafts = set()
        self.balanced = Known([])
        """What the last `nightly` saw."""
        self.billed_by_night = []

    def run(self, words, folder):
        """Does what the command does with these words in this folder, or raises `Refused`."""
        options = parse_words(words, folder, self.now)
        getattr(self, f"_{options.command}")(options)

    def view(self, name):
        if name == "runs":
            return [{"run": run.name, "kind": run.kind, "cutoff": run.cutoff} for run in self.runs]
        if name == "settlement_series":
            return settlement_series(self.known)
        if name in ("balance_totals", "grid_losses"):
            return balances(self.balanced, self.now)[name]
        if name == "due_bills":
            return due_bills(self.balanced, self.billed_by_night, self.now)
        if name == "accrued":
            return accrued(self.balanced, self.runs_of("settlement"), self.now)
        if name in ("energy_bills", "network_bills", "production_bills"):
            bills = (row for row in bills_in_force(self.runs_of("billing")) if name.startswith(row["subject"]))
            return [{name: row[name] for name in row.keys() - {"days", "made_by", "issued_by"}} for row in bills]
        runs = self.drafts.values() if name.startswith("draft_") else self.runs
        if name.endswith("documents"):
            return [{"run": run.name} | row for run in runs for row in run.documents]
        return [{"run": run.name} | row for run in runs for row in run.views.get(name.removeprefix("draft_"), [])]

    def runs_of(self, kind):
        return [run for run in self.runs if run.kind == kind]

    def published(self, name):
        return next((run for run in self.runs if run.name == name), None)

    def _ingest(self, options):
        paths = [file for path in options.paths for file in (sorted(path.rglob("*.csv")) if path.is_dir() else [path])]
        posted = posted_by(self.runs_of("settlement"))
        if load := make_load(self.known, posted, paths, self.loads_made + 1, self.now, options):
            self.known = Known([*self.known.loads, load])
            self.loads_made += 1
            self.stale_drafts |= {name for name, draft in self.drafts.items() if _bears_on(self.known, load, draft)}

    def _void(self, options):
        others = [load for load in self.known.loads if options.target not in (load.name, str(load.number))]
        if others == self.known.loads:
            raise Refused(f"no load {options.target} counts")
        self.known = Known(others)
        self.stale_drafts |= set(self.drafts)

    def _nightly(self, options):
        self.balanced, self.billed_by_night = self.known, self.runs_of("billing")

    def _settle(self, options):
        name = options.period or options.name
        cutoff = cutoff_of(date.fromisoformat(options.period)) if options.period else options.cutoff
        if self._repeats(name, "settlement", cutoff):
            return
        if cutoff > self.now and not options.draft:
            raise Refused("the cutoff is in the future")
        earlier = self.runs_of("settlement")
        run = settle(self.known, earlier, cutoff, options.grid_area, options.opening, options.all_late)
        self._finish(run, name, options.draft)

    def _bill(self, options):
        limits = set(options.party), set(options.point), set(options.contract), options.complete_only
        name = options.name or self._billing_name(options.month, limits)
        if self._repeats(name, "billing", options.as_of):
            return
        if options.as_of > self.now and not options.draft:
            raise Refused("the billing's time is in the future")
        if options.as_of < midnight(days_of(options.month)[0]) and not options.draft:
            raise Refused("the month has not begun")
        run = bill(self.known, self.runs_of("billing"), options.month, options.as_of, *limits)
        self._finish(run, name, options.draft)

    def _billing_name(self, month, limits):
        for name, draft in self.drafts.items():
            scope = draft.month, draft.parties, draft.points, draft.contracts, draft.complete_only
            if re.fullmatch(rf"bill-{month}-\d+", name) and scope == (month, *limits):
                return name
        names = (f"bill-{month}-{number}" for number in count(1 + sum(run.month == month for run in self.runs)))
        return next(name for name in names if not self.published(name) and name not in self.drafts)

    def _correct(self, options):
        if self._repeats(options.name, "correction", options.until):
            return
        if options.until > self.now and not options.draft:
            raise Refused("--until is in the future")
        earlier, billings = self.runs_of("correction"), self.runs_of("billing")
        limits = {"only_points": options.point, "min_eur": options.min_eur}
        run = correct(self.known, earlier, billings, options.until, options.party, options.opening, **limits)
        self._finish(run, options.name, options.draft)

    def _publish(self, options):
        if self.published(options.target):
            return
        if options.target not in self.drafts:
            raise Refused(f"{options.target} has no draft")
        if self.drafts[options.target].cutoff > self.now:
            raise Refused("the draft was made before its cutoff")
        if options.target in self.stale_drafts:
            raise Refused("the lake has changed under the draft")
        self._finish(self.drafts[options.target], options.target, draft=False)

    def _discard(self, options):
        if not self.drafts.pop(options.target, None):
            raise Refused(f"{options.target} has no draft")
        self.stale_drafts.discard(options.target)

    def _withdraw(self, options):
        run = self.published(options.target)
        if not run:
            raise Refused(f"{options.target} is not published")
        for later in self.runs[self.runs.index(run) + 1 :]:
            if _builds_on(later, run):
                raise Refused(f"{later.name} builds on it")
        self.runs.remove(run)
        self._outdate_drafts(run)

    def _repeats(self, name, kind, cutoff):
        run = self.published(name)
        if run and (run.kind, run.cutoff) != (kind, cutoff):
            raise Refused(f"the name {name} is taken")
        return bool(run)

    def _finish(self, run, name, draft):
        run.name = name
        self.drafts.pop(name, None)
        self.stale_drafts.discard(name)
        if draft:
            self.drafts[name] = run
        else:
            self.runs.append(run)
            self._outdate_drafts(run)

    def _outdate_drafts(self, run):
        self.stale_drafts |= {name for name, draft in self.drafts.items() if _builds_on(draft, run)}


def _bears_on(known, load, draft):
    """Whether a load's holds or successions could change a draft. The rules leave the bounds of that open."""
    own = [row for rows in draft.views.values() for row in rows if "metering_point_id" in row]
    holds = [
        old for new in load.rows if new.dataset == "holds" for old in known.rows["holds"] if old.key() == new.key()
    ]
    if (
        draft.kind == "settlement"
        and not draft.opening
        and any(
            hold.metering_point_id == row["metering_point_id"]
            and hold.first_day <= row["day"] <= (hold.last_day or row["day"])
            for hold in holds
            if not hold.cancelled
            for row in own
        )
    ):
        return True
    parties = {row.party_id for row in load.rows if row.dataset == "successions"}
    for _ in known.rows["successions"]:
        parties |= {row.party_id for row in known.rows["successions"] if row.successor_id in parties}
    named = (row for name in ("contracts", "balance_suppliers", "network_contracts") for row in known.rows[name])
    points = {row.metering_point_id for row in named if {row.supplier_id, row.customer_id} & parties}
    if draft.kind == "settlement":
        points &= {row.metering_point_id for row in known.rows["metering_points"] if row.grid_area_id in draft.areas}
    return bool(points & {row["metering_point_id"] for row in own} if draft.kind == "billing" else points)


def _builds_on(later, earlier):
    if earlier.kind == "settlement":
        return bool(later.areas & earlier.areas)
    if earlier.kind == later.kind == "billing":
        return overlap(later, earlier)
    return later.kind == "correction"
