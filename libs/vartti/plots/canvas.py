"""The look that all the pictures share. Nothing here touches Matplotlib's global state."""

from datetime import tzinfo
from io import BytesIO
from typing import Any

from vartti.common.errors import Refusal

try:
    from matplotlib.axes import Axes
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter
except ModuleNotFoundError as error:
    raise Refusal("Pictures need Matplotlib. Install it with: pip install 'vartti[plots]'") from error

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PINK = COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7")
INK, GREY, FAINT = "#222222", "#777777", "#E4E4E4"
WIDTH_INCHES = 10


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show it without pyplot."""
        png = BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def picture(title: str, height_inches: float, rows: int = 1, columns: int = 1, **layout: Any) -> tuple[Picture, Any]:
    """Returns a new figure in the shared look, and the list of its axes."""
    figure = Picture(figsize=(WIDTH_INCHES, height_inches), dpi=100, layout="constrained")
    figure.suptitle(literal(title), x=0.008, ha="left", fontsize=12, fontweight="bold", color=INK)
    panels = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
    for axes in panels:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.spines["bottom"].set_color(GREY)
        axes.tick_params(length=0, labelsize=9, labelcolor=INK, pad=5)
        axes.set_axisbelow(True)
    return figure, panels


def value_axis(axes: Axes, unit: str, horizontal: bool = False) -> None:
    axis = axes.xaxis if horizontal else axes.yaxis
    axis.grid(color=FAINT)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 6) + 0:,.10g}".replace("-", "−")))
    axis.set_label_text(literal(unit), color=GREY, fontsize=9)


def time_axis(axes: Axes, zone: tzinfo | None = None) -> None:
    locator = AutoDateLocator(tz=zone, minticks=4, maxticks=10)
    axes.xaxis.set_major_locator(locator)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    zeros = ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone, formats, zero_formats=zeros, show_offset=False))


def legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize=9, borderaxespad=0.2)


def literal(text: object) -> str:
    """Escapes dollar signs, between which Matplotlib would read a formula."""
    return str(text).replace("$", r"\$")
