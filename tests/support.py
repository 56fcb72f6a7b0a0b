"""Data, and truth by brute force, for the tests."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, logsumexp

from iwgvem.fitting.responses import as_responses
from iwgvem.fitting.specification import specify
from iwgvem.model.parameters import Parameters
from iwgvem.model.simulate import draw_correlations, draw_responses, make_pattern

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
REAL = Path(os.environ.get("IWGVEM_REFERENCE", ROOT.parent / "shared" / "reference"))


def folder_of(name):
    folder = DATA / name if name.startswith("k") else REAL / name
    if not folder.exists():
        pytest.skip(f"the real data set {name} is not part of the project; set IWGVEM_REFERENCE")
    return folder


def data_set(name):
    return pd.read_csv(folder_of(name) / "responses.csv"), pd.read_csv(folder_of(name) / "pattern.csv")


def reference(path):
    content = json.loads(path.read_text())
    return {key: np.array(value, float) if isinstance(value, list) else value for key, value in content.items()}


def simulate(n_persons=300, n_items=12, n_factors=2, structure="between", seed=0, missing=0.0, corr=(0.2, 0.4)):
    rng = np.random.default_rng(seed)
    pattern = make_pattern(n_items, n_factors, structure)
    a, b = pattern * rng.uniform(1, 2, pattern.shape), rng.normal(0, 0.8, n_items)
    truth = Parameters(a, b, draw_correlations(n_factors, *corr, rng))
    return draw_responses(truth, n_persons, rng, missing).astype(float), pattern, truth


def echoed_test():
    """Two halves that agree more with each other than within themselves: no correlation below 1 fits."""
    half = simulate(400, 8, 1)[0]
    flips = np.random.default_rng(1).random(half.shape) < 0.15
    return np.hstack([half, np.where(flips, 1 - half, half)]), "First = 1-8; Echo = 9-16"


def problem_of(responses, pattern=None, n_factors=None):
    return specify(as_responses(responses), pattern, n_factors, drop_constant=False)[0]


def parameters_of(fit):
    return Parameters(fit.a.to_numpy(), fit.b.to_numpy(), fit.corr.to_numpy())


def grid_posterior(responses, parameters, points=61):
    """Return the nodes (G, K) of an even grid, and each person's log joint mass at them (N, G)."""
    z = np.array(list(itertools.product(np.linspace(-7, 7, points), repeat=len(parameters.corr))))
    prior = -(z**2).sum(axis=1) / 2
    theta = z @ np.linalg.cholesky(parameters.corr).T
    logit, y = theta @ parameters.a.T - parameters.b, np.asarray(responses, float)
    return theta, (y == 1) @ log_expit(logit).T + (y == 0) @ log_expit(-logit).T + prior - logsumexp(prior)


def grid_loglik(responses, parameters, points=61):
    return logsumexp(grid_posterior(responses, parameters, points)[1], axis=1).sum()


def central_differences(function, x, step):
    return np.array([(function(x + step * unit) - function(x - step * unit)) / (2 * step) for unit in np.eye(len(x))])
