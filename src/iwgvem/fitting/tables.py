"""A fit's numbers as labelled tables. Imported on first use, so that a fit alone loads no pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from iwgvem.fitting.record import Record

# The logistic curve is closest to the normal ogive at this scale.
_OGIVE_SCALE = 1.702


def labelled(record: Record, block: str, values: np.ndarray) -> Any:
    """Label a block: "a" (J, K), "b" (J,), "corr" (K, K) or "reliability" (K,)."""
    items, factors = pd.Index(record.items, name="item"), pd.Index(record.factors, name="factor")
    index = items if block in ("a", "b") else factors
    if values.ndim == 1:
        return pd.Series(values, index, name=block, copy=True)
    return pd.DataFrame(values, index, list(record.factors), copy=True)


def person_table(values: np.ndarray, persons: Any, columns: Sequence[str]) -> pd.DataFrame:
    """Label values (N, C) with the responses' own index."""
    return pd.DataFrame(values, persons, list(columns))


def item_table(record: Record) -> pd.DataFrame:
    """Return a row an item: estimates, standard errors and the derived indices."""
    (a, b, corr), errors = record.estimate.parameters.blocks(), record.estimate.standard_errors

    def by_factor(prefix: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {f"{prefix}_{factor}": column for factor, column in zip(record.factors, values.T, strict=True)}

    columns = by_factor("a", a) | {"b": b}
    if errors is not None:
        columns |= by_factor("se_a", errors.a) | {"se_b": errors.b}
    discrimination = np.linalg.norm(a, axis=1)
    columns |= {
        "d": -b,
        "mdisc": discrimination,
        "mdiff": b / np.where(discrimination > 0, discrimination, np.nan),
    }
    columns |= by_factor("loading", a / np.sqrt(_OGIVE_SCALE**2 + ((a @ corr) * a).sum(axis=1, keepdims=True)))
    return pd.DataFrame(
        columns | {"negative": record.estimate.parameters.main_slopes() < 0},
        pd.Index(record.items, name="item"),
    )


def brief_item_table(record: Record) -> pd.DataFrame:
    """Return the slopes and b as text, each with its standard error in brackets, and a dot for a fixed zero."""
    estimates, errors = record.estimate.parameters, record.estimate.standard_errors
    cells = np.char.mod("%.3f", np.column_stack([estimates.a, estimates.b])).astype(object)
    if errors is not None:
        cells += np.char.mod(" (%.3f)", np.column_stack([errors.a, errors.b])).astype(object)
    cells[:, :-1][~record.free] = "."
    names = [*(f"a_{factor}" for factor in record.factors), "b"]
    return pd.DataFrame(cells, list(record.items), [name + ("" if errors is None else " (se)") for name in names])
