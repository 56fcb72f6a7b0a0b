"""The importance-weighted bound on the log-likelihood, and its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from iwgvem.kernels.arrays import sparse_rows
from iwgvem.kernels.blocks import map_blocks
from iwgvem.kernels.importance import bound_pass
from iwgvem.kernels.lanes import WIDTH32
from iwgvem.kernels.normals import to_normals
from iwgvem.kernels.weights import Draws, Model, Persons
from iwgvem.model.parameters import Gaussians, Parameters

# Gives the draws for a block of persons, so that no more than a block's are ever in memory.
DrawSource = Callable[[slice], Draws]


@dataclass(frozen=True)
class Bound:
    """Each person's bound (N,), with sums over persons: gradients for a and b, and E[θθ'] (K, K)."""

    by_person: np.ndarray
    a_gradient: np.ndarray
    b_gradient: np.ndarray
    second_moment: np.ndarray

    @property
    def value(self) -> float:
        return float(self.by_person.sum())

    def covariance_gradient(self, corr: np.ndarray) -> np.ndarray:
        """Return the gradient (K, K) for the entries of Σ, each varied on its own."""
        precision = np.linalg.inv(corr)
        return precision @ (self.second_moment - len(self.by_person) * corr) @ precision / 2


def pack_draws(z: np.ndarray, log_weight: np.ndarray | None = None) -> Draws:
    """Lay out points (N or 1, S, M, K) for the kernels. `log_weight` (M,) is −log M unless given."""
    n_persons, n_sets, set_size, n_factors = z.shape
    padding = -(n_sets * set_size) % WIDTH32
    flat = np.pad(z.reshape(n_persons, -1, n_factors), ((0, 0), (0, padding), (0, 0)))
    chunks = flat.reshape(n_persons, -1, WIDTH32, n_factors).transpose(0, 1, 3, 2)
    weights = np.full(set_size, -np.log(set_size)) if log_weight is None else log_weight
    padded_weights = np.pad(np.tile(weights, n_sets), (0, padding)).astype(np.float32)
    return Draws(np.ascontiguousarray(chunks, np.float32), padded_weights, n_sets, set_size)


def random_draws(key: Sequence[int], n_sets: int, set_size: int, n_factors: int) -> DrawSource:
    """Return independent normal draws for every person, fixed by `key` and the block's position."""
    n_chunks = -(-n_sets * set_size // WIDTH32)
    log_weight = np.full(n_chunks * WIDTH32, -np.log(set_size), np.float32)

    def draw(rows: slice) -> Draws:
        rng = np.random.Generator(np.random.SFC64([*key, rows.start]))
        n_vectors = (rows.stop - rows.start) * n_chunks * n_factors
        values = rng.random((-(-n_vectors // 2), 2, WIDTH32), np.float32)
        to_normals(values)
        z = values.reshape(-1, WIDTH32)[:n_vectors].reshape(-1, n_chunks, n_factors, WIDTH32)
        return Draws(z, log_weight, n_sets, set_size)

    return draw


def kernel_model(parameters: Parameters, free: np.ndarray) -> Model:
    """Convert parameters to the kernels' layout."""
    whitener = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(parameters.corr)), np.float32)
    return Model(sparse_rows(free, parameters.a.astype(np.float32)), parameters.b.astype(np.float32), whitener)


def kernel_persons(signs: np.ndarray, proposals: Gaussians, rows: slice) -> Persons:
    """Cut one block out of the responses and proposals."""
    return Persons(signs[rows], proposals.mean[rows], proposals.scale[rows])


def importance_bounds(
    signs: np.ndarray,
    free: np.ndarray,
    candidates: Sequence[Parameters],
    proposals: Gaussians,
    source: DrawSource,
    with_gradient: bool = True,
) -> list[Bound]:
    """Evaluate the bound at each of several parameter values, on the same draws.

    Parameters
    ----------
    signs : int8 (N, J)
    free : bool (J, K)
    candidates : sequence of Parameters
    proposals : Gaussians
        The distributions that the draws are taken from.
    source : DrawSource
    with_gradient : bool
        If false, the results' sums are left at zero.
    """
    models = [kernel_model(parameters, free) for parameters in candidates]
    n_items, n_factors = free.shape
    bounds = [
        Bound(
            proposals.log_det - np.linalg.slogdet(parameters.corr)[1] / 2,
            np.zeros(free.shape),
            np.zeros(n_items),
            np.zeros((n_factors, n_factors)),
        )
        for parameters in candidates
    ]

    def work(rows: slice) -> tuple[slice, list[tuple[np.ndarray, ...]]]:
        persons, draws = kernel_persons(signs, proposals, rows), source(rows)
        return rows, [bound_pass(model, persons, draws, with_gradient) for model in models]

    for rows, results in map_blocks(work, len(signs)):
        for bound, (values, for_slopes, for_b, moment) in zip(bounds, results, strict=True):
            lower = moment.reshape(n_factors, n_factors)
            bound.by_person[rows] += values
            bound.a_gradient[free] += for_slopes
            bound.b_gradient[:] += for_b
            bound.second_moment[:] += lower + lower.T - np.diag(lower.diagonal())
    return bounds
