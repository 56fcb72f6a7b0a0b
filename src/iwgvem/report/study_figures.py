"""A study's figures, drawn from its summaries."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from iwgvem.report.labels import BLOCK_LABELS, method_titles
from iwgvem.report.panels import RUNAWAY, compress, page
from iwgvem.report.style import fill, house_style, point, save_figure
from iwgvem.study.aggregate import read_table
from iwgvem.study.design import DESIGN_KEYS
from iwgvem.study.grid import Study
from iwgvem.study.summaries import PERCENTILES

_METRICS = {"bias": "Bias", "rmse": "RMSE"}
_MOST_PANELS, _MOST_ROWS = 12, 32
_BOX_NOTE = "Boxes show the median and quartiles, whiskers the 5th and 95th percentiles."
_LOG_NOTE = "(log scale beyond 1)"
Named = tuple[str, Figure]


def _pages(entries: list[Any], size: int) -> Iterator[tuple[str, list[Any]]]:
    for start in range(0, len(entries), size):
        yield (f"-page{start // size + 1}" if len(entries) > size else ""), entries[start : start + size]


def _draw_boxes(axis: Any, centres: np.ndarray, quantiles: np.ndarray, width: float, position: int) -> None:
    """Draw boxes from quantiles (n, 5), as two collections rather than seven artists a box."""
    boxes, lines = [], []
    for x, (low, first, median, third, high) in zip(centres, quantiles, strict=True):
        left, right = x - width / 2, x + width / 2
        boxes.append([(left, first), (right, first), (right, third), (left, third)])
        lines += [[(x, low), (x, first)], [(x, third), (x, high)], [(left, median), (right, median)]]
    axis.add_collection(PolyCollection(boxes, edgecolor="#222222", linewidth=0.5, zorder=2, **fill(position)))
    axis.add_collection(LineCollection(lines, color="#222222", linewidth=0.7, zorder=3))
    axis.autoscale_view(scalex=False)


def _counts_note(study: Study, rows: pd.DataFrame) -> str:
    fits = rows[rows["parameter"] == "b"]
    capped, boundary, failed = (int(fits[f"n_{status}"].sum()) for status in ("max_iter", "boundary", "failed"))
    return (
        f"{study.config.replications} replications a cell. Of {len(fits) * study.config.replications} fits, "
        f"{capped} stopped at their iteration cap and {boundary} at a boundary (all included); {failed} failed."
    )


def _finish_panels(axes: Any, used: int, n_columns: int, label: str) -> None:
    for position, axis in enumerate(axes):
        axis.set_visible(position < used)
        axis.grid(axis="y")
        axis.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        axis.tick_params(axis="x", length=0, labelbottom=position + n_columns >= used)
        if position % n_columns == 0:
            axis.set_ylabel(label)


def _box_page(study: Study, panels: list[Any], metric: str, title: str, n_columns: int) -> Figure:
    titles, rows = method_titles(study.config), pd.concat([panel for _, panel in panels])
    blocks = [block for block in BLOCK_LABELS if block in set(rows["parameter"])]
    legend = {name: Patch(edgecolor="#222222", linewidth=0.5, **fill(n)) for n, name in enumerate(titles.values())}
    columns = [f"{metric}_p{level:02}" for level in PERCENTILES]
    shape, runaways = (math.ceil(len(panels) / n_columns), n_columns), rows[columns].abs().max().max() > RUNAWAY
    note = f"{_BOX_NOTE}\n{_counts_note(study, rows)}"
    figure, axes = page(title, note, shape, 1.75 if shape[0] > 3 else 2.2, legend, sharey=True)
    step = 0.8 / len(titles)
    for axis, (name, panel) in zip(axes, panels, strict=False):
        for position, label in enumerate(titles):
            own = panel[(panel["method"] == label) & (panel["n"] > 0)]
            centres = np.array([blocks.index(block) for block in own["parameter"]]) - 0.4 + step * (position + 0.5)
            _draw_boxes(axis, centres, own[columns].to_numpy(), min(0.82 * step, 0.3), position)
        if metric == "bias":
            axis.axhline(0, color="#555555", linewidth=0.7, linestyle="--", zorder=1)
        axis.set_title(name, y=1)
        axis.set_xticks(range(len(blocks)), [BLOCK_LABELS[block] for block in blocks])
        axis.set_xlim(-0.55, len(blocks) - 0.45)
    _finish_panels(axes, len(panels), n_columns, f"{_METRICS[metric]} {_LOG_NOTE}" if runaways else _METRICS[metric])
    if runaways:
        compress(axes[0], "y", (0.5, 3))
    if metric == "rmse":
        axes[0].set_ylim(bottom=0)
    return figure


def box_figures(study: Study, summary: pd.DataFrame) -> Iterator[Named]:
    """Yield the paper's boxplots: a figure for each metric, test and analysis, and perhaps each structure."""
    grid, split = study.config.grid, study.config.figures.split_by_structure
    unique_k = len({test.n_factors for test in grid.tests}) == len(grid.tests)
    by_rows = split or len(grid.n_persons) == 1
    order = ["n_persons", "structure", "correlation"] if by_rows else ["structure", "correlation", "n_persons"]
    n_columns = min(len(getattr(grid, order[-1])), 3)
    keys = ["analysis", "n_factors", "n_items", *(["structure"] if split else [])]
    for (analysis, k, j, *structure), rows in summary.groupby(keys, sort=False):
        panels = [panel for _, panel in rows.groupby(order, sort=False)]
        panels.sort(key=lambda panel: [getattr(grid, key).index(panel[key].iloc[0]) for key in order])
        named = [
            ("N = {n_persons}, {structure}-item, {correlation} correlation".format(**p.iloc[0]), p) for p in panels
        ]
        stem = "-".join([f"k{k}", *([] if unique_k else [f"j{j}"]), *structure, analysis])
        for metric, word in _METRICS.items():
            title = ", ".join([f"{word}: K = {k}, J = {j}", *(f"{kind}-item" for kind in structure), analysis])
            for suffix, part in _pages(named, _MOST_PANELS):
                yield (
                    f"{metric}-{stem}{suffix}",
                    _box_page(study, part, metric, title, min(n_columns, len(part))),
                )


