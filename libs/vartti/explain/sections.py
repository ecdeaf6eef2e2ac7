"""Words one stretch of days in full: its limits, master data, versions, arithmetic and postings."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from vartti.common.errors import some_of
from vartti.common.summary import text_table
from vartti.explain import formatting
from vartti.explain.facts import AccountAmount, DayStory, Known, Owed, Story, Version
from vartti.explain.formatting import aligned, euros, kwh, times, total
from vartti.market.money import EXACT, exact_sum
from vartti.rules.settlement.causes import cause_text

_MOST_VERSIONS = 20
_MOST_STEPS = 25
_REASONS = {"metering": "the values changed", "supplier": "the energy was in the wrong balance"}


def stretch_lines(story: Story, days: Sequence[DayStory]) -> Iterator[str]:
    yield from _limits(days, story.cutoff)
    yield from _then_and_now("at the cutoff" if story.run else "now", days, story.names)
    if undone := days[0].now.undone_contract_id:
        yield f"Contract {undone} was cancelled after the close, so the booked energy stays with its supplier."
    yield from _versions(story.metering_point_id, days)
    for place, owed in enumerate(summed(days, "owed")):
        weightiest = max((day.owed[place] for day in days), key=lambda entry: abs(entry.amount_eur or entry.delta_kwh))
        yield from _arithmetic(
            owed,
            cause_text(weightiest.cause_kind, weightiest.factor, in_full=True),
            story.names,
            by_quarter=len(days) == 1,
        )
    if unpaid := days[0].unpaid:
        unpaid_kwh = exact_sum(day.unpaid.delta_kwh for day in days if day.unpaid)
        worth = euros(total(day.unpaid.amount_eur for day in days if day.unpaid))
        yield (
            f"Not paid: a change of {kwh(unpaid_kwh, '+')} ({worth} at spot), because "
            f"{formatting.UNPAID_RULES[unpaid.rule]}."
        )
    if days[0].hold_reason is not None:
        yield f"Held, so no run posts for {'these days' if len(days) > 1 else 'this day'}: {days[0].hold_reason}"
    yield from _postings(f"{story.run} (this one)" if story.run else "(the next run)", days, story.names)


def circumstances(known: Known) -> Hashable:
    """Returns what was known of a day, without its energies, for comparing days."""
    terms = tuple((s.community_id, s.model, s.share_pct, s.inactive_because, s.rest_point_id) for s in known.shares)
    return known.kind, known.grid_area_id, known.contract, known.balance_supplier_id, known.netted_with, terms


def summed(days: Sequence[DayStory], entries: str) -> list[Any]:
    """Sums the days' `entries` account by account. The days have the same accounts in the same order."""
    return [_sum(parts) for parts in zip(*(getattr(day, entries) for day in days), strict=True)]


def _sum(parts: Sequence[Any]) -> Any:
    names = [name for name in vars(parts[0]) if name.endswith(("_kwh", "_eur"))]
    return replace(parts[0], **{name: total(getattr(part, name) for part in parts) for name in names})


def _limits(days: Sequence[DayStory], cutoff: datetime) -> Iterator[str]:
    first = days[0]
    six_weeks = times([day.six_week_limit for day in days]) if first.six_week_limit else "none, as no end is known"
    if first.end_registered_late:
        six_weeks += ", when the end was registered; a late end takes nothing back"
    yield f"Balance {'closed' if first.closed else 'closes'}:   {times([day.close for day in days])}"
    yield f"Six-week limit:   {six_weeks}"
    passed = ", after which no value or master data moves money" if first.three_year_limit < cutoff else ""
    yield f"Three-year limit: {times([day.three_year_limit for day in days])}{passed}"


def _then_and_now(now: str, days: Sequence[DayStory], names: Mapping[str, str]) -> list[str]:
    before, after = (_described([getattr(day, name) for day in days], names) for name in ("at_close", "now"))
    if not days[0].closed:
        return [line[2:] for line in text_table(("Known", now), [(f"  {key}", text) for key, text in after.items()])]
    topics = [topic for topic in _TOPICS if topic in before or topic in after]
    rows = [
        (f"  {t}", before.get(t, "none"), "the same" if before.get(t) == after.get(t) else after.get(t, "none"))
        for t in topics
    ]
    return [line[2:] for line in text_table(("Known", "at the close", now), rows)]


_TOPICS = (
    "point", "contract", "its parties", "registered", "in the balance of", "meter read", "netted with",
    "community", "its pool", "the share", "of it used", "the rest to", "settlement series",
)  # fmt: skip


