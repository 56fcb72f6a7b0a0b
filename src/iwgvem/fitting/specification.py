"""From responses and a pattern or a number of factors to a checked `Problem`."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from iwgvem.errors import InputError, listed
from iwgvem.files.cells import meaning
from iwgvem.files.model_text import parse_model
from iwgvem.fitting.responses import Responses, is_frame, labels_of, require_unique
from iwgvem.model.identification import require_identified
from iwgvem.model.limits import check_size
from iwgvem.model.problem import Problem, count_answers


def whole_number(value: Any, name: str, least: int) -> int:
    """Return `value` as an int, or raise `InputError`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"F{k + 1}" for k in range(count))


def _rows_by_name(names: Sequence[str], items: Sequence[str]) -> list[int]:
    require_unique(names, "item in the pattern")
    position, known = {name: row for row, name in enumerate(names)}, set(items)
    faults = []
    if absent := [item for item in items if item not in position]:
        faults.append(f"it lacks {listed(absent)}")
    if extra := [name for name in names if name not in known]:
        faults.append(f"the responses lack {listed(extra)}")
    if faults:
        raise InputError(f"The pattern's items are not those of the responses: {', and '.join(faults)}.")
    return [position[item] for item in items]


def _read_pattern(pattern: Any, responses: Responses) -> tuple[np.ndarray, tuple[str, ...]]:
    if isinstance(pattern, str):
        return parse_model(pattern, responses.items)
    cells = np.asarray(pattern, dtype=object)
    cells = cells[:, None] if cells.ndim == 1 else cells
    if cells.ndim != 2 or not cells.size:
        raise InputError(f"The pattern must be a table of items × factors, not of shape {cells.shape}.")
    check_size(1, *cells.shape)
    factors = (labels_of(pattern.columns) if is_frame(pattern) else None) or _numbered(cells.shape[1])
    names = labels_of(pattern.index) if is_frame(pattern) else None
    # R numbers the rows of a table that has no row names.
    counted = names == tuple(str(row + 1) for row in range(len(cells))) and set(names) != set(responses.items)
    if names and not counted and (responses.named or set(names) == set(responses.items)):
        cells = cells[_rows_by_name(names, responses.items)]
    elif len(cells) != len(responses.items):
        raise InputError(
            f"The pattern has {len(cells)} rows but the responses have {len(responses.items)} items. "
            "It needs a row for each item and a column for each factor."
        )
    values = np.vectorize(meaning, otypes=[object])(cells)
    for j, k in np.argwhere((values != 0) & (values != 1))[:1]:
        raise InputError(
            f"The pattern holds '{cells[j, k]}' for item '{responses.items[j]}' and factor '{factors[k]}'. "
            "Only 0 and 1 are allowed."
        )
    return values == 1, factors


def _constant_items(responses: Responses) -> tuple[np.ndarray, str]:
    """Return which items (J,) carry no information, and the reasons in words."""
    answered, right = count_answers(responses.signs)
    kinds = {
        "nobody answered": answered == 0,
        "everyone got right": (answered > 0) & (right == answered),
        "everyone got wrong": (answered > 0) & (right == 0),
    }
    names = np.array(responses.items)
    reasons = [f"{listed(names[which])}, which {kind}" for kind, which in kinds.items() if which.any()]
    return (right == 0) | (right == answered), "; ".join(reasons)


def specify(responses: Responses, pattern: Any, n_factors: Any, drop_constant: bool) -> tuple[Problem, list[str]]:
    """Return the problem, without persons who answered nothing, and a note on any items dropped."""
    if (pattern is None) == (n_factors is None):
        raise InputError("Give either a pattern (confirmatory) or n_factors (exploratory), and not both.")
    if pattern is None:
        check_size(len(responses.signs), len(responses.items), whole_number(n_factors, "The number of factors", 1))
        free, factors = np.ones((len(responses.items), n_factors), bool), _numbered(n_factors)
    else:
        free, factors = _read_pattern(pattern, responses)
        check_size(len(responses.signs), len(responses.items), len(factors))
        require_unique([*factors, *(f"se_{factor}" for factor in dict.fromkeys(factors))], "factor name")

    notes = []
    constant, reasons = _constant_items(responses)
    if constant.any():
        if not drop_constant or constant.all():
            raise InputError(
                f"These items cannot be estimated: {reasons}. "
                "Leave them out with --drop-constant (in Python, drop_constant=True)."
            )
        notes.append(f"Dropped {reasons}.")
        responses, free = responses.keeping(np.flatnonzero(~constant).tolist()), free[~constant]

    # One factor has no rotation, so its exploratory model is the confirmatory one.
    exploratory = pattern is None and len(factors) > 1
    require_identified(free, exploratory, responses.items, factors)
    answering = responses.signs.any(axis=1)
    if answering.sum() <= len(factors):
        raise InputError(
            f"The model is not identified: {len(factors)} factors need more than {answering.sum()} persons."
        )
    signs = responses.signs if answering.all() else responses.signs[answering]
    return Problem(signs, np.ascontiguousarray(free), exploratory, responses.items, factors), notes
