"""Billing's kernels without Spark, as one bucket. The model reads the files and keeps the list of runs."""

import shlex
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction

import pyarrow as pa
import pyarrow.compute as pc

from tests.model.billing import key_of
from tests.model.clock import days_of
from tests.model.files import Refused
from tests.model.lake import ModelLake
from tests.rules.records import fetched, of_dataset
from tests.simulation.arrow import Tables, load_numbers, rows_of
from vartti.config.load import load_conf
from vartti.market.calendar import from_datetime
from vartti.market.datasets import DATASETS, MASTER_DATASETS
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.billing.billed import Billed, Billing
from vartti.rules.billing.due import COMPARED_COLUMNS, due_bills
from vartti.rules.billing.earlier import EARLIER_COLUMNS
from vartti.rules.billing.kernel import BillingKernel
from vartti.rules.billing.portfolios import PortfolioKernel
from vartti.rules.billing.purchases import PURCHASE_COLUMNS
from vartti.rules.billing.row_kinds import EARLIER_BILLS, BillRow
from vartti.rules.billing.shapes import BILLING_WORK, FOR_ITS_DAYS, FOR_ITS_SHARE
from vartti.rules.billing.supplies import MEMBER_COLUMNS
from vartti.rules.billing.tariffs import Catalogue
from vartti.rules.billing.waivers import WAIVER_COLUMNS
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.by_charge import BILL_COLUMNS
from vartti.rules.corrections.grounds import judged_waivers, what_is_due
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.postings import CorrectionKernel

PARAMETERS = load_conf().parameters
NOW = datetime(2026, 12, 1, tzinfo=UTC)


def stacked(*tables):
    return pa.concat_tables(tables, promote_options="permissive")


def _assert_charges_add_up(made):
    """Every cent of every correction has its charge, and no charge's right energy is below zero.

    What was billed can be, while a credit stands beside the new bill that took it in.
    """
    unsplit = Counter()
    for kind, sign in (("lines", 1), ("charges", -1)):
        for row in of_dataset(made, kind).to_pylist():
            unsplit[*(row[name] for name in (*CorrectionAccount._fields, "vat_pct"))] += sign * row["net_eur"]
            assert kind == "lines" or row["charge"], row
            assert row["billed_kwh"] is None or row["billed_kwh"] + row["delta_kwh"] >= 0, row
    assert not any(unsplit.values())


