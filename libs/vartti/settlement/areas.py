"""Which grid areas a run settles."""

from collections.abc import Sequence
from typing import NamedTuple

from vartti.common.errors import Refusal, some_of
from vartti.lake.entries import Run
from vartti.lake.journal import Journal
from vartti.market.calendar import Instant, finnish_time_text


class Areas(NamedTuple):
    last_runs: dict[str, Run | None]
    """The areas to settle, each with the run that settled it last."""
    left_out: dict[str, Run]
    """Already settled to a later cutoff, by that run."""


def choose_areas(journal: Journal, cutoff: Instant, only: Sequence[str], opening: bool) -> Areas:
    """Chooses all areas, or `only` some, less those that are already settled to a later cutoff."""
    runs, named = journal.settlements, journal.grid_areas
    if not named:
        raise Refusal(
            "There is nothing to settle: no load names a grid area. Load metering_points and grid_areas first."
        )
    if unknown := sorted(set(only) - named):
        raise Refusal(f"No load names the grid area {some_of(unknown)}. The lake has {some_of(sorted(named))}.")

    newest = {area: run for run in runs for area in run.grid_areas}
    wanted = sorted(set(only) or named)
    left_out = {area: newest[area] for area in wanted if area in newest and newest[area].cutoff > cutoff}
    chosen = {area: newest.get(area) for area in wanted if area not in left_out}
    if not chosen:
        raise Refusal(
            f"Every area is already settled to a later cutoff than {finnish_time_text(cutoff)}: {describe(left_out)}. "
            "Use a later cutoff, or withdraw that run."
        )
    settled = {area: run for run in runs if not run.opening for area in run.grid_areas if area in chosen}
    if opening and settled:
        raise Refusal(
            f"An opening run cannot follow an ordinary one, which has settled {describe(settled)}. "
            "Limit it to new areas with --grid-area, or withdraw that run."
        )
    return Areas(chosen, left_out)


def describe(runs_by_area: dict[str, Run]) -> str:
    return some_of(f"{area} (run {run.name})" for area, run in runs_by_area.items())
