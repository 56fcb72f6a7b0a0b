"""One person's importance weights, sixteen draws to a vector: the core of every weighted pass."""

from typing import NamedTuple

import numpy as np

from iwgvem.kernels import lanes
from iwgvem.kernels.arrays import SparseRows
from iwgvem.kernels.compiler import helper
from iwgvem.kernels.lanes import WIDTH32, load, splat, store

# A product of more than 127 factors in (1, 2] could overflow float32.
_FLUSH = 120
ZERO, ONE = np.float32(0), np.float32(1)


class Model(NamedTuple):
    """Parameters in float32: free slopes, b (J,), and the lower-triangular R (K, K) with R'R = Σ⁻¹."""

    slopes: SparseRows
    b: np.ndarray
    whitener: np.ndarray


class Persons(NamedTuple):
    """Signs (N, J) as int8, and proposals θ = mean (N, K) + scale (N, K, K) z in float32."""

    signs: np.ndarray
    mean: np.ndarray
    scale: np.ndarray


class Draws(NamedTuple):
    """Points z that stand for a standard normal, in `n_sets` sets of `set_size`, padded to 16 C.

    `z` is (1, C, K, 16) if all persons share it, else (N, C, K, 16). `log_weight` (16 C,) holds each
    point's weight within its set: −log M for random draws. Both are float32.
    """

    z: np.ndarray
    log_weight: np.ndarray
    n_sets: int
    set_size: int


class Scratch(NamedTuple):
    """One person's answered items (J,), θ (C, K, 16), |Y − P| (J, C, 16) and normalised weights (16 C,)."""

    items: np.ndarray
    theta: np.ndarray
    residual: np.ndarray
    weight: np.ndarray


@helper
def make_scratch(n_items: int, draws: Draws) -> Scratch:
    """Allocate the buffers that `weigh` fills."""
    _, n_chunks, n_factors, _ = draws.z.shape
    return Scratch(
        np.empty(n_items, np.uint32),
        np.empty((n_chunks, n_factors, WIDTH32), np.float32),
        np.empty((n_items, n_chunks, WIDTH32), np.float32),
        np.empty(n_chunks * WIDTH32, np.float32),
    )


@helper
def _normalise(weight: np.ndarray, n_sets: int, set_size: int) -> float:
    """Turn log weights into weights that sum to 1 / S in each set; return the mean log of the sets' sums."""
    bound, size = 0.0, np.uint64(set_size)
    for s in range(np.uint64(n_sets)):
        peak = weight[s * size]
        for m in range(size):
            peak = max(peak, weight[s * size + m])
        for m in range(size):
            weight[s * size + m] -= peak
        bound += peak
    for chunk in range(len(weight) // WIDTH32):
        store(weight, chunk, lanes.exp(load(weight, chunk)))
    for s in range(np.uint64(n_sets)):
        mass = 0.0
        for m in range(size):
            mass += weight[s * size + m]
        share = np.float32(1 / (mass * n_sets))
        for m in range(size):
            weight[s * size + m] *= share
        bound += np.log(mass)
    for padding in range(n_sets * set_size, len(weight)):
        weight[padding] = 0
    return bound / n_sets


@helper
def weigh(model: Model, persons: Persons, draws: Draws, i: int, scratch: Scratch) -> tuple[int, float]:
    """Fill `scratch` for person i.

    Returns the number of items answered, and the person's bound less log |det scale| − ½ log det Σ.
    """
    (start, factor, slope), b, whitener = model
    items, theta, residual, weight = scratch
    signs, z = persons.signs[i], draws.z[i if len(draws.z) > 1 else 0]
    n_chunks, n_factors, _ = theta.shape
    count = 0
    for j in range(len(signs)):
        items[count] = j
        count += signs[j] != 0

    for chunk in range(n_chunks):
        base = chunk * n_factors
        squares = splat(ZERO)
        for k in range(n_factors):
            value = splat(persons.mean[i, k])
            for other in range(n_factors):
                value += persons.scale[i, k, other] * load(z, base + other)
            store(theta, base + k, value)
            whitened = splat(ZERO)
            for other in range(k + 1):
                whitened += whitener[k, other] * load(theta, base + other)
            squares += load(z, base + k) * load(z, base + k) - whitened * whitened
        store(weight, chunk, load(draws.log_weight, chunk) + 0.5 * squares)

    # Two short loops keep more items in flight than one long one: first x = ±(a·θ − b), signed by Y.
    for n in range(count):
        j = items[n]
        sign, first, last = np.float32(signs[j]), start[j], start[j + 1]
        intercept, lead, lead_factor = -sign * b[j], sign * slope[first], factor[first]
        for chunk in range(n_chunks):
            store(
                residual,
                n * n_chunks + chunk,
                intercept + lead * load(theta, chunk * n_factors + lead_factor),
            )
        for p in range(first + np.uint32(1), last):
            signed, k = sign * slope[p], factor[p]
            for chunk in range(n_chunks):
                at = n * n_chunks + chunk
                store(residual, at, load(residual, at) + signed * load(theta, chunk * n_factors + k))

    # log σ(x) = min(x, 0) − log(1 + e^−|x|), with one log for a whole product; and |Y − P| = σ(−x).
    for chunk in range(n_chunks):
        log_weight = load(weight, chunk)
        for first_item in range(0, count, _FLUSH):
            product, linear = splat(ONE), splat(ZERO)
            for n in range(first_item, min(first_item + _FLUSH, count)):
                x = load(residual, n * n_chunks + chunk)
                decay = lanes.exp(lanes.negative(lanes.absolute(x)))
                linear += lanes.minimum(x, ZERO)
                product *= ONE + decay
                store(residual, n * n_chunks + chunk, lanes.where_negative(x, ONE, decay) / (ONE + decay))
            log_weight += linear - lanes.log(product)
        store(weight, chunk, log_weight)
    return count, _normalise(weight, draws.n_sets, draws.set_size)