class Kernels:
    def __init__(self, folder):
        self.folder, self.model, self.tables = folder, ModelLake(NOW), Tables()
        self.made = {}
        """The kernels' rows for each of the model's runs."""
        self.attempts = {}

    def do(self, *steps):
        """Gives the last step's run, if it made one."""
        for step in steps:
            self.model.run(shlex.split(step), self.folder)
            self.tables.add(self.model.known.loads)
            new = [run for run in (*self.model.runs, *self.model.drafts.values()) if run not in self.made]
            for run in new:
                earlier = [other for other in self.model.runs_of("billing") if other is not run]
                self.made[run] = self.bill(self.billing(run), run.known, earlier) if run.month else self._correct(run)
        return new[0] if new else None

    def attempt(self, step):
        try:
            return self.do(step)
        except Refused:
            return None

    def rows(self, run, dataset):
        rows = rows_of(of_dataset(self.made[run], dataset))
        rows = [row for row in rows if (dataset, row.get("contract_id")) not in run.left_out]
        named = dict.fromkeys(("biller_id", "dso_id", *["supplier_id"] * (dataset in ("energy", "production"))))
        return [row | {"run": run.name} | dict.fromkeys(named, row["sender_id"]) for row in rows]

    def billing(self, run):
        attempt = self.attempts.setdefault(run, len(self.attempts) + 1)
        loads, successions = load_numbers(run.known), self.tables.successions(run.known)
        billing = Billing.of(run, from_datetime(run.cutoff), loads, attempt, successions)
        return replace(billing, drawn_in=frozenset(run.drawn_in))

    def due_bills(self, month):
        """Reviews every point, as a night does the touched ones."""
        known, billings = self.model.known, self.model.runs_of("billing")
        review = Billing(
            month, from_datetime(self.model.now), load_numbers(known), successions=self.tables.successions(known)
        )
        made = self.bill(review, known, billings, reviewing=True)
        billed = [name for run in billings for subject, name in run.made if subject != "network"]
        made = made.filter(
            (pc.field("dataset") != BillRow.WITHOUT_PRODUCT)
            | pc.field("contract_id").isin(pa.array(billed, pa.string()))
        )
        earlier = Billed(list(map(self.billing, billings)), [], PARAMETERS)
        return rows_of(due_bills(review, earlier, fetched(made, self._earlier_bills(billings))))

    def bill(self, billing, known, earlier=(), reviewing=False):
        kernel, records, purchases, members = self.bucket(billing, known)
        kernel = replace(kernel, earlier=list(map(self.billing, earlier)), reviewing=reviewing)
        records = fetched(records, self._earlier_bills(earlier), self._waivers(known))
        rows, shared = kernel(self.tables.versions, records), pc.field("portfolio_id").is_valid()
        theirs = purchases.select(["dataset", *PURCHASE_COLUMNS])
        members = members.select(["dataset", "supplier_id", *MEMBER_COLUMNS])
        finished = PortfolioKernel(billing, self._catalogue(known))(fetched(rows.filter(shared), theirs, members))
        return stacked(rows.filter(~shared), finished)

    def bucket(self, billing, known):
        """The kernel and its records, and the portfolios' purchases and members."""
        as_of = datetime.fromtimestamp(billing.as_of / 10**6, UTC)
        contracts = {row["contract_id"]: row for row in self._current("contracts", known, as_of).to_pylist()}

        def with_contracts(rows):
            for name in ("metering_point_id", "supplier_id"):
                cells = [contracts.get(key, {}).get(name) for key in rows["contract_id"].to_pylist()]
                rows = rows.set_column(rows.column_names.index(name), name, pa.array(cells, pa.string()))
            return rows

        purchases = with_contracts(self._current("purchases", known))
        members = with_contracts(self._current("portfolio_members", known)).filter(pc.field("supplier_id").is_valid())
        records = stacked(
            self._master(),
            self._current("network_contracts", known),
            purchases.filter(pc.field("contract_id").is_valid()),
            members,
            self._connections(known, billing.month, as_of),
        )
        of_portfolios = purchases.filter(pc.field("portfolio_id").is_valid())
        return BillingKernel(billing, self._catalogue(known)), records, of_portfolios, members

    def _correct(self, run):
        earlier = [other for other in self.model.runs_of("correction") if other is not run]
        seen = [(from_datetime(one.cutoff), len(one.billings)) for one in (*earlier, run)]
        billed = Billed(list(map(self.billing, run.billings)), seen, PARAMETERS)
        parties, successions = frozenset(run.limited_to), self.tables.successions(run.known)
        catalogue, versions = self._catalogue(run.known), self.tables.versions
        correcting = CorrectionRun(
            *(from_datetime(run.cutoff), parties, load_numbers(run.known), catalogue, billed),
            successions=successions,
            points=frozenset(run.points),
        )

        points = {*versions["metering_point_id"].to_pylist(), *self._master()["metering_point_id"].to_pylist()} - {None}
        days = set(versions["day"].to_pylist())
        changed = [{"dataset": "changed", "metering_point_id": point, "day": day} for point in points for day in days]
        told = [of_dataset(self.made[other], "told") for other in earlier]
        records = stacked(
            self._master(),
            *(self._current(name, run.known) for name in ("network_contracts", "customer_prices")),
            pa.Table.from_pylist(changed),
            self._earlier_bills(run.billings),
            *(rows.append_column("told_in", pa.repeat(place, len(rows))) for place, rows in enumerate(told)),
        )
        due = what_is_due(correcting, versions, fetched(records))
        if len(waivers := self._waivers(run.known)):
            judged = judged_waivers(correcting, fetched(due, waivers))
            records = stacked(records, judged.append_column("dataset", pa.repeat("waivers", len(judged))))
            due = what_is_due(correcting, versions, fetched(records))
        terms = {row["party_id"]: row for row in self._current("parties", run.known).to_pylist()}
        languages = [terms.get(customer, {}).get("language") for customer in due["customer_id"].to_pylist()]
        due = due.set_column(due.column_names.index("language"), "language", pa.array(languages, pa.string()))
        before = [rows for place, other in enumerate(earlier) for rows in self._posted_by(other, place)]
        due = due.append_column("attempt", pa.nulls(len(due), pa.int64()))
        made = CorrectionKernel(correcting, run.opening, terms, int(run.min_eur * 100))(fetched(due, *before))
        _assert_charges_add_up(made)
        return made

    def _posted_by(self, run, attempt):
        """Its postings, and its corrections, which here have the run's name for a number."""
        sums = of_dataset(self.made[run], "sums").filter(pc.field("status") != "below_minimum").drop_columns("dataset")
        for name, value in (("dataset", "numbers"), ("number", run.name)):
            sums = sums.append_column(name, pa.repeat(value, len(sums)))
        stored = *(of_dataset(self.made[run], name) for name in ("postings", "due_by_charge")), sums
        return [rows.append_column("attempt", pa.repeat(attempt, len(rows))) for rows in stored]

    def _waivers(self, known):
        waivers = (
            self._current("waivers", known)
            .rename_columns({"load": "first_load"})
            .select(["dataset", *WAIVER_COLUMNS[:-1]])
        )
        return waivers.append_column("fell", pa.nulls(len(waivers)))

    def _earlier_bills(self, billings):
        """The kernels' own bills, stored as the model says that each billing would have."""
        rows = []
        for run in billings:
            for stored_as, bill, issuer in self._stored_by(run):
                whose = bill["dataset"], bill["metering_point_id"]
                reasons = {FOR_ITS_DAYS: None, FOR_ITS_SHARE: bill["contract_id"]}
                own = {"dataset": EARLIER_BILLS, "subject": bill["dataset"], "stored_as": stored_as}
                own |= {"has_days": bool(bill["days"]), "billed_in": self.attempts[run], "number": issuer.name}
                own["issued_in"] = None if issuer is run else self.attempts[issuer]
                own["drawn_in"] = next((why for why, name in reasons.items() if (*whose, name) in run.drawn_in), None)
                names = ("dataset", *EARLIER_COLUMNS, *COMPARED_COLUMNS, *BILL_COLUMNS)
                rows.append({name: (bill | own)[name] for name in names})
        if not rows:
            return pa.table({"dataset": pa.array([], pa.string())})
        table, types = pa.Table.from_pylist(rows), BILLING_WORK.arrow_schema
        return table.cast(pa.schema(types.field(one.name) if one.name in types.names else one for one in table.schema))

    def _stored_by(self, run):
        def bills_of(billing):
            return {(row["dataset"], row["contract_id"]): row for row in self.made[billing].to_pylist()}

        own = bills_of(run)
        yield from (("cancellations", bills_of(old["made_by"])[key_of(old)], old["issued_by"]) for old in run.cancelled)
        yield from ((key[0], own[key], bill["issued_by"]) for key, bill in run.made.items())
        yield from (("left_out", own[key], run) for key in run.left_out)

    def _master(self):
        return self.tables.records.filter(pc.field("dataset").isin([dataset.name for dataset in MASTER_DATASETS]))

    def _current(self, name, known, as_of=None):
        rows = self.tables.loaded(name, known).sort_by([("registered_at", "ascending"), ("load", "ascending")])
        rows = rows.filter(pc.field("registered_at") < as_of) if as_of else rows
        keys = rows.select(DATASETS[name].key).to_pylist()
        newest = {tuple(key.values()): place for place, key in enumerate(keys)}
        return rows.take(pa.array(newest.values(), pa.int64())).filter(~pc.field("cancelled"))

    def _catalogue(self, known):
        names = ("sales_products", "network_products", "grid_areas")
        rows = {name: plain_rows(self._current(name, known)) for name in names}
        return Catalogue.of(PARAMETERS, self.tables.prices(known), rows)

    def _connections(self, known, month, as_of):
        names = {row.metering_point_id for row in known.rows["metering_points"] if row.connection_id}
        points = ([known.point(name, day, as_of) for name in names] for day in days_of(month))
        counts = [Counter(p.connection_id for p in on_day if p and p.kind == "consumption") for on_day in points]
        return pa.Table.from_pylist(
            [
                {"dataset": "connections", "connection_id": name, "consumers": [count[name] for count in counts]}
                for name in set().union(*counts) - {None}
            ]
        )


