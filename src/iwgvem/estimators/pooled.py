"""`iwml` with an empirical Bayes prior on the slopes, reported at the posterior mean."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from iwgvem.errors import InputError
from iwgvem.estimators.base import Estimate
from iwgvem.estimators.climb import Climb, SlopePrior
from iwgvem.estimators.iwml import MOST_PARAMETERS, conclude, with_standard_errors
from iwgvem.estimators.options import IwmlOptions
from iwgvem.model.likelihood import evaluate
from iwgvem.model.parameters import Parameters, flatten, is_positive_definite, unflatten
from iwgvem.model.problem import Problem, count_parameters
from iwgvem.model.quadrature import base_draws

_MOST_PRIOR_UPDATES = 6
_PROBES = 16


def _keyed_signs(free: np.ndarray, a: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Give each free slope its item's direction, unless it is two standard errors the other way."""
    by_item = np.broadcast_to(a.sum(axis=1, keepdims=True), a.shape)[free]
    return np.where(np.where(np.abs(a[free]) > 2 * errors, a[free], by_item) < 0, -1.0, 1.0)


def _better_prior(problem: Problem, climb: Climb) -> SlopePrior:
    """Maximise the marginal likelihood of the prior's precision, by Laplace's method about the present mode."""
    prior, information = climb.prior, climb.information()
    try:
        shares, basis = eigh(prior.projection(len(information)), information)
    except np.linalg.LinAlgError:
        # The slopes are too loosely held for a mode to exist.
        return replace(prior, precision=4 * prior.precision)
    count = len(prior.signs)
    pulls = basis.T @ information @ flatten(climb.parameters, problem.free)
    # In this basis the information at another precision is diagonal.
    candidates = prior.precision * np.geomspace(1 / 8, 32, 161)
    diagonals = 1 + np.outer(candidates - prior.precision, shares)
    regular = (diagonals > 0.05).all(axis=1)
    candidates, diagonals = candidates[regular], diagonals[regular]
    # n − 1 deviations, less 1 for a prior ∝ SD that keeps the SD off zero (Chung and others 2013).
    evidence = (count - 2) * np.log(candidates) + (pulls**2 / diagonals - np.log(diagonals)).sum(axis=1)
    errors = np.linalg.norm(basis[:count], axis=1)
    return SlopePrior(_keyed_signs(problem.free, climb.parameters.a, errors), float(candidates[evidence.argmax()]))


def _posterior_mean(problem: Problem, climb: Climb, covariance: np.ndarray, seed: int) -> Parameters:
    """Move from the mode to the mean, to second order: by V E[g(mode + v) − g(mode)] with v ~ N(0, V).

    A slope's likelihood falls more slowly upwards than downwards, so the mode alone is too low.
    """
    mode, free = flatten(climb.parameters, problem.free), problem.free
    flips = np.random.default_rng([seed, 1]).choice([-1.0, 1.0], (_PROBES, len(mode)))
    probes = flips @ np.linalg.cholesky(covariance).T
    for length in (0.5, 0.25, 0.125):
        points = [unflatten(mode + length * probe, free) for probe in (0 * mode, *probes, *-probes)]
        if not all(is_positive_definite(point.corr) for point in points):
            continue
        bounds = evaluate(problem.signs, free, points, climb.proposals, base_draws(problem.n_factors))
        gradients = np.array(
            [
                flatten(
                    Parameters(bound.a_gradient, bound.b_gradient, 2 * bound.covariance_gradient(point.corr)),
                    free,
                )
                for bound, point in zip(bounds, points, strict=True)
            ]
        )
        shift = covariance @ (gradients[1:].mean(axis=0) - gradients[0]) / length**2
        # The expansion holds only within about a standard deviation.
        sd = np.sqrt(covariance.diagonal())
        mean = unflatten(mode + shift.clip(-sd, sd), free)
        if is_positive_definite(mean.corr):
            return mean
    return climb.parameters


def _estimate_exploratory(problem: Problem, options: IwmlOptions, climb: Climb) -> Estimate:
    """Shrink towards zero with the slopes' own mean square as the variance: no rotation changes that prior."""
    for _ in range(2):
        climb.prior = replace(climb.prior, precision=float(1 / np.mean(climb.parameters.a**2)))
        climb.settle()
    result = conclude(problem, options, climb)
    return replace(result, details=result.details | {"prior_mean": 0.0, "prior_sd": climb.prior.precision**-0.5})


def estimate(problem: Problem, options: IwmlOptions, seed: int) -> Estimate:
    """Fit with a normal prior on the keyed slopes, whose mean and variance come from the same data."""
    if not problem.exploratory and count_parameters(problem.free, exploratory=False) > MOST_PARAMETERS:
        raise InputError(f"iwml-pooled fits at most {MOST_PARAMETERS} parameters. Use method iwml.")
    climb = Climb(problem, options, seed)
    if problem.exploratory:
        return _estimate_exploratory(problem, options, climb)

    a = climb.parameters.a
    climb.prior = SlopePrior(_keyed_signs(problem.free, a, np.array(np.inf)), float(4 / np.mean(a[problem.free] ** 2)))
    climb.settle()
    for _ in range(_MOST_PRIOR_UPDATES):
        old, climb.prior = climb.prior, _better_prior(problem, climb)
        climb.settle()
        if np.array_equal(old.signs, climb.prior.signs) and abs(np.log(climb.prior.precision / old.precision)) < 0.3:
            break

    result, covariance = with_standard_errors(problem, conclude(problem, options, climb), climb)
    parameters = result.parameters
    if covariance is not None and result.status != "boundary":
        parameters = _posterior_mean(problem, climb, covariance, seed)
    prior = {
        "prior_mean": float(np.mean(climb.prior.signs * parameters.a[problem.free])),
        "prior_sd": climb.prior.precision**-0.5,
    }
    errors = result.standard_errors if options.standard_errors else None
    return replace(result, parameters=parameters, standard_errors=errors, details=result.details | prior)
