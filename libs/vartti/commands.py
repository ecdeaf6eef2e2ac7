"""Every command as a method, which checks its arguments and starts a job.

Each method imports what it needs when called, so that a command pays only for its own libraries.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

from vartti import arguments
from vartti.arguments import (
    Days,
    Ids,
    Number,
    Time,
    day_or_none,
    ids,
    instant_or_none,
    local_path,
    number_or_none,
    renamings,
)
from vartti.common.errors import Refusal, WrongCall
from vartti.common.summary import Summary
from vartti.config.load import load_conf
from vartti.lake.failures import refusals_unwrapped
from vartti.market.calendar import now, parse_instant, parse_month, parse_span
from vartti.spark.local.session import get_session

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from vartti.lake.job import Job
    from vartti.lake.store import Store
    from vartti.views.view import Narrowing

Location: TypeAlias = str | os.PathLike[str]


class Commands:
    """The commands of a `Lake`, apart from `demo`, which is made of them."""

    def __init__(
        self, location: Location, spark: "SparkSession | None" = None, conf: Location | Mapping[str, Any] | None = None
    ) -> None:
        self.location = location
        self._given_spark = spark
        self._conf = load_conf(conf)
        self._spark_defaults: Mapping[str, str] = {}

    def __repr__(self) -> str:
        return f"Lake({os.fspath(self.location)!r})"

    @cached_property
    def spark(self) -> "SparkSession":
        return self._given_spark or get_session({**self._spark_defaults, **self._conf.spark})

    def ingest(
        self,
        *sources: "Location | DataFrame",
        name: str | None = None,
        dataset: str | None = None,
        table: str | None = None,
        point: str | None = None,
        timezone: str | None = None,
        as_settled: bool = False,
        registered_at: Time | None = None,
        replace: bool = False,
        again: bool = False,
        dry_run: bool = False,
        strict: bool = False,
        batch: str | int | None = None,
        resolution: str | None = None,
        unit: str | None = None,
        stamped_at: str | None = None,
        column: Ids = None,
        rename: Mapping[str, str] | Ids = None,
        ignore: Ids = None,
        inbox: Location | None = None,
    ) -> Summary:
        """Loads files, folders, Delta folders, DataFrames or a catalog `table`. One call is one load.

        With `inbox` alone, it takes that as `nightly` does, and makes a load of each sender's new files.
        """
        if not sources and table is None and inbox is None:
            raise WrongCall("There is nothing to load. Give a file, a folder, --table or --inbox.")
        from vartti.ingest.load import ingest
        from vartti.ingest.options import LoadOptions

        options = LoadOptions(
            name=name,
            dataset=dataset,
            table=table,
            point=point,
            timezone=timezone,
            resolution=None if resolution is None else str(resolution),
            unit=None if unit is None else str(unit),
            stamped_at=stamped_at,
            column=tuple(ids(column)),
            rename=renamings(rename),
            ignore=tuple(ids(ignore)),
            as_settled=as_settled,
            registered_at=instant_or_none(registered_at),
            replace=replace,
            again=again,
            dry_run=dry_run,
            strict=strict,
            batch=None if batch is None else str(batch),
        )
        if inbox is not None:
            if sources or options != LoadOptions():
                raise WrongCall("--inbox takes no files or other flags. A sender's own go in the dataset senders.")
            return self._take_inbox(os.fspath(inbox))
        listed = [item for source in sources for item in (source if isinstance(source, list | tuple) else [source])]
        if not dry_run:
            self._store.refuse_unless_commits_are_atomic(self._conf.settings)
        with self._job("ingest", may_be_new=True) as job:
            summary = ingest(job, listed, options)
            if summary.facts.get("load"):
                self._register_views()
            return summary

    def _take_inbox(self, folder: str) -> Summary:
        self._store.refuse_unless_commits_are_atomic(self._conf.settings)
        with self._job("ingest --inbox", may_be_new=True) as job:
            from vartti.ingest.inbox import ingest_inbox
            from vartti.retention.erase import finish_erasures

            summary = ingest_inbox(finish_erasures(job), folder)
            if summary.facts["loads"]:
                self._register_views()
            return summary

    def void(self, load: str | int, reason: str) -> Summary:
        """Takes a load, by name or number, out of account. The next run reverses what it caused."""
        arguments.reason(reason)
        with self._job("void", writes=True) as job:
            from vartti.ingest.void import void

            return void(job.unfolded(), str(load), reason)

    def nightly(self, inbox: Location | None = None) -> Summary:
        """Loads what is new in the inbox, lists changes, sums closed days' balances, checks the data and tidies."""
        self._store.refuse_unless_commits_are_atomic(self._conf.settings)
        with self._job("nightly --inbox" if inbox else "nightly", may_be_new=bool(inbox)) as job:
            from vartti.nightly.run import nightly

            summary = nightly(job, None if inbox is None else os.fspath(inbox))
            self._register_views()
            return summary

    def validate(self, *, as_of: Time | None = None) -> Summary:
        """Looks for meter errors in the last weeks, estimates open days' gaps, and sums open days' balances."""
        as_of_at = instant_or_none(as_of)
        with self._job("validate", writes=True) as job:
            from vartti.nightly.validation import validate

            return validate(job, as_of_at)

    def accept(self, *, points: Ids = None, days: Days | None = None) -> Summary:
        """Loads the stored estimates of open days, or some of them. None ever covers a measured value."""
        span = None if days is None else parse_span(days)
        with self._job("accept", writes=True) as job:
            from vartti.nightly.accept import accept

            return accept(job, ids(points), span)

    def settle(
        self,
        period: str | date | None = None,
        *,
        cutoff: Time | None = None,
        name: str | None = None,
        grid_areas: Ids = None,
        opening: bool = False,
        draft: bool = False,
        all_late: bool = False,
        invoice_day: str | date | None = None,
    ) -> Summary:
        """Settles a half-yearly `period` (its last day, or "latest"), or makes a one-off with `cutoff` and `name`."""
        from vartti.settlement.periods import period_named

        if period is not None and cutoff is None:
            if ids(grid_areas) and name is None:
                raise WrongCall("A run that is limited to some grid areas needs a --name of its own.")
            chosen = period_named(self._conf.parameters, period, now())
            name, cutoff_at = name or chosen.name, chosen.cutoff
        elif period is None and cutoff is not None and name is not None:
            cutoff_at = parse_instant(cutoff)
        else:
            raise WrongCall("Give either --period, as in --period latest, or both --cutoff and --name.")
        if draft and invoice_day is not None:
            raise WrongCall("A draft's invoices have no date yet. Give --invoice-day to `publish`.")
        dated = day_or_none(invoice_day)
        with self._job("settle", writes=True) as job:
            from vartti.settlement.run import settle

            return settle(
                job,
                name,
                cutoff=cutoff_at,
                periodic=period is not None,
                grid_areas=ids(grid_areas),
                opening=opening,
                draft=draft,
                all_late=all_late,
                invoice_day=dated,
            )

    def publish(self, run: str, *, invoice_day: str | date | None = None) -> Summary:
        """Publishes a run's newest draft exactly as it is. A settlement's invoices may be dated later than today."""
        dated = day_or_none(invoice_day)
        with self._job("publish", writes=True) as job:
            from vartti.run_kinds import KINDS
            from vartti.runs.publishing import publish

            return publish(job, KINDS, run, dated)

    def discard(self, run: str) -> Summary:
        """Drops a draft."""
        with self._job("discard", writes=True) as job:
            from vartti.runs.publishing import discard

            return discard(job, run)

    def withdraw(self, run: str, reason: str) -> Summary:
        """Takes back a run that was published by mistake, and of which nothing has been sent."""
        arguments.reason(reason)
        with self._job("withdraw", writes=True) as job:
            from vartti.run_kinds import KINDS
            from vartti.runs.publishing import withdraw

            return withdraw(job, KINDS, run, reason)

    def verify(self, run: str | None = None) -> Summary:
        """Works a published run out again with no shortcuts or, with no run, holds the lake against its journal.

        Any differences or losses are named in a `Refusal`.
        """
        with self._job("verify") as job:
            from vartti.run_kinds import KINDS
            from vartti.runs.verify import verify

            return job.unfolded().audit.verify() if run is None else verify(job, KINDS, run)

    def bill(
        self,
        month: str,
        *,
        as_of: Time | None = None,
        parties: Ids = None,
        points: Ids = None,
        contracts: Ids = None,
        complete_only: bool = False,
        name: str | None = None,
        draft: bool = False,
    ) -> Summary:
        """Makes the energy and network bills of a month: "2026-01", or "latest" for the last that has ended.

        An earlier bill that would come out the same stands. Any other that is covered gets a cancellation.
        """
        month, as_of_at = arguments.month(month), instant_or_none(as_of)
        with self._job("bill", writes=True) as job:
            from vartti.billing.run import bill

            return bill(
                job,
                month,
                as_of=as_of_at,
                parties=ids(parties),
                points=ids(points),
                contracts=ids(contracts),
                complete_only=complete_only,
                name=name,
                draft=draft,
            )

    def correct(
        self,
        name: str,
        *,
        until: Time | None = None,
        parties: Ids = None,
        points: Ids = None,
        min_eur: Number | None = None,
        opening: bool = False,
        draft: bool = False,
    ) -> Summary:
        """Corrects customers' bills for the values that have changed since, with notices and alerts."""
        until_at, least_eur = instant_or_none(until), number_or_none(min_eur) or Decimal(0)
        with self._job("correct", writes=True) as job:
            from vartti.corrections.run import correct

            return correct(
                job,
                name,
                until=until_at,
                parties=ids(parties),
                points=ids(points),
                min_eur=least_eur,
                opening=opening,
                draft=draft,
            )

    def forecast(self, point: str, *, first_month: str | None = None, months: int = 12) -> Summary:
        """Forecasts a point's monthly energy and mean power, and says how much more may be bought in advance."""
        first_month = None if first_month is None else parse_month(first_month)
        with self._job("forecast") as job:
            from vartti.advice.forecast import forecast

            return forecast(job, point, first_month=first_month, months=months)

    def quote(
        self,
        *,
        contract: str | None = None,
        portfolio: str | None = None,
        price_c_kwh: Number | None = None,
        from_day: str | date | None = None,
        fee_eur: Number | None = None,
        point: str | None = None,
    ) -> Summary:
        """Prices the unwinding of a contract's or a portfolio's purchases, or a point's past year on each product."""
        price, fee = number_or_none(price_c_kwh), number_or_none(fee_eur)
        day = day_or_none(from_day)
        with self._job("quote") as job:
            from vartti.advice.quote import quote

            return quote(
                job, contract=contract, portfolio=portfolio, price_c_kwh=price, from_day=day, fee_eur=fee, point=point
            )

    def cost(
        self,
        values: Location,
        *,
        prices: Location | Iterable[Location],
        corrected: Location | None = None,
        margin_c_kwh: Number | None = None,
        timezone: str | None = None,
        unit: Ids = None,
        resolution: str | None = None,
        stamped_at: str | None = None,
        column: Ids = None,
        price_column: str | None = None,
        rename: Mapping[str, str] | Ids = None,
        ignore: Ids = None,
    ) -> Summary:
        """Tells what one meter's values cost at spot, and what a `corrected` file changes. It opens no lake."""
        from vartti.advice.cost import cost
        from vartti.ingest.readers import ReadOptions
        from vartti.ingest.readers.values.units import by_dataset

        given = [prices] if isinstance(prices, str | os.PathLike) else prices
        price_files = [local_path(path, "--prices") for path in given]
        if not price_files:
            raise WrongCall("There are no prices. Give a file of spot prices with --prices.")
        most_mb, units = self._conf.settings.max_file_mb, by_dataset(ids(unit))
        both = partial(
            ReadOptions, timezone=timezone, rename=renamings(rename), ignore=tuple(ids(ignore)), max_file_mb=most_mb
        )
        of_values = both(
            unit=units.get("measurements"), resolution=resolution, stamped_at=stamped_at, column=tuple(ids(column))
        )
        of_prices = both(unit=units.get("prices"), column=tuple(ids(price_column)))
        other = None if corrected is None else local_path(corrected, "--corrected")
        margin = number_or_none(margin_c_kwh)
        return cost(
            self._conf.parameters, local_path(values, "The file"), price_files, other, margin, of_values, of_prices
        )

    def explain(
        self,
        point: str | None = None,
        day: Days | None = None,
        *,
        run: str | None = None,
        dso: str | None = None,
        supplier: str | None = None,
        contract: str | None = None,
        month: str | None = None,
        document: str | int | None = None,
        sender: str | None = None,
    ) -> Summary:
        """Explains a point's days version by version, an invoice by its errors, or a bill or correction by quarter.

        A `document` is found by its number, and by its `sender` if several have used that.
        """
        month = None if month is None else arguments.month(month)
        days = None if day is None else parse_span(day)
        with self._job("explain") as job:
            from vartti.explain import explain

            return explain(
                job,
                point=point,
                days=days,
                run=run,
                dso=dso,
                supplier=supplier,
                contract=contract,
                month=month,
                document=None if document is None else str(document),
                sender=sender,
            )

    def export(
        self,
        run: str | None = None,
        *,
        out: Location,
        parties: Ids = None,
        changes_since: str | int | None = None,
        customer: str | None = None,
        language: str | None = None,
        formats: Ids = None,
        accrual: str | None = None,
        views: Ids = None,
        as_of: Time | None = None,
    ) -> Summary:
        """Writes a folder for each party of a run, of the changes since a load, or of a month's `accrual`.

        It can also write one `customer`'s bills or notices as a page, or whole `views`.
        """
        month, as_of_at = None if accrual is None else arguments.month(accrual), instant_or_none(as_of)
        since = None if changes_since is None else str(changes_since)
        with self._job("export") as job:
            from vartti.export import export

            return export(
                job,
                run=run,
                out=os.fspath(out),
                parties=ids(parties),
                changes_since=since,
                accrual=month,
                views=ids(views),
                as_of=as_of_at,
                customer=customer,
                language=language,
                formats=ids(formats),
            )

    def compare(self, first: str, second: str) -> Summary:
        """Shows how two runs or drafts differ."""
        with self._job("compare") as job:
            from vartti.explain.compare import compare

            return compare(job, first, second)

    def reconcile(
        self,
        *sources: Location,
        supplier: str | None = None,
        weeks: Ids = None,
        run: str | None = None,
        out: Location | None = None,
    ) -> Summary:
        """Holds a supplier's own points, contract dates and daily sums against the lake's.

        With `run`, it holds another system's F19 messages, basis files, days or bills against that run or draft.
        """
        with self._job("reconcile") as job:
            from vartti.reconcile import reconcile

            return reconcile(
                job,
                [os.fspath(source) for source in sources],
                supplier=supplier,
                weeks=ids(weeks),
                run=run,
                out=local_path(out, "--out") if out else None,
            )

    def status(self, *, strict: bool = False, prometheus: Location | None = None) -> Summary:
        """Tells what is loaded, what is lacking, and whether the next run could be made today.

        With `strict`, a silent sender, a refused file or an overdue night is a `Refusal`.
        """
        from vartti.monitoring.metrics import failure_written

        metrics = local_path(prometheus, "--prometheus") if prometheus else None
        with failure_written(metrics), self._job("status") as job:
            from vartti.monitoring.status import status

            return status(job, strict, metrics)

    def erase(self, customer: str, reason: str, *, yes: bool = False) -> Summary:
        """Blanks a person's name, address and contact details everywhere, later loads included. It asks first."""
        arguments.reason(reason)
        with self._job("erase", writes=True) as job:
            from vartti.retention.erase import erase

            return erase(job, str(customer), reason, yes)

    def expire(self, before: str, *, yes: bool = False) -> Summary:
        """Drops the values of the months before one, which must all be past the ten-year limit. It asks first."""
        before = parse_month(before)
        with self._job("expire", writes=True) as job:
            from vartti.retention.expire import expire

            return expire(job, before, yes)

    def report(self, out: Location) -> Summary:
        """Writes the results of the data checks as one HTML file that opens offline."""
        file = local_path(out, "--out")
        with self._job("report") as job:
            from vartti.checks.report import write_report

            return write_report(job.viewpoint, file)

    def view(
        self,
        name: str,
        *,
        points: Ids = None,
        days: Days | None = None,
        party: str | None = None,
        as_of: Time | None = None,
    ) -> "DataFrame":
        """Reads a view as it is now. `points` and `days` narrow it, where it has those columns.

        With `party`, it has only what that party may see. `as_of` shows values and master data as they were known then.
        """
        with self._job("view", may_be_new=True, views_in=name) as job:
            from vartti.views import open_view

            return open_view(job, name, _narrowing(points, days, party, as_of))

    def sql(
        self,
        query: str,
        *,
        points: Ids = None,
        days: Days | None = None,
        party: str | None = None,
        as_of: Time | None = None,
    ) -> "DataFrame":
        """Runs a Spark SQL query over the views, which become temporary views of the session.

        Spark Connect looks those up only when the result is used, so use it before the next query, or take `view`.
        """
        with self._job("sql", may_be_new=True, views_in=query) as job:
            from vartti.views.sql import run_query

            return run_query(job, query, _narrowing(points, days, party, as_of))

    def grants(
        self, *, analysts: str = "analysts", parties: str = "parties", publishers: str = "publishers"
    ) -> Summary:
        """Lists the statements that give three groups their rights in a catalog. It runs none of them."""
        from vartti.views.grants import grants

        return grants(os.fspath(self.location), analysts=analysts, parties=parties, publishers=publishers)

    def _register_views(self) -> None:
        if self._store.in_catalog:
            from vartti.views.catalog import register_views

            register_views(self._store)

    @cached_property
    def _store(self) -> "Store":
        spark = self.spark  # first, since it explains a missing PySpark
        from vartti.lake.store import Store

        if int(spark.version.partition(".")[0]) < 4:
            raise Refusal(f"This session has Spark {spark.version}, and Vartti needs 4.0 or newer, as in Runtime 17.")
        return Store(spark, self.location)

    @contextmanager
    def _job(
        self, command: str, *, may_be_new: bool = False, writes: bool = False, views_in: str | None = None
    ) -> Iterator["Job"]:
        """Opens the lake for a command. `views_in` is a text that names the views which it will read."""
        store = self._store
        from vartti.lake.job import Job, no_lake
        from vartti.lake.opening import NEEDS_OF_COMMANDS, NOTHING
        from vartti.spark.job_names import naming_jobs

        needs = NEEDS_OF_COMMANDS.get(command, NOTHING)
        if views_in is not None:
            from vartti.views import needs_of, views_named_in

            needs = needs_of(views_named_in(views_in))
        if writes:
            store.refuse_unless_commits_are_atomic(self._conf.settings)
        with refusals_unwrapped(), naming_jobs(store.spark, command):
            job = Job(store, self._conf, needs=needs)
            if not job.journal.entries and not may_be_new:
                raise no_lake(store)
            if writes:  # first, since an older release's views could misread what this one writes
                self._register_views()
            yield job


def _narrowing(points: Ids, days: Days | None, party: str | None, as_of: Time | None) -> "Narrowing":
    from vartti.views.view import Narrowing

    if party is not None and not str(party).strip():
        raise WrongCall("--party is empty. Give the party's id, or leave it out to see everything.")
    span = None if days is None else parse_span(days)
    return Narrowing(ids(points), span, None if party is None else str(party), instant_or_none(as_of))
