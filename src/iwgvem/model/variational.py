"""The Jaakkola–Jordan bound on the likelihood: GVEM's sweep over persons and its M-step."""

from dataclasses import dataclass

import numpy as np

from iwgvem.kernels.arrays import sparse_rows
from iwgvem.kernels.blocks import sum_blocks
from iwgvem.kernels.gvem import sweep, tile
from iwgvem.kernels.lanes import WIDTH64
from iwgvem.model.parameters import Gaussians, Parameters, to_correlation


@dataclass(frozen=True)
class Step:
    """The `elbo` at a state's parameters, and the `state` after one iteration from it."""

    elbo: float
    state: np.ndarray


class VariationalMap:
    """GVEM's iteration as a map on one flat vector, which lets it be extrapolated.

    With t = (θ, 1), the vector holds the items' (a, −b), then the population's E[t t'], then each
    person's. The population's mean and scale float freely (parameter expansion): the fixed point is
    the same and comes sooner. `parameters` and `posteriors` put them back at 0 and 1.
    """

    def __init__(self, signs: np.ndarray, free: np.ndarray, orthogonal: bool) -> None:
        self._n_persons, self._tiles, self._orthogonal = len(signs), tile(signs), orthogonal
        self._free = np.column_stack([free, np.ones(len(free), bool)])
        size = self._free.shape[1]
        self._rows, self._columns = np.tril_indices(size)
        self._unpack = np.empty((size, size), int)
        self._unpack[self._rows, self._columns] = self._unpack[self._columns, self._rows] = range(len(self._rows))
        self._free_terms = self._free[:, self._rows] & self._free[:, self._columns]
        self._terms = sparse_rows(self._free_terms, self._free_terms)
        self._weights = sparse_rows(self._free, self._free)
        self._fixed_terms = ((self._rows == self._columns) & ~self._free_terms).astype(float)
        self.n_shared = self._free.size + len(self._rows)

    def _parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            state[: self._free.size].reshape(self._free.shape),
            state[self._free.size : self.n_shared],
            state[self.n_shared :].reshape(len(self._tiles), -1, WIDTH64),
        )

    def start(self, parameters: Parameters) -> np.ndarray:
        """Return the state with these parameters and every person at the prior."""
        state = np.empty(self.n_shared + len(self._tiles) * len(self._rows) * WIDTH64)
        weights, population, persons = self._parts(state)
        weights[:] = np.column_stack([parameters.a, -parameters.b])
        moments = np.eye(self._free.shape[1])
        moments[:-1, :-1] = parameters.corr
        population[:] = moments[self._rows, self._columns]
        persons[:] = population[:, None]
        return state

    def step(self, state: np.ndarray, persons_only: bool = False) -> Step:
        """Update ξ, then q, then the parameters. Raises `LinAlgError` if the state's Σ is not valid."""
        weights, population, persons = self._parts(state)
        new_state = np.empty_like(state)
        new_weights, new_population, new_persons = self._parts(new_state)
        # E[t t'] has the determinant of Σ, and t' E[t t']⁻¹ t = (θ − m)' Σ⁻¹ (θ − m) + 1.
        moments = population[self._unpack]
        log_det = 2 * np.log(np.linalg.cholesky(moments).diagonal()).sum()
        prior = np.linalg.inv(moments)[self._rows, self._columns]
        prior[-1] -= 1
        terms = self._terms._replace(value=(weights[:, self._rows] * weights[:, self._columns])[self._free_terms])
        linear = self._weights._replace(value=weights[self._free])

        def work(rows: slice) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
            tiles = slice(rows.start // WIDTH64, -(-rows.stop // WIDTH64))
            count = rows.stop - rows.start
            return sweep(self._tiles[tiles], count, terms, linear, prior, persons[tiles], new_persons[tiles])

        elbo, term_sums, weight_sums, moment_sums = sum_blocks(work, self._n_persons)
        if persons_only:
            new_state[: self.n_shared] = state[: self.n_shared]
        else:
            matrices, targets = self._fixed_terms.copy(), np.zeros(self._free.shape)
            matrices[self._free_terms], targets[self._free] = term_sums, weight_sums
            new_weights[:] = np.linalg.solve(matrices[:, self._unpack], targets[..., None])[..., 0]
            new_population[:] = moment_sums / self._n_persons
        return Step(float(elbo - self._n_persons * log_det / 2), new_state)

    def _standardisation(self, population: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return m, T and corr such that T⁻¹(θ − m) ~ N(0, corr)."""
        moments = population[self._unpack]
        mean = moments[-1, :-1]
        covariance = moments[:-1, :-1] - np.outer(mean, mean)
        if self._orthogonal:
            return mean, np.linalg.cholesky(covariance), np.eye(len(mean))
        return mean, np.diag(np.sqrt(covariance.diagonal())), to_correlation(covariance)

    def parameters(self, state: np.ndarray) -> Parameters:
        """Return the state's parameters on the standard scale."""
        weights, population, _ = self._parts(state)
        mean, transform, corr = self._standardisation(population)
        return Parameters(weights[:, :-1] @ transform, -weights[:, -1] - weights[:, :-1] @ mean, corr)

    def posteriors(self, state: np.ndarray) -> Gaussians:
        """Return the state's q_i on the standard scale."""
        _, population, persons = self._parts(state)
        centre, transform, _ = self._standardisation(population)
        packed = persons.transpose(0, 2, 1).reshape(-1, len(population))[: self._n_persons]
        mean, covariance = packed[:, self._unpack[-1, :-1]], packed[:, self._unpack[:-1, :-1]]
        covariance -= mean[:, :, None] * mean[:, None, :]
        return Gaussians.from_moments(mean - centre, covariance).transformed(transform)
