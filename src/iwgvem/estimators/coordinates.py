"""The vector that the likelihood's optimiser moves: free slopes, b, and a Cholesky factor for Σ."""

import numpy as np
from scipy.special import expit

from iwgvem.model.importance import Bound
from iwgvem.model.parameters import Parameters, to_correlation
from iwgvem.model.problem import Problem, count_answers

# At this size a factor shares over 99% of its variance with others, which counts as singular.
_LARGEST_CHOLESKY_ENTRY = 12.0
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


class Coordinates:
    """Σ is R R' rescaled to unit diagonal, for a lower-triangular R with unit diagonal. Exploratory: Σ = I."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._answered = problem, count_answers(problem.signs)[0]
        self._pairs = np.tril_indices(0 if problem.exploratory else problem.n_factors, -1)
        n_slopes = int(problem.free.sum())
        self.slopes, self._b = slice(n_slopes), slice(n_slopes, n_slopes + len(problem.free))
        self._corr = slice(self._b.stop, None)

    def _root(self, vector: np.ndarray) -> np.ndarray:
        root = np.eye(self._problem.n_factors)
        root[self._pairs] = vector[self._corr]
        return root

    def pack(self, parameters: Parameters) -> np.ndarray:
        """Return the vector for these parameters."""
        root = np.linalg.cholesky(parameters.corr)
        lower = (root / root.diagonal()[:, None])[self._pairs]
        return np.concatenate([parameters.a[self._problem.free], parameters.b, lower])

    def unpack(self, vector: np.ndarray) -> Parameters:
        """Return the parameters at this vector."""
        a, root = np.zeros(self._problem.free.shape), self._root(vector)
        a[self._problem.free] = vector[self.slopes]
        return Parameters(a, vector[self._b].copy(), to_correlation(root @ root.T))

    def gradient(self, vector: np.ndarray, bound: Bound) -> np.ndarray:
        """Carry a bound's gradient over to the vector, by the chain rule."""
        root = self._root(vector)
        lengths = np.linalg.norm(root, axis=1, keepdims=True)
        unit = root / lengths
        for_unit = 2 * bound.covariance_gradient(unit @ unit.T) @ unit
        for_root = (for_unit - unit * (for_unit * unit).sum(axis=1, keepdims=True)) / lengths
        return np.concatenate([bound.a_gradient[self._problem.free], bound.b_gradient, for_root[self._pairs]])

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        """Approximate the diagonal of the complete-data information, for scaling the optimiser's steps."""
        parameters = self.unpack(vector)
        covariance = parameters.a @ parameters.corr
        sd = np.sqrt((covariance * parameters.a).sum(axis=1) + 1e-12)[:, None]
        probability = expit(sd * _NODES - parameters.b[:, None])
        spread = self._answered[:, None] * probability * (1 - probability) * _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        for_b, explained = spread.sum(axis=1), (covariance / sd) ** 2
        for_a = for_b[:, None] * (1 - explained) + (spread @ _NODES**2)[:, None] * explained
        for_root = self._problem.n_persons / (self._root(vector) ** 2).sum(axis=1)[self._pairs[0]]
        return np.maximum(np.concatenate([for_a[self._problem.free], for_b, for_root]), 0.05)

    def limits(self, vector: np.ndarray, max_slope: float) -> np.ndarray:
        """Return the largest size that each entry may ever take."""
        limits = np.full(len(vector), np.inf)
        limits[self.slopes], limits[self._corr] = max_slope, _LARGEST_CHOLESKY_ENTRY
        return limits

    def reach(self, vector: np.ndarray) -> np.ndarray:
        """Return how far each entry may move before the proposals must be fitted again."""
        reach = 0.5 + 0.4 * np.abs(vector)
        reach[self._corr] = 0.2 + 0.25 * np.abs(vector[self._corr])
        return reach

    def rotation_pull(self, vector: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the gradient of a quadratic penalty on the part of an exploratory step that rotates the axes.

        The likelihood is flat that way, so without it Monte Carlo noise would turn the axes freely.
        """
        pull = np.zeros_like(step)
        if self._problem.exploratory:
            a = vector[self.slopes].reshape(self._problem.free.shape)
            turn = a.T @ step[self.slopes].reshape(a.shape)
            values, axes = np.linalg.eigh(a.T @ a)
            angles = axes @ (axes.T @ (turn - turn.T) @ axes / (values + values[:, None] + 1e-6)) @ axes.T
            pull[self.slopes] = 0.05 * self._answered.mean() * (a @ angles).ravel()
        return pull
