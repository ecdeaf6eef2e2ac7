"""Seeded steps. Each is chosen after the model has taken the one before, so that most make sense and some do not."""

import shlex
from random import Random

from tests.model.clock import close, days_of
from tests.model.files import Refused
from tests.model.known import current
from tests.simulation.loads import CHANGES, DECIDED, stamp, write_load, write_market
from tests.simulation.market import AREAS, SUPPLIERS
from tests.simulation.reference import DSOS
from tests.simulation.times import END, SECOND

SETTLING = {"ingest": 5, "void": 1, "nightly": 1, "settle": 6, "publish": 2, "withdraw": 1, "decide": 3}
ACCRUING = {"ingest": 5, "void": 2, "nightly": 5, "settle": 5, "withdraw": 2, "night_and_run": 4, "decide": 4}
BILLING = {
    **{"ingest": 3, "void": 1, "bill": 6, "correct": 4, "publish": 2, "discard": 1, "withdraw": 1},
    **{"rival_billings": 2, "mend_supplier": 3, "withdraw_billing": 3},
}
BILLING_SEEDS = (3, 20)
"""Those that a real lake is given. Between them they meet all that test_billing_histories.py lists."""


def billing_history(seed, folder, model):
    return Steps(write_market(seed, folder, size=4), model).billing(17)


def model_step(model, step, folder):
    """The exit code that the step should have, and why."""
    try:
        model.run(shlex.split(step), folder)
    except Refused as refusal:
        return 1, str(refusal)
    return 0, "done"


