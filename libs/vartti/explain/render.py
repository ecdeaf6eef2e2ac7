"""Words the explanation of a point's days. Neighbouring days to which the same thing happened make one stretch."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict
from decimal import Decimal
from itertools import groupby
from typing import Any

from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary
from vartti.explain import formatting, sections
from vartti.explain.facts import DayStory, Story
from vartti.explain.formatting import euros, kwh, total
from vartti.market.money import exact_sum

_MOST_SHOWN_IN_FULL = 4
_MOST_STRETCHES = 40


def summary(story: Story) -> Summary:
    stretches = [list(days) for _, days in groupby(story.days, key=_stretch_key)]
    eventful = sorted((days for days in stretches if _is_eventful(days[0])), key=_size, reverse=True)
    in_full = sorted(eventful[:_MOST_SHOWN_IN_FULL] or stretches[:1], key=lambda days: days[0].day)
    lines = ["Times are Finnish. Amounts are without VAT, and exact in --json; + means that the supplier pays the DSO."]
    succeeded = ([story.names.get(party_id, party_id) for party_id in pair] for pair in story.successors.items())
    lines += [f"{party} is succeeded by {successor}." for party, successor in succeeded]
    if len(stretches) > 1:
        lines += ["", *(f"  {_label(days)}: {_one_line(story, days)}" for days in stretches[:_MOST_STRETCHES])]
    if len(stretches) > _MOST_STRETCHES:
        lines.append(f"  … and {len(stretches) - _MOST_STRETCHES:,} more stretches")
    for days in in_full:
        lines += ["", _label(days), *(f"  {line}" for line in sections.stretch_lines(story, days))]
    if len(eventful) > _MOST_SHOWN_IN_FULL:
        lines += ["", f"Those are the {_MOST_SHOWN_IN_FULL} largest. Give another stretch as --day to see it in full."]
    facts = asdict(story)
    for name in ("owed", "posted_before", "due", "held"):
        entries = [entry for day in story.days for entry in getattr(day, name)]
        facts[f"{name}_eur"] = total(entry.amount_eur for entry in entries)
    facts["unpaid_eur"] = total(day.unpaid.amount_eur for day in story.days if day.unpaid)
    return Summary(_headline(story, facts), lines, list(_warnings(story)), facts)


def _stretch_key(day: DayStory) -> Hashable:
    """Returns what days must share to be in one stretch."""
    return (
        (day.closed, day.six_week_limit is None, day.end_registered_late),
        frozenset(version.fate for version in day.versions),
        tuple(sections.circumstances(known) for known in (day.at_close, day.now)),
        tuple(entry.account for entry in day.owed),
        tuple((entry.run, entry.account) for entry in day.posted_before),
        tuple(entry.account for entry in day.due),
        day.unpaid and day.unpaid.rule,
        day.hold_reason,
        tuple(entry.account for entry in day.held),
    )


def _is_eventful(day: DayStory) -> bool:
    changed = any(version.fate != "on_time" for version in day.versions)
    moved = day.at_close.balance_supplier_id != day.now.balance_supplier_id
    return bool(changed or moved or day.owed or day.unpaid or day.posted_before)


def _size(days: Sequence[DayStory]) -> tuple[Decimal, Decimal]:
    entries = [entry for day in days for entry in (*day.owed, *day.due)]
    unpaid_kwh = exact_sum(day.unpaid.delta_kwh.copy_abs() for day in days if day.unpaid)
    return exact_sum(entry.amount_eur.copy_abs() for entry in entries if entry.amount_eur), unpaid_kwh


def _label(days: Sequence[DayStory]) -> str:
    length = f" ({len(days):,} days)" if len(days) > 1 else ""
    return formatting.days(days[0].day, days[-1].day) + length


def _one_line(story: Story, days: Sequence[DayStory]) -> str:
    first = days[0]
    parts = [
        f"{story.names.get(entry.supplier_id, entry.supplier_id)} owes {kwh(entry.delta_kwh, '+')}, "
        f"{euros(entry.amount_eur)} ({entry.reason})"
        for entry in sections.summed(days, "owed")
    ]
    if first.unpaid:
        unpaid_kwh = exact_sum(day.unpaid.delta_kwh for day in days if day.unpaid)
        parts.append(f"{kwh(unpaid_kwh, '+')} not paid ({first.unpaid.rule})")
    if first.held:
        parts.append("held")
    if parts:
        return "; ".join(parts)
    if not first.closed:
        return "the balance is still open"
    if _is_eventful(first):
        return "nothing is owed, though something came after the close"
    return "nothing has changed since the close" if first.versions else "no values"


def _headline(story: Story, facts: dict[str, Any]) -> str:
    seen = f" as {story.standing} {story.run} saw it" if story.run else ""
    subject = f"Point {story.metering_point_id}, {formatting.days(story.first_day, story.last_day)}{seen}"
    owed, due = (any(getattr(day, name) for day in story.days) for name in ("owed", "due"))
    if not story.days[0].closed:
        return f"{subject}: the balance is still open, so there is nothing to correct."
    parts = ["nothing is owed"]
    if owed:
        owed_eur = facts["owed_eur"]
        parts = ["energy is owed, and lacks a price" if owed_eur is None else f"{euros(owed_eur)} is owed"]
    if due and facts["due_eur"] is not None:
        suppliers = {entry.supplier_id for day in story.days for entry in day.due}
        among = f" in all, over {len(suppliers)} suppliers" if len(suppliers) > 1 else ""
        parts.append(f"{'it posts' if story.run else 'the next run will post'} {euros(facts['due_eur'])}{among}")
    if held := any(day.held for day in story.days):
        parts.append(f"{euros(facts['held_eur'])} is held")
    if owed and not due and not held:
        parts.append("earlier runs posted all of it" if story.run else "all of it is posted")
    if unpaid := [day.unpaid.delta_kwh for day in story.days if day.unpaid]:
        parts.append(
            f"a late change of {kwh(exact_sum(unpaid), '+')} is not paid ({euros(facts['unpaid_eur'])} at spot)"
        )
    return f"{subject}: {'; '.join(parts)}."


def _warnings(story: Story) -> Iterator[str]:
    if unpriced := [day.day for day in story.days if any(entry.amount_eur is None for entry in day.due)]:
        yield f"Spot prices are missing on {counted(len(unpriced), 'day')}: {some_of(unpriced)}. A run needs them."
    if story.outside_run:
        yield f"{story.run} does not cover grid area {some_of(story.outside_run)}, so what is owed there is left out."
    if story.matches_stored is False:
        yield f"{story.run} has stored other postings than its loads give. Check it with `vartti verify`."
