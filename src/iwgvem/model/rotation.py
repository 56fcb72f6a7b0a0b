"""Rotations of exploratory slopes. Each returns T (K, K): the slopes become a T and Φ = (T'T)⁻¹."""

import cmath
from itertools import combinations
from typing import Literal

import numpy as np

Rotation = Literal["promax", "oblimin", "geomin", "varimax"]

_GEOMIN_EPSILON = 0.01
_RANDOM_STARTS = 10


def varimax(a: np.ndarray) -> np.ndarray:
    """Rotate orthogonally to the largest variance of squared, Kaiser-normalised slopes (J, K).

    Each pair of factors in turn takes Kaiser's exact angle. The usual SVD iteration needs hundreds of steps.
    """
    n_items, n_factors = a.shape
    unit = a / np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-12)
    # A row holds a factor's slopes and then its column of T, which turn together.
    rows = np.hstack([unit.T, np.eye(n_factors)])
    for _ in range(1000):
        largest = 0.0
        for first, second in combinations(range(n_factors), 2):
            plane = rows[first] + 1j * rows[second]
            squares = plane[:n_items] ** 2
            angle = cmath.phase(squares @ squares - squares.sum() ** 2 / n_items) / 4
            plane *= cmath.exp(-1j * angle)
            rows[first], rows[second], largest = plane.real, plane.imag, max(largest, abs(angle))
        if largest < 1e-7:
            break
    return rows[:, n_items:].T


def promax(a: np.ndarray) -> np.ndarray:
    """Rotate slopes (J, K) obliquely towards the fourth power of their varimax solution."""
    orthogonal = varimax(a)
    rotated = a @ orthogonal
    oblique = np.linalg.lstsq(rotated, rotated * np.abs(rotated) ** 3)[0]
    return orthogonal @ oblique * np.linalg.norm(np.linalg.inv(oblique), axis=1)


def _quartimin(slopes: np.ndarray) -> tuple[float, np.ndarray]:
    squares = slopes**2
    others = squares.sum(axis=1, keepdims=True) - squares
    return (squares * others).sum() / 4, slopes * others


def _geomin(slopes: np.ndarray) -> tuple[float, np.ndarray]:
    squares = slopes**2 + _GEOMIN_EPSILON
    means = np.exp(np.log(squares).mean(axis=1, keepdims=True))
    return means.sum(), 2 * means * slopes / (squares * slopes.shape[1])


def _minimise_oblique(a: np.ndarray, rotation: Rotation) -> np.ndarray:
    """Minimise a criterion over the unit-length rows of T⁻¹, from several starts since it has local minima."""
    from scipy.optimize import minimize

    criterion, size = _geomin if rotation == "geomin" else _quartimin, a.shape[1]
    # These criteria are not scale-free, and are conventionally applied to standardised loadings.
    loadings = a / np.sqrt(1.702**2 + (a**2).sum(axis=1, keepdims=True))

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        lengths = np.linalg.norm(flat.reshape(size, size), axis=1, keepdims=True)
        axes = flat.reshape(size, size) / lengths
        transform = np.linalg.inv(axes)
        value, gradient = criterion(loadings @ transform)
        for_axes = -(loadings @ transform).T @ gradient @ transform.T
        return value, ((for_axes - axes * (for_axes * axes).sum(axis=1, keepdims=True)) / lengths).ravel()

    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((_RANDOM_STARTS, size, size)))[0]
    first = varimax(a).T
    options = {"ftol": 1e-14, "gtol": 1e-9}
    results = [
        minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        for start in (first, *(turns @ first))
    ]
    axes = min(results, key=lambda result: result.fun).x.reshape(size, size)
    return np.linalg.inv(axes / np.linalg.norm(axes, axis=1, keepdims=True))


def rotate(a: np.ndarray, rotation: Rotation) -> np.ndarray:
    """Return T for orthogonal slopes (J, K), with factors signed to positive sums and largest first."""
    _, singular, axes = np.linalg.svd(a, full_matrices=False)
    # Principal axes make the result independent of the orientation that a fit happened to end in.
    transform, rank = axes.T.copy(), int((singular > 1e-3 * singular[0]).sum())
    # A factor without slopes has no direction to rotate to: it stays apart, uncorrelated.
    if rank > 1:
        live = a @ transform[:, :rank]
        closed_form = {"promax": promax, "varimax": varimax}.get(rotation)
        turn = closed_form(live) if closed_form else _minimise_oblique(live, rotation)
        transform[:, :rank] = transform[:, :rank] @ turn
    rotated = a @ transform
    signed = transform * np.where(rotated.sum(axis=0) < 0, -1, 1)
    return signed[:, np.argsort(-(rotated**2).sum(axis=0), kind="stable")]