class Steps:
    def __init__(self, market, model):
        self.random, self.market, self.times, self.model = market.random, market, market.times, model
        self.names = 0
        self.progress = 0
        """From 0 to 1. Runs' times mostly grow with it."""

    def settling(self, count, weights=SETTLING):
        yield from self.some(count, weights)
        yield f"settle --cutoff {stamp(END)} --name last"

    def billing(self, count, weights=BILLING):
        yield from self.some(count, weights)
        yield f"correct --until {stamp(END)} --name last"

    def some(self, count, weights):
        """Each name in `weights` is a method that gives one step, a few that belong together, or none."""
        yield "ingest first --name first"
        yield "ingest prices --name prices"
        for name in ("many-1", "many-2")[: self.random.randint(1, 2)]:
            yield f"ingest {name} --name {name}"
        done = 0
        while done < count:
            self.progress = done / count
            chosen = getattr(self, self.random.choices(list(weights), list(weights.values()))[0])()
            for step in [chosen] if isinstance(chosen, str) else chosen or ():
                done += 1
                yield step
        if "prices" not in [load.name for load in self.model.known.loads]:
            yield self.ingest()

    def ingest(self):
        loaded = [load.name for load in self.model.known.loads]
        if "prices" not in loaded:
            return "ingest prices --name prices --replace"
        names = [
            name for name in (*CHANGES, *CHANGES, "repriced", "settled") if name not in loaded or self._maybe(0.05)
        ]
        name = self.random.choice(names or [None])
        flags = {"repriced": " --replace" * self._maybe(0.8), "settled": " --as-settled"}
        return name and f"ingest {name} --name {name}{flags.get(name, '')}"

    def decide(self):
        loaded = [load.name for load in self.model.known.loads]
        name = self.random.choice([name for name in DECIDED if name not in loaded] or [None])
        return name and f"ingest {name} --name {name}"

    def void(self):
        names = [load.name for load in self.model.known.loads[1:] if load.name != "prices" or self._maybe(0.2)]
        return names and f"void {self.random.choice(names)} --reason wrong"

    def nightly(self):
        return "nightly"

    def night_and_run(self):
        """The run's accrual is fresh, or stale by one load or void."""
        yield "nightly"
        if between := self.random.choice([None, self.ingest(), self.void(), self.decide()]):
            yield between
        yield self.settle()

    def settle(self):
        cutoff, opening = self._time(), self._opening("settlement")
        areas = self._only("--grid-area", AREAS, 0.35)
        if cutoff in self.times.periods and not areas and not opening:
            return f"settle --period {self.times.periods[cutoff]}{self._draft()}"
        return f"settle --cutoff {stamp(cutoff)} --name {self._name()}{areas}{opening}{self._draft()}"

    def bill(self):
        month = self._month()
        name = f" --name {self._name()}" * self._maybe(0.5)
        return f"{self._bill(month)}{name}{self._limits(month)}{self._draft()}"

    def rival_billings(self):
        """A draft is published after another billing of its month, which may or may not overlap it."""
        month, before = self._month(), list(self.model.drafts.values())
        yield f"{self._bill(month)}{self._limits(month)} --draft"
        yield f"{self._bill(month)}{self._limits(month)}{self._draft()}"
        for name in reversed([name for name, draft in self.model.drafts.items() if draft not in before]):
            yield f"publish {name}"
            if name in self.model.drafts and self._maybe(0.5):
                yield f"discard {name}"

    def mend_supplier(self):
        """A billed contract gets another supplier, and its month is billed again for one of the two."""
        bills = [row for row in self.model.view("energy_bills") if row["metering_point_id"]]
        if not bills:
            return
        bill = self.random.choice(bills)
        as_of = self.model.published(bill["run"]).cutoff
        for contract in current(self.model.known.where("contracts", contract_id=bill["contract_id"]), as_of):
            new = self.random.choice([name for name in SUPPLIERS if name != bill["supplier_id"]])
            mended = contract.but(supplier_id=new, registered_at=as_of - SECOND, load=None)
            name = self._name("mended")
            write_load(self.market.folder / name, [mended])
            yield f"ingest {name} --name {name}"
            party = self.random.choice([bill["supplier_id"], new])
            yield f"bill --month {bill['month']} --as-of {stamp(as_of)} --name {self._name()} --party {party}"

    def correct(self):
        earlier = [run.cutoff for run in self.model.runs_of("correction") if self._maybe(0.9)]
        until, opening = max([self._time(), *earlier]), self._opening("correction")
        parties = self._only("--party", SUPPLIERS + DSOS, 0.3)
        step = f"correct --until {stamp(until)} --name {self._name()}{parties}{opening}{self._draft()}"
        # Drawn apart, so that the seeds keep the other steps that they were chosen for.
        apart = Random(step)
        points = sorted({row.metering_point_id for row in self.model.known.rows["metering_points"]})
        step += "".join(f" --point {point}" for point in apart.sample(points, len(points) // 2) if apart.random() < 0.2)
        return step + (f" --min-eur {apart.choice([1, 20, 500])}" if not opening and apart.random() < 0.3 else "")

    def publish(self):
        names = [name for name in self.model.drafts if name not in self.model.stale_drafts or self._maybe(0.2)]
        return names and f"publish {self.random.choice(names)}"

    def discard(self):
        names = [*self.model.drafts, *(run.name for run in self.model.runs[-1:] if self._maybe(0.2))]
        return names and f"discard {self.random.choice(names)}"

    def withdraw_billing(self):
        billings = self.model.runs_of("billing")[-2:]
        return billings and f"withdraw {self.random.choice(billings).name} --reason wrong"

    def withdraw(self):
        return self.model.runs and f"withdraw {self.random.choice(self.model.runs[-2:]).name} --reason wrong"

    def _maybe(self, chance):
        return self.random.random() < chance

    def _time(self):
        cutoffs = self.times.cutoffs
        place = int(self.progress * len(cutoffs)) + self.random.choice([-1, 0, 0, 1, 1])
        return cutoffs[max(0, min(place, len(cutoffs) - 1))]

    def _month(self):
        """Mostly one that has been billed."""
        billed = [run.month for run in self.model.runs_of("billing")]
        return self.random.choice(billed if billed and self._maybe(0.6) else self.times.months)

    def _bill(self, month):
        soon = close(self.random.choice(days_of(month)[-11:]))
        as_of = min(END, max(soon, self.random.choice([soon, self._time()])))
        return f"bill --month {month} --as-of {stamp(as_of)}"

    def _limits(self, month):
        bills = [row for view in ("energy_bills", "network_bills") for row in self.model.view(view)]
        contracts = {row["contract_id"] for row in bills if row["month"] == month}
        if len(contracts) < 6:
            contracts |= self.model.known.named("contract_id", "portfolio_id")
        return (
            self._only("--party", SUPPLIERS + DSOS, 0.25)
            + self._only("--point", list(self.market.kinds), 0.15, 6)
            + self._only("--contract", sorted(contracts), 0.2, 6)
            + " --contract no-such-contract" * self._maybe(0.02)
            + " --complete-only" * self._maybe(0.15)
        )

    def _name(self, stem="run"):
        self.names += 1
        return f"{stem}-{self.names}"

    def _draft(self):
        return " --draft" * self._maybe(0.25)

    def _opening(self, kind):
        return " --opening" * self._maybe(0.05 if self.model.runs_of(kind) else 0.3)

    def _only(self, option, ids, chance, most=2):
        chosen = self.random.sample(ids, self.random.randint(1, most) * self._maybe(chance))
        return "".join(f" {option} {name}" for name in chosen)
