"""The persons' share of the observed information, by Louis's identity. See `weights` for the arguments."""

import numpy as np

from iwgvem.kernels import lanes
from iwgvem.kernels.compiler import helper, kernel
from iwgvem.kernels.lanes import WIDTH32, load, splat, store
from iwgvem.kernels.weights import ONE, ZERO, Draws, Model, Persons, Scratch, make_scratch, weigh

# Multiplying the scores in panels of rows skips most of the upper triangle.
_SMALLEST_PANEL = 48


@helper
def _fill_item_scores(
    model: Model, signs: np.ndarray, count: int, scratch: Scratch, scores: np.ndarray, index: np.ndarray
) -> int:
    """Write a row of complete-data scores for each slope, then each b, of the answered items."""
    start, factor, slope = model.slopes
    items, theta, residual, _ = scratch
    n_chunks, n_factors, _ = theta.shape
    row = 0
    for n in range(count):
        j = items[n]
        for p in range(start[j], start[j + 1]):
            for chunk in range(n_chunks):
                value = load(residual, n * n_chunks + chunk) * load(theta, chunk * n_factors + factor[p])
                store(scores, row * n_chunks + chunk, signs[j] * value)
            index[row] = p
            row += 1
    for n in range(count):
        for chunk in range(n_chunks):
            store(scores, row * n_chunks + chunk, -signs[items[n]] * load(residual, n * n_chunks + chunk))
        index[row] = len(slope) + items[n]
        row += 1
    return row


@helper
def _fill_correlation_scores(
    precision: np.ndarray, theta: np.ndarray, scores: np.ndarray, first_row: int, work: np.ndarray
) -> None:
    """Write u_k u_l with u = Σ⁻¹θ for each pair: a correlation's score, up to a constant."""
    n_chunks, n_factors, _ = theta.shape
    for chunk in range(n_chunks):
        row = first_row
        for k in range(n_factors):
            u = splat(ZERO)
            for other in range(n_factors):
                u += precision[k, other] * load(theta, chunk * n_factors + other)
            store(work, k, u)
            for other in range(k):
                store(scores, row * n_chunks + chunk, u * load(work, other))
                row += 1


@helper
def _add_complete_information(model: Model, count: int, scratch: Scratch, information: np.ndarray) -> None:
    """Add E[P(1 − P) t t'], with t = (θ, −1), to each answered item's block."""
    start, factor, slope = model.slopes
    items, theta, residual, weight = scratch
    n_chunks, n_factors, _ = theta.shape
    for n in range(count):
        j = items[n]
        b_index, mass = len(slope) + j, splat(ZERO)
        for chunk in range(n_chunks):
            miss = load(residual, n * n_chunks + chunk)
            spread = load(weight, chunk) * miss * (ONE - miss)
            store(residual, n * n_chunks + chunk, spread)
            mass += spread
        information[b_index, b_index] += lanes.total(mass)
        for p in range(start[j], start[j + 1]):
            for q in range(start[j], p + 1):
                first, second = splat(ZERO), splat(ZERO)
                for chunk in range(n_chunks):
                    term = load(residual, n * n_chunks + chunk) * load(theta, chunk * n_factors + factor[p])
                    first += term
                    second += term * load(theta, chunk * n_factors + factor[q])
                information[p, q] += lanes.total(second)
                if q == p:
                    information[b_index, p] -= lanes.total(first)


@kernel
def information_pass(model: Model, persons: Persons, draws: Draws, precision: np.ndarray) -> np.ndarray:
    """Return the lower triangle (P, P) of Σ_i (items' complete information − covariance of the scores).

    The order is free slopes, b, correlations. `precision` (K, K) is Σ⁻¹ in float32. The correlations'
    own complete information has a closed form and is left to the caller.
    """
    n_persons, n_items = persons.signs.shape
    scratch = make_scratch(n_items, draws)
    n_chunks, n_factors, _ = scratch.theta.shape
    n_pairs = n_factors * (n_factors - 1) // 2
    size = len(model.slopes.value) + n_items + n_pairs
    information = np.zeros((size, size))
    scores, index = np.empty((size, n_chunks * WIDTH32), np.float32), np.empty(size, np.uint32)
    work, root = np.empty((n_factors, WIDTH32), np.float32), np.empty_like(scratch.weight)

    for i in range(n_persons):
        count, _ = weigh(model, persons, draws, i, scratch)
        n_rows = _fill_item_scores(model, persons.signs[i], count, scratch, scores, index)
        _fill_correlation_scores(precision, scratch.theta, scores, n_rows, work)
        for pair in range(n_pairs):
            index[n_rows + pair] = size - n_pairs + pair
        n_rows += n_pairs
        _add_complete_information(model, count, scratch, information)

        for chunk in range(n_chunks):
            store(root, chunk, lanes.sqrt(load(scratch.weight, chunk)))
        for row in range(n_rows):
            weighted = splat(ZERO)
            for chunk in range(n_chunks):
                weighted += load(scratch.weight, chunk) * load(scores, row * n_chunks + chunk)
            mean = lanes.total(weighted)
            for chunk in range(n_chunks):
                centred = (load(scores, row * n_chunks + chunk) - mean) * load(root, chunk)
                # Products of tinier values are denormal, which slows BLAS down many times.
                kept = lanes.where_negative(lanes.absolute(centred) - 1e-15, ZERO, centred)
                store(scores, row * n_chunks + chunk, kept)
        panel = max(_SMALLEST_PANEL, n_rows // 8)
        for first in range(0, n_rows, panel):
            last = min(first + panel, n_rows)
            covariance = np.dot(scores[first:last], scores[:last].T)
            for row in range(first, last):
                target, source = information[index[row]], covariance[row - first]
                for column in range(row + 1):
                    target[index[column]] -= source[column]
    return information