def elbo_figures(study: Study, elbo: pd.DataFrame) -> Iterator[Named]:
    """Yield Appendix B's figure: GVEM's ELBO beside the IW-ELBO at each M."""
    legend = {
        name: Patch(edgecolor="#222222", linewidth=0.5, **fill(n)) for n, name in enumerate(["GVEM's ELBO", "IW-ELBO"])
    }
    note = f"{_BOX_NOTE} {study.config.replications} replications a cell.\n"
    note += "Under each box: its mean paired gain over GVEM's ELBO."
    for suffix, panels in _pages(list(elbo.dropna(subset="value").groupby(DESIGN_KEYS, sort=False)), _MOST_PANELS):
        n_columns = min(2, len(panels))
        shape = (math.ceil(len(panels) / n_columns), n_columns)
        one_size = len({cell[:3] for cell, _ in panels}) == 1
        figure, axes = page(
            "Lower bounds on the log-likelihood against M", note, shape, 2.3, legend, 0.8, sharey=one_size
        )
        for axis, ((n, k, j, structure, level), rows) in zip(axes, panels, strict=False):
            wide = rows.fillna({"m": 0}).pivot(index="replication", columns="m", values="value")
            quantiles, places = np.nanpercentile(wide, PERCENTILES, axis=0).T, np.arange(wide.shape[1])
            _draw_boxes(axis, places[:1], quantiles[:1], 0.55, 0)
            _draw_boxes(axis, places[1:], quantiles[1:], 0.55, 1)
            for place, gain in enumerate(wide.sub(wide.iloc[:, 0], axis=0).mean().iloc[1:], start=1):
                axis.text(place, 0.02, f"{gain:+.1f}", ha="center", fontsize=7, transform=axis.get_xaxis_transform())
            axis.set_title(f"N = {n}, K = {k}, J = {j}, {structure}-item, {level} correlation", y=1)
            axis.set_xticks(places, [f"M = {m:g}" if m else "GVEM" for m in wide.columns])
            axis.set_xlim(-0.6, len(places) - 0.4)
            axis.margins(y=0.1)
        _finish_panels(axes, len(panels), n_columns, "Bound")
        yield f"elbo{suffix}", figure


