"""The marginal log-likelihood and its observed information."""

from dataclasses import dataclass

import numpy as np

from iwgvem import progress
from iwgvem.kernels.blocks import sum_blocks
from iwgvem.kernels.information import information_pass
from iwgvem.model.importance import Bound, importance_bounds, kernel_model, kernel_persons
from iwgvem.model.parameters import Gaussians, Parameters
from iwgvem.model.posterior import approximate, turned
from iwgvem.model.quadrature import base_draws, normal_rule

_TARGET_ERROR = 0.05
_MOST_DRAWS = 8192
# Draws × responses in one pass: some 15 CPU seconds.
_MOST_WORK = 2e10


@dataclass(frozen=True)
class LogLikelihood:
    """A log-likelihood with its Monte Carlo standard error."""

    value: float
    error: float


def evaluate(
    signs: np.ndarray,
    free: np.ndarray,
    points: list[Parameters],
    proposals: Gaussians,
    n_draws: int,
    variant: int = 0,
    with_gradient: bool = True,
) -> list[Bound]:
    """Evaluate the log-likelihood at each point by one quasi-Monte Carlo rule."""
    rule = normal_rule(n_draws, free.shape[1], variant)
    return importance_bounds(signs, free, points, proposals, lambda rows: rule, with_gradient)


def log_likelihood(signs: np.ndarray, free: np.ndarray, parameters: Parameters, seed: int) -> LogLikelihood:
    """Estimate the log-likelihood, quadrupling the draws until its error is small or the work is too great.

    The error has two parts: the scatter of two independent replicates, and the rule's bias, taken as
    a third of the change since the last size, as it would be if it fell like 1 / draws.
    """
    n_draws, n_responses = base_draws(free.shape[1]), np.count_nonzero(signs)
    proposals = approximate(signs, free, parameters)

    def replicate(variant: int) -> np.ndarray:
        rotated = turned(proposals, (seed, n_draws, variant))
        return evaluate(signs, free, [parameters], rotated, n_draws, variant, with_gradient=False)[0].by_person

    value = replicate(1).sum()
    while True:
        n_draws *= 4
        progress.report(f"Log-likelihood with {n_draws} draws")
        first, second = replicate(1), replicate(2)
        coarser, value = value, (first + second).sum() / 2
        error = np.hypot(np.linalg.norm(first - second) / 2, (value - coarser) / 3)
        if error <= _TARGET_ERROR or n_draws >= _MOST_DRAWS or 4 * n_draws * n_responses > _MOST_WORK:
            return LogLikelihood(float(value), float(error))


def observed_information(
    signs: np.ndarray, free: np.ndarray, parameters: Parameters, proposals: Gaussians, n_draws: int
) -> np.ndarray:
    """Return minus the log-likelihood's Hessian (P, P), in the order of `flatten`."""
    model, rule = kernel_model(parameters, free), normal_rule(n_draws, free.shape[1])
    precision = np.linalg.inv(parameters.corr)

    def work(rows: slice) -> tuple[np.ndarray]:
        return (information_pass(model, kernel_persons(signs, proposals, rows), rule, precision.astype(np.float32)),)

    (information,) = sum_blocks(work, len(signs))
    information += np.tril(information, -1).T

    # With S = Σ_i E[θθ'] and symmetric unit matrices E and F: tr(E Σ⁻¹ F (Σ⁻¹ S Σ⁻¹ − N Σ⁻¹ / 2)).
    rows, columns = np.tril_indices(free.shape[1], -1)
    if len(rows):
        moment = evaluate(signs, free, [parameters], proposals, n_draws)[0].second_moment
        inner = precision @ moment @ precision - len(signs) * precision / 2
        ends = ((rows, columns), (columns, rows))
        information[-len(rows) :, -len(rows) :] += sum(
            precision[np.ix_(k, m)] * inner[np.ix_(other_k, other_m)] for k, other_k in ends for m, other_m in ends
        )
    return information
