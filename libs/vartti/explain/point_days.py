"""Works out the facts of a point's days, with the settlement kernel itself giving what is owed and due."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import Row
from vartti.explain.evidence import Evidence
from vartti.explain.facts import AccountAmount, Curves, DayStory, Owed, Posted, Step, Story, Unpaid
from vartti.explain.state_at import contract_periods, state_at, versions_by_day
from vartti.market.calendar import OPEN_END, QUARTER, Day, Instant, day_at, midnight, quarters_in, to_date, to_datetime
from vartti.market.money import AMOUNT_PLACES, to_decimal, to_kwh
from vartti.rules.arrays.arrow import integers, plain_rows
from vartti.rules.arrays.packed import items
from vartti.rules.arrays.records import Records
from vartti.rules.history.master import NOTHING
from vartti.rules.history.prices import row_products
from vartti.rules.history.series import History
from vartti.rules.history.six_week_limit import relationship_end, six_week_limit
from vartti.rules.settlement.ledger import SettlementKernel
from vartti.rules.settlement.owed import Placement, Verdict, what_is_owed
from vartti.rules.settlement.shapes import ACCOUNT_KEY, LEDGER, WRONGFUL_SWITCH
from vartti.runs.named_runs import standing

MOST_DAYS_BY_QUARTER = 62
"""Longer explanations give days' sums alone."""


def tell(evidence: Evidence) -> Story:
    """Returns each day's limits, versions and master data, and what is owed, was posted and is still due."""
    point_id, run, cutoff, parameters = evidence.point_id, evidence.run, evidence.cutoff, evidence.parameters
    days = range(evidence.days[0], evidence.days[1] + 1)
    by_quarter = len(days) <= MOST_DAYS_BY_QUARTER
    history = History(
        evidence.versions, evidence.records, evidence.seen.load_numbers, parameters, evidence.seen.successions
    )
    verdicts = {day: what_is_owed(history.master, parameters, point_id, day, cutoff, evidence.revision) for day in days}
    versions = versions_by_day(evidence, verdicts)

    own_areas = {point.grid_area_id for point in history.master.points.get(point_id, NOTHING).rows}
    areas = frozenset(run.grid_areas if run else own_areas.union(evidence.postings["grid_area_id"].to_pylist()))
    postings = evidence.postings.filter(pc.is_in(evidence.postings["grid_area_id"], pa.array(areas, pa.string())))
    by_this_run = integers(postings["attempt"]) == (run.attempt if run else -1)
    earlier = postings.filter(~by_this_run).sort_by([(name, "ascending") for name in ("attempt", *ACCOUNT_KEY)])
    # With no earlier postings, the kernel posts all that is owed.
    owed, due = (_run_kernel(evidence, areas, posted) for posted in (earlier.slice(0, 0), earlier))
    posted_before, stored = _by_day(earlier), _by_day(postings.filter(by_this_run))
    names = {other.attempt: other.name for other in evidence.seen.journal.runs}

    def day_story(day: Day) -> DayStory:
        close, verdict = parameters.close(day), verdicts[day]
        limit, end_registered_late = _six_week_limit(history, point_id, day, cutoff)
        noted = (row for row in owed[day] if row["unsettled_rule"] not in (None, WRONGFUL_SWITCH))
        unpaid = [_unpaid(evidence, history, row, verdict) for row in noted]
        holds = [hold["reason"] for hold in evidence.holds if hold["first_day"] <= day <= (hold["last_day"] or day)]
        to_post = tuple(AccountAmount(**_amount_fields(row)) for row in _postings(due[day]))
        return DayStory(
            day=to_date(day),
            closed=close <= cutoff,
            close=to_datetime(close),
            six_week_limit=None if limit is None else to_datetime(limit),
            end_registered_late=end_registered_late,
            three_year_limit=to_datetime(parameters.three_year_limit(day)),
            versions=tuple(versions[day]),
            contracts_at_close=contract_periods(history.master, point_id, min(close, cutoff)),
            at_close=state_at(history, point_id, day, min(close, cutoff)),
            now=state_at(history, point_id, day, cutoff, verdict.undone),
            owed=tuple(_owed(history, row, verdict, by_quarter) for row in _postings(owed[day])),
            unpaid=next(iter(unpaid), None),
            posted_before=tuple(Posted(**_amount_fields(row), run=names[row["attempt"]]) for row in posted_before[day]),
            due=() if holds else to_post,
            hold_reason=holds[-1] if holds else None,
            held=to_post if holds else (),
            curves=_curves(evidence, history, day, verdict) if by_quarter else None,
        )

    stories = tuple(map(day_story, days))
    matches = all(
        Counter(story.due) == Counter(AccountAmount(**_amount_fields(row)) for row in stored[day])
        for day, story in zip(days, stories, strict=True)
    )
    return Story(
        metering_point_id=point_id,
        first_day=to_date(days[0]),
        last_day=to_date(days[-1]),
        run=run.name if run else None,
        standing=standing(evidence.journal, run) if run else None,
        cutoff=to_datetime(cutoff),
        contracts_now=contract_periods(history.master, point_id, cutoff),
        days=stories,
        outside_run=tuple(sorted(own_areas - areas)),
        matches_stored=matches if run else None,
        names=evidence.names,
        successors={
            party_id: successor
            for contract in history.master.contracts.get(point_id, NOTHING).rows
            for party_id in (contract.supplier_id, contract.customer_id)
            if party_id and (successor := evidence.seen.successions.other_on(party_id, day_at(cutoff)))
        },
    )


