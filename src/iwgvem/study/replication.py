"""One replication: make its data, and fit them by one arm."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from iwgvem.errors import FitWarning, InputError
from iwgvem.estimators.base import Estimate, Status
from iwgvem.estimators.registry import METHODS
from iwgvem.fitting.api import fit
from iwgvem.kernels.blocks import using_threads
from iwgvem.model.parameters import Parameters
from iwgvem.model.simulate import draw_correlations, draw_responses, make_pattern
from iwgvem.study import plugins
from iwgvem.study.config import Generate
from iwgvem.study.design import Arm, Design
from iwgvem.study.store import Outcome


@dataclass(frozen=True)
class Sample:
    """Responses (N, J) with NaN for missing, the parameters behind them, and the bool pattern (J, K)."""

    responses: np.ndarray
    truth: Parameters
    pattern: np.ndarray


def _entry(result: Any, name: str) -> Any:
    return result.get(name) if isinstance(result, Mapping) else getattr(result, name, None)


def _array(result: Any, name: str, shape: tuple[int, ...], gaps: bool = False) -> np.ndarray:
    if (value := _entry(result, name)) is None:
        raise InputError(f"The function returned no '{name}'. It must return a dict or an object that has one.")
    array = np.array(value, float)
    if array.shape != shape:
        raise InputError(f"The function returned '{name}' of shape {array.shape}, not {shape}.")
    if not (gaps or np.isfinite(array).all()):
        raise InputError(f"The function returned '{name}' with values that are not finite.")
    return array


def _parameters(result: Any, design: Design, prefix: str = "") -> Parameters:
    shapes = {
        "a": (design.n_items, design.n_factors),
        "b": (design.n_items,),
        "corr": (design.n_factors,) * 2,
    }
    return Parameters(
        *(
            np.full(shape, np.nan)
            if prefix and _entry(result, prefix + name) is None
            else _array(result, prefix + name, shape, gaps=bool(prefix))
            for name, shape in shapes.items()
        )
    )


def make_sample(design: Design, replication: int) -> Sample:
    """Draw a replication's item parameters, correlations and persons."""
    generate, rng = (
        Generate.model_validate(design.generate),
        np.random.default_rng(design.seed_for("data", replication)),
    )
    shape = (design.n_items, design.n_factors)
    if generate.function:
        made = plugins.load(generate.function)(**design.factors, rng=rng, **generate.options)
        truth = _parameters(made, design)
        pattern = truth.a if _entry(made, "pattern") is None else _array(made, "pattern", shape)
        return Sample(_array(made, "responses", (design.n_persons, design.n_items), gaps=True), truth, pattern != 0)
    pattern = make_pattern(*shape, design.structure)
    a, b = generate.slopes.draw(shape, rng), generate.intercepts.draw(shape[:1], rng)
    keys = np.where(rng.random((design.n_items, 1)) < generate.reverse_keyed, -1, 1)
    corr = draw_correlations(design.n_factors, *generate.correlations[design.correlation], rng)
    truth = Parameters(np.where(pattern, a * keys, 0.0), b, corr)
    return Sample(draw_responses(truth, design.n_persons, rng, generate.missing), truth, pattern)


def fit_sample(design: Design, arm: Arm, sample: Sample, replication: int, **overrides: Any) -> Estimate:
    """Fit by the arm's method, on one thread. Whatever it raises is passed on."""
    pattern = sample.pattern.astype(int) if arm.analysis == "confirmatory" else None
    # Every arm gets the same seed, so that a comparison of options is not blurred by the draws.
    seed, options = design.seed_for("fit", replication) % 2**32, arm.options | overrides
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        if not plugins.is_plugin(arm.method):
            n_factors = design.n_factors if pattern is None else None
            result = fit(
                sample.responses,
                pattern,
                n_factors=n_factors,
                method=arm.method,
                seed=seed,
                threads=1,
                **options,
            )
            return result._record.estimate
        with using_threads(1):
            made = plugins.load(arm.method)(
                responses=sample.responses.astype(float),
                pattern=pattern,
                n_factors=design.n_factors,
                seed=seed,
                **options,
            )
    status: Any = _entry(made, "status") or "converged"
    if status not in get_args(Status):
        raise InputError(f"The function returned status {status!r}; allowed: {', '.join(get_args(Status))}.")
    return Estimate(_parameters(made, design), status, [], _parameters(made, design, "se_"))


_warm: set[tuple[str, str]] = set()


def _warm_up(design: Design, arm: Arm, sample: Sample) -> None:
    """Compile or load whatever a built-in method needs, once a process, so that no fit's time includes it."""
    if (design.key, arm.key) not in _warm and not plugins.is_plugin(arm.method):
        fit_sample(design, arm, sample, 0, **METHODS[arm.method].brief)
        _warm.add((design.key, arm.key))


def attempt(design: Design, arm: Arm, sample: Sample, replication: int) -> Outcome:
    """Fit and time one arm. A fit that raises has status `failed`."""
    try:
        _warm_up(design, arm, sample)
        began = time.process_time()
        estimate = fit_sample(design, arm, sample, replication)
        seconds = time.process_time() - began
        if not all(np.isfinite(block).all() for block in estimate.parameters.blocks()):
            raise FloatingPointError("the estimates are not finite")
    except (Exception, SystemExit) as error:
        return Outcome("failed", f"{type(error).__name__}: {error}")
    numbers = {"seconds": seconds, "step_seconds": seconds - estimate.start_seconds, **estimate.details}
    if estimate.history:
        numbers["iterations"] = len(estimate.history)
    return Outcome(estimate.status, "", numbers, estimate.parameters, estimate.standard_errors)
