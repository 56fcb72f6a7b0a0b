"""Persons' scores at given parameters."""

import numpy as np

from iwgvem.kernels.blocks import map_blocks
from iwgvem.kernels.importance import moment_pass, resample_pass
from iwgvem.model.importance import kernel_model, kernel_persons
from iwgvem.model.parameters import Parameters
from iwgvem.model.posterior import approximate, turned
from iwgvem.model.quadrature import base_draws, normal_rule


def _draws(n_factors: int) -> int:
    return base_draws(n_factors) * (4 if n_factors <= 2 else 16)


def posterior_scores(signs: np.ndarray, free: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Return posterior means and SDs, each (N, K). Equal response patterns get equal scores."""
    proposals, model = approximate(signs, free, parameters), kernel_model(parameters, free)
    rule = normal_rule(_draws(free.shape[1]), free.shape[1])

    def work(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        mean, covariance, _ = moment_pass(model, kernel_persons(signs, proposals, rows), rule)
        return mean, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))

    means, sds = (np.concatenate(part) for part in zip(*map_blocks(work, len(signs)), strict=True))
    silent = ~signs.any(axis=1)
    means[silent], sds[silent] = 0.0, 1.0
    return means, sds


def plausible_values(signs: np.ndarray, free: np.ndarray, parameters: Parameters, count: int, seed: int) -> np.ndarray:
    """Draw (N, count, K) values from the posteriors, by resampling weighted points."""
    proposals, model = turned(approximate(signs, free, parameters), (seed, 0)), kernel_model(parameters, free)
    rule = normal_rule(max(2048, _draws(free.shape[1])), free.shape[1])

    def work(rows: slice) -> np.ndarray:
        uniforms = np.random.default_rng([seed, 1, rows.start]).random((rows.stop - rows.start, count))
        return resample_pass(model, kernel_persons(signs, proposals, rows), rule, uniforms)

    return np.concatenate(list(map_blocks(work, len(signs))))


def empirical_reliability(means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Return each factor's var(mean) / (var(mean) + mean(SD²)), from scores (N, K)."""
    spread = means.var(axis=0, ddof=1)
    return spread / (spread + (sds**2).mean(axis=0))
