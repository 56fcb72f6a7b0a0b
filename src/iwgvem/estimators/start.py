"""Starting values, from the proportions correct and the leading axes of the responses."""

import numpy as np
from scipy.linalg import eigh

from iwgvem.kernels.blocks import sum_blocks
from iwgvem.model.parameters import Parameters
from iwgvem.model.problem import Problem, count_answers


def _leading_loadings(signs: np.ndarray, count: int) -> np.ndarray:
    """Return the first principal components' loadings (J, count) on the standardised items."""
    answered, right = count_answers(signs)
    centre = (2 * right / answered - 1).astype(np.float32)

    def work(rows: slice) -> tuple[np.ndarray]:
        centred = (signs[rows] - centre) * (signs[rows] != 0)
        return (centred.T @ centred,)

    products = sum_blocks(work, len(signs))[0].astype(float)
    norms = np.sqrt(products.diagonal())
    size = len(norms)
    values, vectors = eigh(products / np.outer(norms, norms), subset_by_index=(size - count, size - 1))
    return vectors * np.where(vectors.sum(axis=0) < 0, -1, 1) * np.sqrt(np.maximum(values, 0.01))


def starting_values(problem: Problem) -> Parameters:
    """Return a start with uncorrelated factors, in which reverse-keyed items already have their sign."""
    answered, right = count_answers(problem.signs)
    if problem.exploratory:
        a = 2 * _leading_loadings(problem.signs, problem.n_factors)
    else:
        a = np.zeros(problem.free.shape)
        for k, members in enumerate(problem.free.T):
            a[members, k] = 2 * _leading_loadings(problem.signs[:, members], 1)[:, 0]
        a /= np.sqrt(problem.free.sum(axis=1, keepdims=True))
    return Parameters(a, 1.3 * np.log((answered - right) / right), np.eye(problem.n_factors))
