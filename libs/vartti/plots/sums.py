"""Pictures of small frames of sums. Rows with the same labels are added up."""

from collections.abc import Sequence
from datetime import date
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from vartti.common.errors import WrongCall, some_of
from vartti.plots import canvas
from vartti.plots.canvas import BLUE, COLOURS, GREY, INK, ORANGE, Picture, literal

MOST_ROWS = 100_000
MOST_BARS = 25
_MOST_TICKS = 12


def euros(frame: Any, by: str | Sequence[str], value: str = "amount_eur", title: str = "Euros") -> Picture:
    """Draws euros in a panel for each column of `by`, such as reason and month. Credits have their own colour."""
    names = _listed(by)
    rows = _collect(frame, names, [value])
    panels = [rows.groupby(name, dropna=False)[[value]].sum() for name in names]
    panels = [sums if name == "month" else _largest(sums) for name, sums in zip(names, panels, strict=True)]
    over_time = [name == "month" and len(sums) > 6 for name, sums in zip(names, panels, strict=True)]
    tallest = max(6 if upright else len(sums) for upright, sums in zip(over_time, panels, strict=True))
    grid = {"width_ratios": [3 if upright else 1 for upright in over_time], "wspace": 0.08}
    figure, all_axes = canvas.picture(title, 0.9 + 0.38 * max(2, tallest), columns=len(names), gridspec_kw=grid)
    for axes, name, sums, upright in zip(all_axes, names, panels, over_time, strict=True):
        axes.set_title(f"by {_label(name)}", loc="left", fontsize=10, color=GREY)
        if upright:
            sums = sums.reindex(pd.period_range(min(sums.index), max(sums.index), freq="M").astype(str), fill_value=0)
            axes.bar(range(len(sums)), sums[value], color=np.where(sums[value] < 0, ORANGE, BLUE))
            _ticks(axes.xaxis, sums.index, most=4)
            canvas.value_axis(axes, "€")
            axes.axhline(0, color=GREY, linewidth=0.8)
        else:
            axes.barh(range(len(sums)), sums[value], 0.6, color=np.where(sums[value] < 0, ORANGE, BLUE))
            _row_totals(axes, sums, "€", fewest_rows=max(2, tallest))
    return figure


def bars(
    frame: Any, by: str, values: str | Sequence[str], unit: str = "", title: str = "", ranked: bool = False
) -> Picture:
    """Draws the `values` stacked for each `by`: in its order from left to right, or `ranked` by size from the top."""
    names = _listed(values)
    sums = _collect(frame, [by], names).groupby(by, dropna=False)[names].sum()
    sums = _largest(sums) if ranked else sums
    figure, (axes,) = canvas.picture(title, 1.4 + 0.35 * max(2, len(sums)) if ranked else 3.8)
    above, below = np.zeros(len(sums)), np.zeros(len(sums))
    for name, colour in zip(names, cycle(COLOURS), strict=False):
        part = sums[name].to_numpy()
        draw = axes.barh if ranked else axes.bar
        draw(range(len(sums)), part, 0.7, np.where(part < 0, below, above), color=colour, label=_label(name))
        above, below = above + part.clip(min=0), below + part.clip(max=0)
    if ranked:
        _row_totals(axes, sums, unit, fewest_rows=2)
    else:
        _ticks(axes.xaxis, sums.index)
        canvas.value_axis(axes, unit)
    if len(names) > 1:
        canvas.legend(axes)
    return figure


def lines(
    frame: Any, x: str, values: str | Sequence[str], by: str | None = None, unit: str = "", title: str = ""
) -> Picture:
    """Draws a line for each of the `values`, or for each `by` of one value."""
    names = _listed(values)
    if by and len(names) > 1:
        raise WrongCall("Lines are drawn for several values or for each `by`, not both. Give one value.")
    rows = _collect(frame, [x, *([by] if by else [])], names)
    sums = _pivot(rows, x, by, names[0]) if by else rows.groupby(x)[names].sum(min_count=1).rename(columns=_label)
    figure, (axes,) = canvas.picture(title, 3.8)
    for name, colour in zip(sums.columns, cycle(COLOURS), strict=False):
        axes.plot(sums.index, sums[name], color=colour, linewidth=1.8, label=literal(name))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.margins(x=0.01, y=0.08)
    if not (sums < 0).any(axis=None):
        axes.set_ylim(bottom=0)
    canvas.value_axis(axes, unit)
    if len(sums) and isinstance(sums.index[0], date):
        canvas.time_axis(axes)
    else:
        axes.set_xlabel(_label(x), color=GREY, fontsize=9)
    if len(sums.columns) > 1:
        canvas.legend(axes)
    return figure


