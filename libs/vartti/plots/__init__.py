"""Pictures for notebooks. Each function gives a Matplotlib figure, which a notebook shows and `savefig` writes.

They need the extra `plots`. `series` and `timeline` draw what `Lake.explain` gave; the others draw a small Spark or
pandas frame.
"""

from vartti.plots.explanations import series, timeline
from vartti.plots.sums import bars, euros, heat, lines

__all__ = ["bars", "euros", "heat", "lines", "series", "timeline"]
