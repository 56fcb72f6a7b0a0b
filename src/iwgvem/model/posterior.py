"""The persons' posteriors at given parameters, by adaptive importance sampling."""

from collections.abc import Sequence

import numpy as np

from iwgvem.kernels.blocks import map_blocks
from iwgvem.kernels.importance import moment_pass
from iwgvem.model.importance import kernel_model, kernel_persons
from iwgvem.model.parameters import Gaussians, Parameters
from iwgvem.model.quadrature import base_draws, normal_rule
from iwgvem.model.variational import VariationalMap


def _joined(blocks: Sequence[Gaussians]) -> Gaussians:
    return Gaussians(*(np.concatenate([getattr(b, part) for b in blocks]) for part in ("mean", "scale", "log_det")))


def turned(proposals: Gaussians, key: Sequence[int]) -> Gaussians:
    """Give each person's axes a random rotation, so that one rule's errors cancel across persons."""

    def work(rows: slice) -> np.ndarray:
        scale = proposals.scale[rows]
        turns = np.random.default_rng([*key, rows.start]).standard_normal(scale.shape)
        return (scale @ np.linalg.qr(turns)[0]).astype(np.float32)

    return Gaussians(proposals.mean, np.concatenate(list(map_blocks(work, len(proposals.mean)))), proposals.log_det)


def refit(
    signs: np.ndarray, free: np.ndarray, parameters: Parameters, proposals: Gaussians, n_draws: int
) -> tuple[Gaussians, np.ndarray]:
    """Match each proposal to its posterior's mean and covariance.

    Returns the new proposals, and the old ones' effective sample sizes (N,) as shares of `n_draws`.
    """
    model, n_factors = kernel_model(parameters, free), free.shape[1]
    rule = normal_rule(n_draws, n_factors)

    def work(rows: slice) -> tuple[Gaussians, np.ndarray]:
        mean, covariance, effective = moment_pass(model, kernel_persons(signs, proposals, rows), rule)
        # The old covariance counts as K draws, which keeps the new one regular if the weights collapse.
        scale, kept = (
            proposals.scale[rows].astype(float),
            (n_factors / (n_factors + effective))[:, None, None],
        )
        covariance = (1 - kept) * covariance + kept * scale @ scale.transpose(0, 2, 1)
        return Gaussians.from_moments(mean, covariance), effective / n_draws

    blocks, shares = zip(*map_blocks(work, len(signs)), strict=True)
    return _joined(blocks), np.concatenate(shares)


def approximate(signs: np.ndarray, free: np.ndarray, parameters: Parameters) -> Gaussians:
    """Return Gaussians with the posteriors' moments. Each depends on its person's responses alone."""
    iteration = VariationalMap(signs, free, orthogonal=False)
    state = iteration.start(parameters)
    for _ in range(12):
        state = iteration.step(state, persons_only=True).state
    proposals = iteration.posteriors(state)
    del state
    for _ in range(4):
        proposals, _ = refit(signs, free, parameters, proposals, base_draws(free.shape[1]))
    return proposals