def heat(frame: Any, x: str, y: str, value: str, unit: str = "", title: str = "") -> Picture:
    """Draws a cell for each `x` and `y`, darker for a larger value. One without a row is grey."""
    cells = _pivot(_collect(frame, [x, y], [value]), y, x, value)
    figure, (axes,) = canvas.picture(title, 1.4 + 0.35 * min(max(3, len(cells)), 80))
    if cells.size:
        axes.set_facecolor(canvas.FAINT)
        limits = {"vmin": min(0, cells.min(axis=None)), "vmax": cells.max(axis=None) or 1}
        mesh = axes.pcolormesh(range(cells.shape[1]), range(len(cells)), cells, cmap="Blues", ec="white", **limits)
        scale = figure.colorbar(mesh, pad=0.01, aspect=12)
        scale.set_label(literal(unit), color=GREY, fontsize=9)
        scale.ax.tick_params(length=0, labelsize=9)
        scale.ax.spines[:].set_visible(False)
    _ticks(axes.xaxis, cells.columns, most=7)
    _ticks(axes.yaxis, cells.index, most=80)
    axes.invert_yaxis()
    return figure


def _collect(frame: Any, labels: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    names = [*labels, *values]
    if lacking := [name for name in names if name not in frame.columns]:
        raise WrongCall(f"The frame has no column {some_of(lacking)}. It has {some_of(frame.columns, 20)}.")
    if not isinstance(frame, pd.DataFrame):
        frame = frame.select(*names).limit(MOST_ROWS + 1).toArrow().to_pandas()
    if len(frame) > MOST_ROWS:
        raise WrongCall(f"A picture takes at most {MOST_ROWS:,} rows. Sum them by {some_of(labels)} first.")
    return frame[names].astype(dict.fromkeys(values, float))


def _pivot(rows: pd.DataFrame, index: str, columns: str, value: str) -> pd.DataFrame:
    return rows.groupby([index, columns])[value].sum(min_count=1).unstack()


def _largest(sums: pd.DataFrame) -> pd.DataFrame:
    """Sorts sums by size. What does not fit is gathered into one more row, so that the picture still adds up."""
    ranked = sums.iloc[np.argsort(-sums.sum(axis=1).abs().to_numpy(), kind="stable")]
    if len(ranked) <= MOST_BARS:
        return ranked
    rest = ranked.iloc[MOST_BARS - 1 :]
    return pd.concat([ranked.iloc[: MOST_BARS - 1], rest.sum().to_frame(f"{len(rest):,} others").T])


def _row_totals(axes: Any, sums: pd.DataFrame, unit: str, fewest_rows: int) -> None:
    """Labels horizontal bars, and writes their totals to the right of them."""
    places = 0 if unit != "€" and (sums % 1 == 0).all(axis=None) else 2
    for row, (total, end) in enumerate(zip(sums.sum(axis=1), sums.clip(lower=0).sum(axis=1), strict=True)):
        text = literal(f"{total:,.{places}f} {unit}".replace("-", "−"))
        axes.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", fontsize=9, color=INK)
    axes.set_yticks(range(len(sums)), ["(empty)" if pd.isna(label) else literal(label) for label in sums.index])
    axes.set(ylim=(max(len(sums), fewest_rows) - 0.5, -0.5), xticks=[])
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.spines["bottom"].set_visible(False)


def _ticks(axis: Any, labels: Sequence[object], most: int = _MOST_TICKS) -> None:
    places = range(0, len(labels), max(1, -(-len(labels) // most)))
    axis.set_ticks(places, [literal(labels[place]) for place in places])


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _label(column: str) -> str:
    for unit in ("_id", "_c_kwh", "_kwh", "_eur", "_pct"):
        column = column.removesuffix(unit)
    return literal(column.replace("_", " "))
