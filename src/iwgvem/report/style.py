"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from iwgvem.atomic import replacing

# Okabe and Ito's palette, which is safe for colour-blind readers.
COLOURS = ["#E69F00", "#0072B2", "#56B4E9", "#009E73", "#CC79A7", "#D55E00", "#F0E442", "#999999"]
_HATCHES = ["", "////", "....", "xxxx", "\\\\\\\\"]
_MARKERS = "os^DvPX<>"
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    # Names such as $x$ are users' text, not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the style within a block or a decorated function."""
    with mpl.rc_context(_STYLE):
        yield


def fill(position: int) -> dict[str, Any]:
    """Return a method's colour, with hatching once the colours run out."""
    cycle, colour = divmod(position, len(COLOURS))
    return {"facecolor": COLOURS[colour], "hatch": _HATCHES[cycle % len(_HATCHES)]}


def point(position: int) -> dict[str, Any]:
    """Return a method's colour and marker."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": _MARKERS[position % len(_MARKERS)]}


@house_style()
def save_figure(figure: Figure, stem: Path, dpi: int) -> None:
    """Write a figure as vector PDF and as PNG."""
    for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
        with replacing(stem.with_name(f"{stem.name}.{kind}")) as partial:
            figure.savefig(partial, format=kind, dpi=dpi, metadata=metadata)
