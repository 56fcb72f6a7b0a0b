"""A method and a data generator of one's own, which own-method.yaml names."""

import numpy as np

import iwgvem


def stretched_gvem(responses, pattern, n_factors, seed, stretch=1.1):
    """Undo GVEM's shrinkage crudely, by multiplying its slopes.

    `responses` is persons × items with NaN for missing. `pattern` is items × factors, or None in an
    exploratory cell. Return a, b and corr, and if you have them status, se_a, se_b and se_corr.
    """
    fit = iwgvem.fit(responses, pattern, n_factors=n_factors if pattern is None else None, method="gvem", seed=seed)
    return {"a": fit.a * stretch, "b": fit.b, "corr": fit.corr, "status": fit.status}


def skewed_abilities(n_persons, n_factors, n_items, structure, correlation, rng, shape=4.0):
    """Make a between-item test whose abilities are gamma-distributed. Take all randomness from `rng`."""
    corr = np.full((n_factors, n_factors), {"low": 0.2, "high": 0.6}[correlation])
    np.fill_diagonal(corr, 1)
    pattern = np.eye(n_factors)[np.arange(n_items) % n_factors]
    a, b = pattern * rng.uniform(1, 2, pattern.shape), rng.normal(size=n_items)
    theta = (rng.gamma(shape, size=(n_persons, n_factors)) - shape) / np.sqrt(shape) @ np.linalg.cholesky(corr).T
    responses = rng.logistic(size=(n_persons, n_items)) < theta @ a.T - b
    return {"responses": responses, "a": a, "b": b, "corr": corr}