def _overview_page(study: Study, cells: list[Any], analysis: str) -> Figure:
    titles, rows = (
        method_titles(study.config),
        pd.concat([cell.assign(row=n) for n, (_, cell) in enumerate(cells)]),
    )
    slopes = "a_nonzero" if analysis == "exploratory" else "a"
    columns = [
        ("bias", slopes, "Slope bias"),
        ("rmse", slopes, "Slope RMSE"),
        ("bias", "corr", "Correlation bias"),
    ]
    columns = [
        column for column in [*columns, ("seconds", "b", "CPU seconds a fit")] if column[1] in set(rows["parameter"])
    ]
    legend = {name: Line2D([], [], linestyle="", markersize=5, **point(n)) for n, name in enumerate(titles.values())}
    note = f"Means over non-zero slopes and over correlations, ± 2 Monte Carlo errors.\n{_counts_note(study, rows)}"
    title, height = f"All methods at a glance: {analysis}", max(1.6, 0.34 * len(cells))
    figure, axes = page(title, note, (1, len(columns)), height, legend, 1.95, sharey=True)
    for axis, (metric, block, heading) in zip(axes, columns, strict=True):
        for position, label in enumerate(titles):
            own = rows[(rows["method"] == label) & (rows["parameter"] == block)]
            y = own["row"] + 0.7 * ((position + 0.5) / len(titles) - 0.5)
            axis.errorbar(
                own[metric],
                y,
                xerr=2 * own[f"{metric}_mcse"].fillna(0),
                linestyle="",
                markersize=3.2,
                linewidth=0.7,
                **point(position),
            )
        for row in range(0, len(cells), 2):
            axis.axhspan(row - 0.5, row + 0.5, color="#F3F3F3", zorder=0, linewidth=0)
        axis.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.tick_params(axis="x", labelsize=7)
        if metric != "seconds" and rows.loc[rows["parameter"] == block, metric].abs().max() > RUNAWAY:
            compress(axis, "x")
            axis.set_xlabel(_LOG_NOTE, fontsize=7, labelpad=1)
        if metric == "bias":
            axis.axvline(0, color="#555555", linewidth=0.7, linestyle="--")
        elif metric == "rmse":
            axis.set_xlim(left=0)
        else:
            axis.set_xscale("log")
            axis.xaxis.set_major_locator(
                LogLocator(subs=(1,) if rows[metric].max() > 30 * rows[metric].min() else (1, 3), numticks=6)
            )
            axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.xaxis.set_minor_locator(NullLocator())
        axis.set_title(heading)
        axis.grid(axis="x")
        axis.tick_params(axis="y", length=0)
    axes[0].set_yticks(range(len(cells)), ["N {}, K {}, J {}, {}, {}".format(*key) for key, _ in cells], fontsize=7)
    axes[0].set_ylim(len(cells) - 0.5, -0.5)
    return figure


def overview_figures(study: Study, summary: pd.DataFrame) -> Iterator[Named]:
    """Yield, for each analysis, one figure of every method's bias, RMSE and time in every cell."""
    for analysis, rows in summary.groupby("analysis", sort=False):
        for suffix, cells in _pages(list(rows.groupby(DESIGN_KEYS, sort=False)), _MOST_ROWS):
            yield f"overview-{analysis}{suffix}", _overview_page(study, cells, analysis)


@house_style()
def draw_figures(study: Study) -> None:
    """Write all of a study's figures under figures/."""
    summary, settings = read_table(study.folder, "summary"), study.config.figures
    sources = [box_figures(study, summary), elbo_figures(study, read_table(study.folder, "elbo"))]
    for source in [*sources, *([overview_figures(study, summary)] if settings.overview else [])]:
        for name, figure in source:
            save_figure(figure, study.folder / "figures" / name, settings.dpi)
