"""One fit's bias, RMSE and coverage in each block of parameters."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from iwgvem.model.parameters import Parameters
from iwgvem.study.config import Scoring
from iwgvem.study.store import Outcome, Replication

_Z95 = 1.959964


def match_factors(estimate: np.ndarray, truth: np.ndarray, exploratory: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the column order (K,) and signs (K,) that bring slopes (J, K) closest to the truth.

    Confirmatory columns keep their order.
    """
    agreement = truth.T @ estimate
    columns = np.arange(len(agreement))
    order = linear_sum_assignment(np.abs(agreement), maximize=True)[1] if exploratory else columns
    return order, np.where(agreement[columns, order] < 0, -1, 1)


def _selections(replication: Replication, exploratory: bool, scoring: Scoring) -> dict[str, tuple[str, np.ndarray]]:
    """Return, for each reported block, the parameter array that it reads and a mask of the entries that count."""
    truth, n_factors = replication.truth, len(replication.truth.corr)
    every_slope = exploratory or scoring.slopes == "all"
    selections = {"a": ("a", replication.pattern | every_slope)}
    if every_slope:
        selections["a_nonzero"] = ("a", truth.a != 0)
    selections["b"] = ("b", np.ones(len(truth.b), bool))
    pairs = np.tri(n_factors, k=-1, dtype=bool)
    if scoring.correlation_pairs is not None:
        pairs[:] = False
        for pair in scoring.correlation_pairs:
            if max(pair) <= n_factors:
                pairs[max(pair) - 1, min(pair) - 1] = True
    if pairs.any():
        selections["corr"] = ("corr", pairs)
    return selections


def score(
    replication: Replication, outcome: Outcome, exploratory: bool, scoring: Scoring
) -> dict[str, tuple[float, ...]]:
    """Return (bias, RMSE, coverage of 95% intervals) by block, with NaN for what the fit lacks."""
    selections = _selections(replication, exploratory, scoring)
    if outcome.estimate is None:
        return dict.fromkeys(selections, (np.nan,) * 3)
    order, signs = match_factors(outcome.estimate.a, replication.truth.a, exploratory)
    estimate = outcome.estimate.reordered(order, signs)
    errors: Parameters | None = outcome.errors and outcome.errors.reordered(order, np.ones_like(signs))
    scores: dict[str, tuple[float, ...]] = {}
    for name, (block, counted) in selections.items():
        gaps = (getattr(estimate, block) - getattr(replication.truth, block))[counted]
        coverage = np.nan
        if errors and (known := np.isfinite(se := getattr(errors, block)[counted])).any():
            coverage = np.mean(np.abs(gaps[known]) <= _Z95 * se[known])
        scores[name] = (gaps.mean(), np.sqrt(gaps @ gaps / len(gaps)), coverage)
    return scores