def _run_kernel(evidence: Evidence, areas: frozenset[str], posted: pa.Table) -> dict[Day, list[Row]]:
    """Returns the point's rows, by day, of a run that finds `posted` already posted."""
    cutoff, parameters, seen = evidence.cutoff, evidence.parameters, evidence.seen
    kernel = SettlementKernel(
        cutoff, areas, parameters, seen.load_numbers, evidence.prices, {}, seen.successions, evidence.revision
    )
    last_closed = parameters.last_closed_day(cutoff)
    versions, posted = (rows.filter(integers(rows["day"]) <= last_closed) for rows in (evidence.versions, posted))
    marked = posted.append_column("dataset", pa.array([LEDGER.name] * len(posted), pa.string()))
    rows = kernel(
        versions, Records(pa.concat_tables([evidence.records, marked], promote_options="permissive"), {LEDGER.name})
    )
    return _by_day(rows.filter(pc.equal(rows["metering_point_id"], evidence.point_id)))


def _by_day(rows: pa.Table) -> dict[Day, list[Row]]:
    grouped: dict[Day, list[Row]] = defaultdict(list)
    for row in plain_rows(rows):
        grouped[row["day"]].append(row)
    return grouped


def _postings(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["delta_kwh"] is not None]


def _amount_fields(row: Row) -> dict[str, Any]:
    return {name: row[name] for name in (*Placement._fields, "reason", "delta_kwh", "amount_eur")}


def _owed(history: History, row: Row, verdict: Verdict, by_quarter: bool) -> Owed:
    entry = AccountAmount(**_amount_fields(row))
    debt = next(debt for debt in verdict.debts if (debt.placement, debt.reason) == entry.account)
    queries = [(row["metering_point_id"], row["day"], at or 0) for at in (debt.booked_at, debt.corrected_at)]
    booked, corrected = map(to_kwh, history.series(queries).micro_kwh.sum(axis=1).tolist())
    steps = tuple(_steps(row)) if by_quarter else ()
    return Owed(
        **vars(entry),
        booked_kwh=booked,
        corrected_kwh=corrected,
        steps=steps,
        cause_kind=row["cause_kind"],
        factor=row["factor"],
    )


def _unpaid(evidence: Evidence, history: History, row: Row, verdict: Verdict) -> Unpaid:
    key = evidence.point_id, row["day"]
    paid, newest = history.series([(*key, verdict.paid_until), (*key, evidence.cutoff)]).micro_kwh
    cents_mwh, priced = evidence.prices.on_basis(evidence.parameters, [row["day"]])
    point = history.master.point(*key, evidence.cutoff)
    worth = row_products((newest - paid)[None], cents_mwh)[0] * (-1 if point and point.kind == "production" else 1)
    amount_eur = to_decimal(worth, AMOUNT_PLACES) if priced[0, newest != paid].all() else None
    return Unpaid(row["unsettled_rule"], row["unsettled_kwh"], amount_eur)


def _steps(row: Row) -> Iterator[Step]:
    quarters = zip(*map(items, (row["booked_micro_kwh"], row["corrected_micro_kwh"], row["cents_mwh"])), strict=True)
    start = midnight(row["day"]) + row["first_quarter"] * QUARTER
    for (changed, cents_mwh), group in groupby(quarters, key=lambda quarter: (quarter[0] != quarter[1], quarter[2])):
        booked, corrected, _ = zip(*group, strict=True)
        end = start + len(booked) * QUARTER
        if changed:
            delta = (sum(corrected) - sum(booked)) * (-1 if row["kind"] == "production" else 1)
            eur_per_mwh = None if cents_mwh is None else to_decimal(cents_mwh, 2)
            amount_eur = None if cents_mwh is None else to_decimal(delta * cents_mwh, AMOUNT_PLACES)
            booked_kwh, corrected_kwh = to_kwh(sum(booked)), to_kwh(sum(corrected))
            yield Step(to_datetime(start), to_datetime(end), booked_kwh, corrected_kwh, eur_per_mwh, amount_eur)
        start = end


def _six_week_limit(history: History, point_id: str, day: Day, cutoff: Instant) -> tuple[Instant | None, bool]:
    """Returns the limit, passed or ahead, and whether a late registration of the contract's end put it off."""
    parameters, contracts = history.parameters, history.master.contracts.get(point_id, NOTHING)
    until = min(cutoff, parameters.three_year_limit(day))
    end = relationship_end(contracts.as_of(until), day, history.master.successions)
    first_day_over = end + parameters.ended_contract_days.on(day) + 1
    from_contract_end = midnight(first_day_over) if first_day_over < OPEN_END else None
    limit = six_week_limit(history.master, parameters, point_id, day, until)
    return (limit, limit != from_contract_end) if limit < until else (from_contract_end, False)


def _curves(evidence: Evidence, history: History, day: Day, verdict: Verdict) -> Curves:
    close, cutoff, length = evidence.parameters.close(day), evidence.cutoff, quarters_in(day)
    times = (close, verdict.paid_until, cutoff) if close <= cutoff else (cutoff,) * 3
    series = history.series([(evidence.point_id, day, at) for at in times]).micro_kwh[:, :length]
    booked, settled, newest = (list(map(to_kwh, row)) for row in series.tolist())
    hourly = evidence.parameters.price_basis.on(day) == "hourly_mean"
    cents_mwh, priced = (evidence.prices.hourly_means() if hourly else evidence.prices).on([day])
    prices = [to_decimal(int(cents), 2) if there else None for cents, there in zip(*cents_mwh, *priced, strict=True)]
    return Curves(booked, settled, newest, prices[:length])
