"""A page of panels with shared axes. Margins are fixed in inches, which is far quicker than a layout engine."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.scale import SymmetricalLogScale
from matplotlib.textpath import TextToPath
from matplotlib.ticker import FixedLocator, NullLocator

WIDTH = 7.2
# Errors beyond this are runaway fits, beside which a linear axis would flatten all others.
RUNAWAY = 2.0


def _legend_columns(labels: list[str]) -> int:
    """Return the columns of a legend that fits the page in the fewest rows, evenly filled."""
    font, room = FontProperties(), 72 * WIDTH
    # An entry's handle and spacing take five times the font's size.
    widths = [
        TextToPath().get_text_width_height_descent(label, font, ismath=False)[0] + 5 * font.get_size()
        for label in labels
    ]
    rows = 1 if sum(widths) <= room else math.ceil(len(labels) / max(1, room // max(widths)))
    return math.ceil(len(labels) / rows)


def page(
    title: str,
    note: str,
    shape: tuple[int, int],
    panel_height: float,
    legend: dict[str, Any],
    left: float = 0.65,
    **sharing: Any,
) -> tuple[Figure, Sequence[Any]]:
    """Return a figure with a title, a legend above and a note below, and its axes in reading order."""
    columns = _legend_columns(list(legend))
    top, bottom = 0.62 + 0.18 * math.ceil(len(legend) / columns), 0.62 + 0.13 * note.count("\n")
    height = top + bottom + shape[0] * panel_height
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": left / WIDTH, "right": 0.98, "top": 1 - top / height, "bottom": bottom / height}
    axes = figure.subplots(
        *shape, squeeze=False, gridspec_kw=margins | {"hspace": 0.27, "wspace": 0.05 * shape[1]}, **sharing
    )
    figure.suptitle(title, y=1 - 0.1 / height, fontweight="bold")
    # Labels are set afterwards, since matplotlib leaves out those that start with an underscore.
    key = figure.legend(
        legend.values(),
        ["label"] * len(legend),
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.25 / height),
        ncols=columns,
    )
    for text, label in zip(key.get_texts(), legend, strict=True):
        text.set_text(label)
    figure.text(0.5, 0.07 / height, note, ha="center", va="bottom", fontsize=7, color="#444444")
    return figure, list(axes.flat)


def compress(axes: Any, name: str, extra_ticks: Sequence[float] = ()) -> None:
    """Make axis "x" or "y" logarithmic beyond ±1, with ticks at 0 and the powers of ten."""
    axes.set(**{f"{name}scale": SymmetricalLogScale(None, linthresh=1, linscale=1.5)})
    axes.autoscale(axis=name)
    axis, ticks = getattr(axes, f"{name}axis"), [*extra_ticks, *(10**power for power in range(7))]
    axis.set_major_locator(FixedLocator([0, *ticks, *(-tick for tick in ticks)]))
    axis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axis.set_minor_locator(NullLocator())
