"""Pictures of an explanation of a point's days."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import cycle
from typing import Any

import numpy as np

from vartti.common.errors import WrongCall
from vartti.common.summary import Summary
from vartti.explain import formatting
from vartti.explain.point_days import MOST_DAYS_BY_QUARTER
from vartti.market.calendar import FINLAND, QUARTER, from_date, midnight, parse_day, to_date, to_datetime
from vartti.plots import canvas
from vartti.plots.canvas import BLUE, FAINT, GREEN, GREY, INK, ORANGE, RED, Picture, literal

Facts = Mapping[str, Any]
_MARKS = {
    "on_time": ("on time", GREY, "o"),
    "late": ("a correction", BLUE, "D"),
    "too_late": ("not paid", RED, "X"),
    "unpaid": ("not paid", RED, "X"),
    "after_cutoff": ("not seen by the run", ORANGE, "s"),
    "loaded_later": ("not seen by the run", ORANGE, "s"),
    "voided": ("voided", INK, "x"),
}
_CONTRACT_COLOURS = ("#CFE3F1", "#FBE7BC", "#C8EADF", "#F0D7E5")


def series(explanation: Summary) -> Picture:
    """Draws the series that the balance booked against the corrected one, over the spot price."""
    facts = _point_facts(explanation)
    if facts["days"][0]["curves"] is None:
        raise WrongCall(f"A series is drawn for at most {MOST_DAYS_BY_QUARTER} days. Explain fewer.")
    booked, settled, newest, price = (
        np.array([value for day in facts["days"] for value in day["curves"][name]], float)
        for name in ("booked_kwh", "settled_kwh", "newest_kwh", "eur_per_mwh")
    )
    start = midnight(from_date(facts["first_day"]))
    edges = [to_datetime(start + quarter * QUARTER) for quarter in range(len(booked) + 1)]
    title = f"Point {facts['metering_point_id']}, {formatting.days(facts['first_day'], facts['last_day'])}"
    figure, (energy, spot) = canvas.picture(title, 5, rows=2, sharex=True, height_ratios=(5, 2))

    energy.stairs(booked, edges, baseline=None, color=GREY, linewidth=1, label="booked at the close", zorder=3)
    changes = ((booked, settled, BLUE, "corrected"), (settled, newest, RED, "corrected, but not paid"))
    for old, new, colour, label in changes:
        if (changed := old != new).any():
            energy.stairs(new, edges, baseline=old, fill=True, color=colour, alpha=0.2, linewidth=0)
            line = np.where(changed, new, np.nan)
            energy.stairs(line, edges, baseline=None, color=colour, linewidth=1.2, label=label, zorder=4)
    energy.set_ylim(0, 1.05 * max(booked.max(), settled.max(), newest.max()) or 1)
    canvas.value_axis(energy, "kWh a quarter")
    canvas.legend(energy)
    spot.stairs(price, edges, baseline=None, color=GREEN, linewidth=1.2)
    spot.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    spot.set_xlim(edges[0], edges[-1])
    spot.set_xlabel("Finnish time", color=GREY, fontsize=9)
    canvas.value_axis(spot, "spot, €/MWh")
    canvas.time_axis(spot, FINLAND)
    return figure


def timeline(explanation: Summary, day: str | date | None = None) -> Picture:
    """Draws the point's contracts, with one day's close, limits and versions: by default the first changed day's."""
    facts = _point_facts(explanation)
    point_day = _chosen_day(facts, day)
    delivery = _local_midnight(point_day["day"])
    versions = [version for version in point_day["versions"] if version["registered_at"]]
    limits = {"close": point_day["close"], "six-week limit": point_day["six_week_limit"]}
    last = max(point_day["close"], *(version["registered_at"] for version in versions), delivery + timedelta(days=30))
    reach = last + max(last - delivery, timedelta(days=60))
    limits |= {"three-year limit": point_day["three_year_limit"], "cutoff": facts["cutoff"] if facts["run"] else None}
    near = {name: moment for name, moment in limits.items() if moment and delivery < moment <= reach}
    length = max(last, *near.values()) - delivery
    left, right = delivery - length / 4, delivery + length * 1.12

    title = f"Point {facts['metering_point_id']}: what counts for {point_day['day']}"
    figure, (axes,) = canvas.picture(title, 3.6)
    lanes = (point_day["contracts_at_close"], facts["contracts_now"])
    colours: dict[str, str] = {}
    for lane, contracts in zip((2, 1), lanes, strict=True):
        _draw_contracts(axes, contracts, lane, (left, right), colours)
    for label, colour, marker in dict.fromkeys(_MARKS[version["fate"]] for version in versions):
        times = [version["registered_at"] for version in versions if _MARKS[version["fate"]][0] == label]
        axes.plot(times, [0] * len(times), marker, color=colour, markersize=9, label=label, zorder=5)
    marks = sorted({"delivery": delivery, **near}.items(), key=lambda mark: mark[1])
    for (name, moment), height in zip(marks, cycle((2.55, 3.15)), strict=False):
        colour = RED if name.endswith("limit") else INK
        axes.vlines(moment, -0.6, height + 0.5, color=colour, linewidth=0.8, zorder=3)
        text = f"{name}\n{moment.astimezone(FINLAND).date()}"
        style = {"color": colour, "fontsize": 8, "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1}, "zorder": 4}
        axes.annotate(text, (moment, height), (3, 0), textcoords="offset points", **style)

    known_later = "contracts at the cutoff" if facts["run"] else "contracts now"
    axes.set_yticks((2, 1, 0), ("contracts at the close", known_later, "values registered"))
    axes.set(xlim=(left, right), ylim=(-0.6, 3.75))
    far = [f"{name} {at.astimezone(FINLAND).date()}" for name, at in limits.items() if at and at > reach]
    axes.set_xlabel("Further on: " + ", ".join(far) if far else "", color=GREY, fontsize=9, loc="right")
    canvas.time_axis(axes, FINLAND)
    if versions or colours:
        canvas.legend(axes)
    return figure


def _draw_contracts(
    axes: Any, contracts: Sequence[Facts], height: int, shown: tuple[datetime, datetime], colours: dict[str, str]
) -> None:
    """Draws a lane of contracts. Each supplier gets a colour, and a place in the legend, when it is first drawn."""
    left, right = shown
    for contract in contracts:
        start = max(left, _local_midnight(contract["first_day"]))
        end = min(right, _local_midnight(contract["last_day"] + timedelta(days=1))) if contract["last_day"] else right
        if start < end:
            supplier = contract["supplier_id"]
            label = None if supplier in colours else literal(f"supplier {supplier}")
            colour = colours.setdefault(supplier, _CONTRACT_COLOURS[len(colours) % len(_CONTRACT_COLOURS)])
            axes.fill_between((start, end), height - 0.35, height + 0.35, fc=colour, ec="white", label=label)
            if end - start > (right - left) / 8:
                text = literal(f"{contract['contract_id']}\n{contract['customer_id']}")
                behind = {"facecolor": colour, "linewidth": 0, "pad": 1}
                middle = start + (end - start) / 2
                axes.text(middle, height, text, ha="center", va="center", fontsize=8, bbox=behind, zorder=4)


def _point_facts(explanation: Summary) -> Facts:
    if not isinstance(explanation, Summary) or "contracts_now" not in explanation.facts:
        raise WrongCall("This picture draws what lake.explain(point, day) gives. Pass that.")
    return explanation.facts


def _chosen_day(facts: Facts, day: str | date | None) -> Facts:
    days: Sequence[Facts] = facts["days"]
    if day is None:
        return max(days, key=lambda point_day: (bool(point_day["unpaid"]), bool(point_day["owed"])))
    if not facts["first_day"] <= (wanted := to_date(parse_day(day))) <= facts["last_day"]:
        raise WrongCall(f"The explanation does not cover {wanted}. Give one of its days.")
    return days[(wanted - facts["first_day"]).days]


def _local_midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=FINLAND)
