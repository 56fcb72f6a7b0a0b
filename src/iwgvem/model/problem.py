"""What an estimator is given: checked responses and the model's structure."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    """Responses and the slopes to estimate.

    Attributes
    ----------
    signs : int8 (N, J)
        +1 for a response of 1, −1 for 0, and 0 for missing.
    free : bool (J, K)
        The slopes that are not fixed at zero. Each item has at least one.
    exploratory : bool
        Whether every slope is free and the rotation is left open.
    items, factors : tuple of str
        Names, for messages.
    """

    signs: np.ndarray
    free: np.ndarray
    exploratory: bool
    items: tuple[str, ...]
    factors: tuple[str, ...]

    @property
    def n_persons(self) -> int:
        return len(self.signs)

    @property
    def n_factors(self) -> int:
        return self.free.shape[1]


def count_parameters(free: np.ndarray, exploratory: bool) -> int:
    """Count a model's parameters, less those that an exploratory fit's rotation fixes."""
    n_items, n_factors = free.shape
    pairs = n_factors * (n_factors - 1) // 2
    return int(free.sum()) + n_items + (-pairs if exploratory else pairs)


def count_answers(signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how many persons answered each item (J,), and how many of them scored 1 (J,)."""
    return (signs != 0).sum(axis=0), (signs > 0).sum(axis=0)