def _described(days: Sequence[Known], names: Mapping[str, str]) -> dict[str, str]:
    known = _sum(days)
    texts = {
        "point": f"{known.kind} in {known.grid_area_id}" if known.kind else "unknown",
        "contract": "none",
        "in the balance of": names.get(supplier_id := known.balance_supplier_id or "", supplier_id)
        or "no supplier (DSO's losses)",
        "meter read": kwh(known.meter_kwh),
    }
    if contract := known.contract:
        texts["contract"] = f"{contract.contract_id}, {formatting.days(contract.first_day, contract.last_day)}"
        texts["its parties"] = (
            f"{names.get(contract.supplier_id, contract.supplier_id)} supplies {contract.customer_id}"
        )
        texts["registered"] = formatting.time(contract.registered_at)
    if known.netted_with:
        texts["netted with"] = some_of(known.netted_with)
    if known.shares:
        share = _sum([day.shares[0] for day in days])  # in two communities, both are inactive
        texts["community"] = some_of(f"{joined.community_id} ({joined.model})" for joined in known.shares)
        texts["its pool"] = f"not shared: {share.inactive_because}" if share.pool_kwh is None else kwh(share.pool_kwh)
        if share.share_kwh is not None:
            texts["the share"] = f"{formatting.exact(share.share_pct, 0)} % = {kwh(share.share_kwh)}"
            texts["of it used"], texts["the rest to"] = kwh(share.used_kwh), share.rest_point_id
    if known.netted_with or known.shares or known.series_kwh != known.meter_kwh:
        texts["settlement series"] = kwh(known.series_kwh)
    return texts


def _versions(point_id: str, days: Sequence[DayStory]) -> Iterator[str]:
    """Tabulates the versions. Over several days, those on time make one row, and the others one for each load."""
    groups: dict[Hashable, list[Version]] = defaultdict(list)
    for number, version in enumerate(version for day in days for version in day.versions):
        load = None if version.fate == "on_time" else version.load
        groups[number if len(days) == 1 else (version.metering_point_id, version.fate, load)].append(version)
    if not groups:
        yield "Versions: none."
        return
    energies = aligned([exact_sum(version.kwh for version in group) for group in groups.values()], 3)
    rows = [
        (
            times([version.registered_at for version in group]),
            some_of(dict.fromkeys(map(_load, group)), 2),
            sum(version.quarters for version in group),
            some_of(dict.fromkeys(version.quality for version in group)),
            energy,
            formatting.FATES[group[0].fate]
            + ("" if (its_point := group[0].metering_point_id) == point_id else f" (of {its_point})"),
        )
        for group, energy in zip(groups.values(), energies, strict=True)
    ]
    yield "Versions"
    yield from text_table(("registered", "load", "quarters", "weakest", "kWh", ""), rows, _MOST_VERSIONS)


def _load(version: Version) -> str:
    named = version.load_name and version.fate != "on_time"
    return f"{version.load} ({version.load_name})" if named else str(version.load)


def _arithmetic(owed: Owed, cause: str, names: Mapping[str, str], by_quarter: bool) -> Iterator[str]:
    supplier = formatting.party(owed.supplier_id, names)
    yield f"Owed by {supplier} in {owed.grid_area_id}, as {_REASONS[owed.reason]} ({owed.reason})"
    yield f"  Cause: {cause}"
    negated = ", negated for production" if owed.kind == "production" else ""
    yield (
        f"  {kwh(owed.corrected_kwh)} corrected − {kwh(owed.booked_kwh)} booked = {kwh(owed.delta_kwh, '+')}; "
        f"at spot prices{negated}: {euros(owed.amount_eur)}"
    )
    if not by_quarter:
        return
    largest = sorted(owed.steps, key=lambda step: (step.amount_eur or Decimal(0)).copy_abs(), reverse=True)
    cut = _MOST_STEPS if len(largest) <= _MOST_STEPS else _MOST_STEPS // 2
    steps = sorted(largest[:cut], key=lambda step: step.start)
    labels = [f"{formatting.clock(step.start)}–{formatting.clock(step.end)}" for step in steps]
    if rest := largest[cut:]:
        steps.append(replace(_sum(rest), eur_per_mwh=None))
        labels.append(f"{len(rest)} smaller")
    columns = (
        labels,
        aligned([step.corrected_kwh for step in steps], 3),
        aligned([step.booked_kwh for step in steps], 3),
        aligned([EXACT.subtract(step.corrected_kwh, step.booked_kwh) for step in steps], 3),
        [step.eur_per_mwh for step in steps],
        formatting.cents(step.amount_eur for step in steps),
    )
    yield from text_table(("when", "corrected", "booked", "kWh", "€/MWh", "€"), list(zip(*columns, strict=True)))


def _postings(this_run: str, days: Sequence[DayStory], names: Mapping[str, str]) -> Iterator[str]:
    named: list[tuple[str, AccountAmount]] = [(entry.run, entry) for entry in summed(days, "posted_before")]
    named += [(this_run, entry) for entry in summed(days, "due")]
    named += [("(held)", entry) for entry in summed(days, "held")]
    if not named:
        yield "Postings: none."
        return
    energies = aligned([entry.delta_kwh for _, entry in named], 3)
    amounts = formatting.cents(entry.amount_eur for _, entry in named)
    rows = [
        (run, names.get(entry.supplier_id, entry.supplier_id), entry.grid_area_id, entry.reason, energy, amount)
        for (run, entry), energy, amount in zip(named, energies, amounts, strict=True)
    ]
    yield "Postings: each run posts what is owed, less what was posted before"
    yield from text_table(("run", "supplier", "area", "reason", "kWh", "€"), rows)