class Small(Kernels):
    """A market written in the test: a point `home` in April 2024, with ann's two contracts, unless told otherwise."""

    EARLY = "2010-01-01T00:00:00Z"
    START = {  # noqa: RUF012
        "metering_points": "metering_point_id,first_day,grid_area_id,kind,registered_at\n"
        f"home,2013-01-01,area,consumption,{EARLY}",
        "contracts": "contract_id,metering_point_id,supplier_id,customer_id,product_id,first_day,registered_at\n"
        f"sale,home,seller,ann,ten,2013-01-01,{EARLY}",
        "sales_products": "product_id,first_day,kind,price_c_kwh\nten,2013-01-01,fixed,10",
        "grid_areas": "grid_area_id,first_day,dso_id,public_product_id\narea,2013-01-01,grid,ten",
        "measurements": "metering_point_id,start,resolution,kwh,registered_at\n"
        "home,2024-04-10T09:00:00Z,PT1H,100,2024-04-11T00:00:00Z",
    }

    def __init__(self, folder, **files):
        super().__init__(folder)
        self.load(**self.START | files)

    def load(self, *flags, **files):
        self.do(f"ingest {write_files(self.folder, **files)} {' '.join(flags)}")

    def measure(self, *lines):
        """Each is `point,start,kwh,registered_at` of an hour."""
        self.load(
            measurements="\n".join(
                ["resolution,metering_point_id,start,kwh,registered_at", *(f"PT1H,{line}" for line in lines)]
            )
        )

    def view(self, step, dataset, columns):
        return self.pick(self.do(step), dataset, columns)

    def pick(self, run, dataset, columns):
        """Sorted lines of text, which read like the CSV that went in."""
        return sorted(",".join(_text(row[name]) for name in columns.split()) for row in self.rows(run, dataset))


def write_files(folder, **files):
    load = folder / f"load-{len(list(folder.glob('load-*'))) + 1}"
    load.mkdir(parents=True)
    for name, text in files.items():
        (load / f"{name}.csv").write_text("\n".join(map(str.strip, text.strip().splitlines())) + "\n")
    return load


def _text(value):
    if isinstance(value, Fraction):
        whole, part = divmod(abs(value) * 10**6, 10**6)
        return f"{'-' * (value < 0)}{whole}.{int(part):06}".rstrip("0").removesuffix(".")
    return "" if value is None else str(value)
