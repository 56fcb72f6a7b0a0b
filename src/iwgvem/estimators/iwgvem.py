"""Importance-weighted GVEM: Algorithm 1 of Ma, Ouyang, Wang and Xu (2024), as printed and with true Adam."""

import time
from collections.abc import Callable

import numpy as np

from iwgvem import progress
from iwgvem.estimators import gvem
from iwgvem.estimators.base import Estimate
from iwgvem.estimators.diagnostics import degenerate_factors, runaway_slopes
from iwgvem.estimators.options import IwgvemOptions
from iwgvem.model.importance import Bound, DrawSource, importance_bounds, random_draws
from iwgvem.model.parameters import Gaussians, Parameters, is_positive_definite, to_correlation
from iwgvem.model.problem import Problem

# Separate streams of draws: for the gradients, for choosing the rate, and for the reported bound.
_ASCENT, _SELECTION, _EVALUATION = range(3)
# The printed second moment grows without end. Its step is long zero by this size.
_LARGEST_MOMENT = 1e200


class Ascent:
    """Adam at one learning rate."""

    def __init__(self, start: Parameters, rate: float, options: IwgvemOptions, as_printed: bool) -> None:
        self.parameters, self.rate = start, rate
        self.history: list[float] = []
        self.converged, self.lost = False, False
        self._options, self._as_printed = options, as_printed
        self._moments = [(np.zeros_like(block), np.zeros_like(block)) for block in start.blocks()]

    def gradients(self, bound: Bound) -> list[np.ndarray]:
        """Return the directions for a, b and Σ, as means over persons."""
        corr, n_persons = self.parameters.corr, len(bound.by_person)
        if self._as_printed:
            # This is the gradient for Σ⁻¹. The paper and its code add it to Σ all the same.
            for_corr = (n_persons * corr - bound.second_moment) / 2
        else:
            for_corr = 2 * bound.covariance_gradient(corr) * (1 - np.eye(len(corr)))
        return [total / n_persons for total in (bound.a_gradient, bound.b_gradient, for_corr)]

    def _direction(self, block: int, gradient: np.ndarray) -> np.ndarray:
        beta1, beta2, t = self._options.beta1, self._options.beta2, len(self.history)
        first, second = self._moments[block]
        running = beta1 * first + (1 - beta1) * gradient, beta2 * second + (1 - beta2) * gradient**2
        corrected = running[0] / (1 - beta1**t), running[1] / (1 - beta2**t)
        # As printed, the corrected moments overwrite the running ones, so the correction compounds.
        first, second = corrected if self._as_printed else running
        self._moments[block] = first.clip(-_LARGEST_MOMENT, _LARGEST_MOMENT), second.clip(0, _LARGEST_MOMENT)
        return corrected[0] / (np.sqrt(corrected[1]) + self._options.epsilon)

    def advance(self, bound: Bound) -> None:
        """Take one step, given the bound at the current parameters."""
        self.history.append(bound.value)
        old = self.parameters
        a, b, corr = (self._direction(block, gradient) for block, gradient in enumerate(self.gradients(bound)))
        covariance = old.corr + self.rate * self._options.corr_rate_ratio * corr
        if not (np.isfinite(bound.value) and is_positive_definite(covariance)):
            self.lost = True
            return
        self.parameters = Parameters(old.a + self.rate * a, old.b + self.rate * b, to_correlation(covariance))
        self.converged = max(self.parameters.distances(old)) <= self._options.tolerance


def ascend(
    problem: Problem,
    ascents: list[Ascent],
    proposals: Gaussians,
    draws_at: Callable[[int], DrawSource],
    max_iter: int,
) -> None:
    """Advance all learning rates side by side, so that they share each iteration's draws."""
    for iteration in range(max_iter):
        active = [ascent for ascent in ascents if not (ascent.converged or ascent.lost)]
        if not active:
            return
        progress.report(f"Importance-weighted iteration {iteration + 1}")
        points = [ascent.parameters for ascent in active]
        bounds = importance_bounds(problem.signs, problem.free, points, proposals, draws_at(iteration))
        for ascent, bound in zip(active, bounds, strict=True):
            ascent.advance(bound)


def _estimate(problem: Problem, options: IwgvemOptions, seed: int, as_printed: bool) -> Estimate:
    began = time.process_time()
    start = gvem.solve(problem, options.gvem_tolerance, options.gvem_max_iter)
    if problem.exploratory:
        start = start.rotated(options.rotation)
    start_seconds = time.process_time() - began

    def draws(stream: int, iteration: int = 0) -> DrawSource:
        return random_draws((seed, stream, iteration), options.S, options.M, problem.n_factors)

    def values(points: list[Parameters], stream: int) -> list[float]:
        bounds = importance_bounds(problem.signs, problem.free, points, start.posteriors, draws(stream), False)
        return [bound.value for bound in bounds]

    ascents = [Ascent(start.parameters, rate, options, as_printed) for rate in options.learning_rates]
    max_iter = options.max_iter or (50 if problem.exploratory else 10)
    ascend(problem, ascents, start.posteriors, lambda iteration: draws(_ASCENT, iteration), max_iter)

    # The proposals stay GVEM's, so a degenerate start taints the result even if the steps leave it.
    reasons = degenerate_factors(problem, start.parameters)
    if finishers := [ascent for ascent in ascents if not ascent.lost]:
        best = finishers[int(np.nanargmax(values([ascent.parameters for ascent in finishers], _SELECTION)))]
    else:
        best = Ascent(start.parameters, 0.0, options, as_printed)
        reasons.append("Every learning rate left the correlations not positive definite: these are GVEM's estimates.")
    details = {
        "elbo": start.history[-1],
        "iw_elbo": values([best.parameters], _EVALUATION)[0],
        "learning_rate": best.rate,
    }
    result = Estimate(
        best.parameters,
        "converged" if best.converged and start.converged else "max_iter",
        best.history,
        details=details,
        start_seconds=start_seconds,
    )
    reasons = reasons or degenerate_factors(problem, best.parameters)
    return result.at_boundary(reasons + runaway_slopes(problem, best.parameters))


def estimate_as_printed(problem: Problem, options: IwgvemOptions, seed: int) -> Estimate:
    """Fit by Algorithm 1 as the paper prints it and as its authors' code runs it."""
    return _estimate(problem, options, seed, as_printed=True)


def estimate_with_adam(problem: Problem, options: IwgvemOptions, seed: int) -> Estimate:
    """Fit by Algorithm 1 with Kingma and Ba's Adam and the true gradient for the correlations."""
    return _estimate(problem, options, seed, as_printed=False)
