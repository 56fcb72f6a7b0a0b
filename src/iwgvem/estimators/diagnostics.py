"""Signs that an estimate lies at the edge of the parameter space. Each returns warnings, or none."""

import numpy as np

from iwgvem.errors import listed
from iwgvem.model.parameters import Parameters
from iwgvem.model.problem import Problem

# For two factors this is a correlation of 0.99.
SMALLEST_EIGENVALUE = 0.01
LARGEST_SLOPE = 10.0


def degenerate_factors(problem: Problem, parameters: Parameters) -> list[str]:
    """Name factors that have merged with others, or whose slopes have vanished."""
    names, warnings = np.array(problem.factors), []
    values, vectors = np.linalg.eigh(parameters.corr)
    if values[0] < SMALLEST_EIGENVALUE:
        involved = np.abs(vectors[:, 0]) >= 0.25 * np.abs(vectors[:, 0]).max()
        warnings.append(
            f"The factor correlations are nearly singular: the data do not separate {listed(names[involved])}. "
            "Try fewer factors."
        )
    _, singular, axes = np.linalg.svd(parameters.a, full_matrices=False)
    if singular[-1] < 0.1:
        warnings.append(
            f"Factor '{names[np.abs(axes[-1]).argmax()]}' has next to no slopes of its own: "
            "the data do not support it. Try fewer factors."
        )
    return warnings


def runaway_slopes(problem: Problem, parameters: Parameters, limit: float = LARGEST_SLOPE) -> list[str]:
    """Name items with a slope at or beyond `limit`."""
    runaway = np.abs(parameters.a).max(axis=1) >= limit * (1 - 1e-6)
    if not runaway.any():
        return []
    return [
        f"A slope ran off to {limit:g} or more for item {listed(np.array(problem.items)[runaway])}. "
        "Look for near-duplicate items, or use method iwml-pooled."
    ]
