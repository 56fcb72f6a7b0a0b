import numba
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import kstest
from support import central_differences

from iwgvem.kernels import lanes
from iwgvem.kernels.importance import moment_pass, resample_pass
from iwgvem.kernels.information import information_pass
from iwgvem.kernels.normals import to_normals
from iwgvem.model.importance import importance_bounds, kernel_model, kernel_persons, pack_draws, random_draws
from iwgvem.model.parameters import Gaussians, Parameters, flatten, unflatten
from iwgvem.model.simulate import draw_correlations
from iwgvem.model.variational import VariationalMap


def random_case(seed, n_persons, n_items, n_factors, n_sets=1, set_size=20, missing=0.3):
    rng = np.random.default_rng(seed)
    free = rng.random((n_items, n_factors)) < 0.4
    free[np.arange(n_items), rng.integers(n_factors, size=n_items)] = True
    corr = draw_correlations(n_factors, -0.2, 0.4, rng)
    parameters = Parameters(free * rng.normal(0.7, 0.8, free.shape), rng.normal(size=n_items), corr)
    signs = (rng.choice([-1, 1], (n_persons, n_items)) * (rng.random((n_persons, n_items)) >= missing)).astype(np.int8)
    root = rng.normal(0, 0.2, (n_persons, n_factors, n_factors))
    cov = root @ root.transpose(0, 2, 1) + 0.2 * np.eye(n_factors)
    proposals = Gaussians.from_moments(rng.normal(0, 0.5, (n_persons, n_factors)), cov)
    return signs, free, parameters, proposals, rng.standard_normal((n_persons, n_sets, set_size, n_factors))


def fused_bound(signs, free, parameters, proposals, z):
    return importance_bounds(signs, free, [parameters], proposals, lambda rows: pack_draws(z[rows]))[0]


@numba.njit
def exp_and_log(x, width):
    exps, logs = np.empty_like(x), np.empty_like(x)
    for index in range(len(x) // width):
        lanes.store(exps, index, lanes.exp(lanes.negative(lanes.load(x, index))))
        lanes.store(logs, index, lanes.log(lanes.load(x, index)))
    return exps, logs


@pytest.mark.parametrize(("dtype", "width", "error"), [(np.float32, 16, 5e-6), (np.float64, 8, 5e-14)])
def test_vector_exp_and_log_match_numpy(dtype, width, error):
    x = np.geomspace(1e-6, 49, 4096).astype(dtype)
    exps, logs = exp_and_log(x, width)
    assert_allclose(exps, np.exp(-x.astype(float)), rtol=error)
    assert_allclose(logs, np.log(x.astype(float)), atol=error)


def test_normals_match_their_twin_at_the_ends_too():
    values = np.random.default_rng(0).random((500, 2, 16), np.float32)
    values[0, :, 0], values[0, :, 1] = 0, 1 - 2**-24
    expected = twins.to_normals(values.astype(float))
    to_normals(values)
    assert_allclose(values, expected, atol=1e-5)


def test_random_draws_are_independent_standard_normals():
    z = random_draws([0], 10, 10, 3)(slice(0, 511)).z.transpose(2, 0, 1, 3).reshape(3, -1)
    assert kstest(z.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.corrcoef(np.vstack([z, z**2])), np.eye(6), atol=0.02)


def assert_bound_matches_twin(case, tolerance):
    bound = fused_bound(*case)
    ours = bound.by_person, bound.a_gradient, bound.b_gradient, bound.second_moment
    for got, expected in zip(ours, twins.bound_pass(*case), strict=True):
        assert_allclose(got, expected, atol=tolerance, rtol=1e-5)


@given(
    st.integers(0, 999),
    st.integers(1, 40),
    st.integers(1, 25),
    st.integers(1, 6),
    st.integers(1, 4),
    st.integers(1, 35),
)
def test_bound_pass_matches_its_twin(seed, n_persons, n_items, n_factors, n_sets, set_size):
    assert_bound_matches_twin(random_case(seed, n_persons, n_items, n_factors, n_sets, set_size), 1e-4)


def test_bound_pass_spans_blocks_of_persons():
    assert_bound_matches_twin(random_case(0, 1100, 6, 2), 1e-3)


@pytest.mark.parametrize("n_items", [120, 121, 128, 700])
def test_long_tests_do_not_overflow_where_every_factor_of_the_product_is_two(n_items):
    signs, free, parameters, proposals, z = random_case(1, 5, n_items, 2, missing=0)
    flat = Parameters(parameters.a * 1e-4, parameters.b * 0, parameters.corr)
    assert_bound_matches_twin((signs, free, flat, proposals, z), 1e-3)


def test_extreme_logits_stay_finite():
    signs, free, parameters, proposals, z = random_case(2, 6, 8, 2)
    assert_bound_matches_twin(
        (signs, free, Parameters(parameters.a * 100, parameters.b * 50, parameters.corr), proposals, z), 1e-3
    )


def test_gradients_match_finite_differences():
    signs, free, parameters, proposals, z = random_case(3, 30, 8, 3, 2, 8)
    bound = fused_bound(signs, free, parameters, proposals, z)
    analytic = Parameters(bound.a_gradient, bound.b_gradient, 2 * bound.covariance_gradient(parameters.corr))
    numeric = central_differences(
        lambda x: twins.weigh(signs, unflatten(x, free), proposals, z)[0].sum(),
        flatten(parameters, free),
        1e-5,
    )
    assert_allclose(flatten(analytic, free), numeric, atol=1e-4)


@given(st.integers(0, 999), st.integers(1, 12), st.integers(1, 30), st.integers(1, 5), st.integers(2, 40))
def test_other_passes_match_their_twins(seed, n_persons, n_items, n_factors, set_size):
    signs, free, parameters, proposals, z = random_case(seed, n_persons, n_items, n_factors, 1, set_size)
    arguments = kernel_model(parameters, free), kernel_persons(signs, proposals, slice(None)), pack_draws(z)
    for got, expected in zip(moment_pass(*arguments), twins.moment_pass(signs, parameters, proposals, z), strict=True):
        assert_allclose(got, expected, atol=1e-4)
    precision = np.linalg.inv(parameters.corr).astype(np.float32)
    expected = twins.information_pass(signs, free, parameters, proposals, z)
    assert_allclose(information_pass(*arguments, precision), expected, atol=2e-4, rtol=1e-4)
    uniforms = np.random.default_rng(seed).random((n_persons, 3))
    expected = twins.resample_pass(uniforms, signs, parameters, proposals, z)
    assert_allclose(resample_pass(*arguments, uniforms), expected, atol=1e-5)


@pytest.mark.parametrize(("n_persons", "n_items", "n_factors"), [(1, 5, 1), (13, 9, 3), (530, 7, 2), (9, 2300, 4)])
def test_gvem_sweep_matches_its_twin(n_persons, n_items, n_factors):
    signs, free, parameters, _, _ = random_case(4, n_persons, n_items, n_factors)
    iteration = VariationalMap(signs, free, orthogonal=False)
    state, eta = iteration.start(parameters), np.full(signs.shape, 1 / 8)
    for _ in range(150):
        step = iteration.step(state, persons_only=True)
        state = step.state
    for _ in range(60):
        eta, mean, cov, elbo = twins.gvem_person_step(signs, parameters, eta)
    posteriors = iteration.posteriors(state)
    assert step.elbo == pytest.approx(elbo, rel=1e-10)
    assert_allclose(posteriors.mean, mean, atol=1e-6)
    assert_allclose(posteriors.scale @ posteriors.scale.transpose(0, 2, 1), cov, atol=1e-6)
