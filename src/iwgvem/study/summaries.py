"""One cell's replications reduced to means, quantiles and paired differences, with Monte Carlo errors."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

STATUSES = ("converged", "max_iter", "boundary", "failed")
# The whiskers, box and median of the figures.
PERCENTILES = (5, 25, 50, 75, 95)
CONTRAST_COLUMNS = ["method", "baseline", "parameter", "n", "abs_bias", "abs_bias_mcse", "rmse", "rmse_mcse"]


def mean_and_error(name: str, values: Any) -> dict[str, float]:
    """Return the mean of the values that exist, and its Monte Carlo standard error."""
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return {name: values.mean() if len(values) else np.nan, f"{name}_mcse": error}


def summarise_cell(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a row for each method and block. `n` counts the fits in the means: all that did not fail."""
    summary = []
    for (method, parameter), group in rows.groupby(["method", "parameter"], sort=False):
        statuses = group["status"].to_numpy()
        row = {"method": method, "parameter": parameter, "n": int((statuses != "failed").sum())}
        row |= {f"n_{status}": int((statuses == status).sum()) for status in STATUSES}
        for name in ("bias", "rmse", "coverage", "seconds", "total_seconds", "step_seconds", "iterations"):
            row |= mean_and_error(name, group[name])
        row["n_coverage"] = group["coverage"].count()
        for name in ("bias", "rmse"):
            values = np.nanpercentile(group[name], PERCENTILES) if row["n"] else [np.nan] * len(PERCENTILES)
            row |= {f"{name}_p{level:02}": value for level, value in zip(PERCENTILES, values, strict=True)}
        summary.append(row)
    return summary


def contrast_cell(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Return, for each pair of methods and each block, method − baseline on the replications that both fitted."""
    contrasts = []
    for parameter, block in rows.groupby("parameter", sort=False):
        # Each method's rows list the same replications in the same order.
        scores = {method: group[["bias", "rmse"]].to_numpy() for method, group in block.groupby("method", sort=False)}
        for baseline, method in combinations(scores, 2):
            both = ~np.isnan(scores[method][:, 0] + scores[baseline][:, 0])
            (bias, rmse), (base_bias, base_rmse) = scores[method][both].T, scores[baseline][both].T
            # The mean of these is |mean bias| − |mean baseline bias|.
            sizes = bias * np.sign(bias.sum()) - base_bias * np.sign(base_bias.sum())
            row = {"method": method, "baseline": baseline, "parameter": parameter, "n": int(both.sum())}
            contrasts.append(row | mean_and_error("abs_bias", sizes) | mean_and_error("rmse", rmse - base_rmse))
    return contrasts
