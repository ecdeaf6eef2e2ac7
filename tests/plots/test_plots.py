from datetime import date
from decimal import Decimal

import pandas as pd
import pytest

from vartti import Summary, WrongCall, plots

SUMS = pd.DataFrame(
    [("a", "2024-01", 5, 1), ("a", "2024-09", 2, -4), (r"$\x$", "2024-01", -30, 2), (None, "2024-02", 1, 0)],
    columns=["grid_area_id", "month", "amount_eur", "other_eur"],
).astype({"amount_eur": object})


def drawn(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return figure.axes


def test_euros_add_up_in_every_panel():
    many = pd.DataFrame({"point": range(40), "month": [f"2024-{n % 12 + 1:02}" for n in range(40)]})
    by_point, by_month = drawn(plots.euros(many.assign(amount_eur=Decimal("1.5")), ["point", "month"]))
    assert sum(bar.get_width() for bar in by_point.patches) == sum(bar.get_height() for bar in by_month.patches) == 60
    assert by_point.get_yticklabels()[-1].get_text() == "16 others"
    (by_area,) = drawn(plots.euros(SUMS, "grid_area_id"))
    assert [text.get_text() for text in by_area.texts] == ["−30.00 €", "7.00 €", "1.00 €"]


def test_bars_stack_away_from_zero():
    (axes,) = drawn(plots.bars(SUMS, "month", ["amount_eur", "other_eur"]))
    assert [(bar.get_y(), bar.get_height()) for bar in axes.patches] == [
        *((0, -25), (0, 1), (0, 2)),
        *((0, 3), (1, 0), (0, -4)),
    ]


def test_lines_and_cells():
    (axes,) = drawn(plots.lines(SUMS, "month", "amount_eur", by="grid_area_id"))
    assert list(axes.lines[1].get_ydata()) == [5, 2]
    cells = drawn(plots.heat(SUMS, "month", "grid_area_id", "amount_eur"))[0].collections[0].get_array()
    assert cells.tolist() == [[-30, None], [5, 2]]


def test_empty_frames_give_empty_pictures():
    none = SUMS[:0]
    for figure in (
        plots.euros(none, ["month", "grid_area_id"]),
        plots.bars(none, "month", "amount_eur", ranked=True),
        plots.lines(none, "month", "amount_eur", by="grid_area_id"),
        plots.heat(none, "month", "grid_area_id", "amount_eur"),
    ):
        axes = drawn(figure)[0]
        assert not axes.patches and not any(cells.get_array().size for cells in axes.collections)
        assert all(line.get_transform() != axes.transData for line in axes.lines)  # only the line at zero


def test_an_explanation(case_lake):
    explanation = case_lake("edges").explain("half-in-time", "2024-05-09..2024-05-11")
    energy, _ = drawn(plots.series(explanation))
    sums = {patch.get_label(): pd.Series(patch.get_data().values).sum() for patch in energy.patches}
    assert [sums[label] for label in ("booked at the close", "corrected", "corrected, but not paid")] == [10, 15, 40]
    (axes,) = drawn(plots.timeline(explanation))
    assert {"delivery\n2024-05-10", "close\n2024-05-22", "six-week limit\n2024-07-13"} <= {
        text.get_text() for text in axes.texts
    }
    assert [line.get_label() for line in axes.lines] == ["on time", "a correction", "not paid"]
    assert not drawn(plots.timeline(explanation, "2024-05-09"))[0].lines
    with pytest.raises(WrongCall, match="does not cover"):
        plots.timeline(explanation, date(2024, 5, 12))


def test_wrong_calls():
    with pytest.raises(WrongCall, match="no column kwh"):
        plots.bars(SUMS, "month", "kwh")
    with pytest.raises(WrongCall, match="Sum them by x"):
        plots.lines(pd.DataFrame({"x": range(100_001), "y": 1}), "x", "y")
    with pytest.raises(WrongCall, match=r"lake\.explain"):
        plots.series(Summary("Something else."))
