"""Turning an array or DataFrame of responses into checked signs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwgvem.errors import InputError, listed
from iwgvem.files.cells import meaning, shown
from iwgvem.model.limits import check_size

_STRAY = 2


@dataclass(frozen=True)
class Responses:
    """Signs (N, J) as in `Problem`. `persons` is a DataFrame's index; `named` says that the items had names."""

    signs: np.ndarray
    items: tuple[str, ...]
    persons: Any
    named: bool

    def keeping(self, columns: Sequence[int]) -> "Responses":
        """Return only these items, in this order."""
        signs = np.ascontiguousarray(self.signs[:, list(columns)])
        return replace(self, signs=signs, items=tuple(self.items[j] for j in columns))


def is_frame(table: Any) -> bool:
    """Tell a DataFrame without importing pandas."""
    return hasattr(table, "columns") and hasattr(table, "iloc")


def labels_of(axis: Any) -> tuple[str, ...] | None:
    """Return a DataFrame axis's labels as text, or None if they are pandas' default numbering."""
    return None if list(axis) == list(range(len(axis))) else tuple(shown(label) for label in axis)


def require_unique(names: Iterable[str], what: str) -> None:
    """Raise `InputError` naming whatever occurs twice."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Duplicated {what}: {listed(repeated)}. Each must occur once.")


def _as_list(values: Any) -> list[Any]:
    if values is None:
        return []
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)


def _code_table(codes: Any, missing: Any) -> dict[Any, int]:
    pair = [meaning(code) for code in _as_list(codes)]
    if len(pair) != 2 or None in pair or pair[0] == pair[1]:
        raise InputError(f"codes must be two different values, for wrong and for right, not {codes!r}.")
    absent = [meaning(code) for code in _as_list(missing)]
    if clash := [shown(code) for code in absent if code in pair]:
        raise InputError(f"{listed(clash)} cannot be both a missing code and a response.")
    return {None: 0, pair[0]: -1, pair[1]: 1} | dict.fromkeys(absent, 0)


def _number_signs(numbers: np.ndarray, table: Mapping[Any, int]) -> np.ndarray:
    signs = np.full(numbers.shape, _STRAY, np.int8)
    signs[np.isnan(numbers)] = 0
    for code, sign in table.items():
        if isinstance(code, float):
            signs[numbers == code] = sign
    return signs


def _column_signs(column: Any, table: Mapping[Any, int]) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return _number_signs(np.asarray(column), table)
    import pandas as pd

    try:
        positions, cells = pd.factorize(column)
    except TypeError:
        return np.full(len(column), _STRAY, np.int8)
    return np.array([*(table.get(meaning(cell), _STRAY) for cell in cells), 0], np.int8)[positions]


def _stray_value(cells: Any, responses: Responses, codes: Any) -> InputError:
    row = int((responses.signs == _STRAY).any(axis=1).argmax())
    column = int((responses.signs[row] == _STRAY).argmax())
    value = cells[row, column]
    text = shown(number if isinstance(number := meaning(value), float) else value)
    person = ""
    if responses.persons is not None and labels_of(responses.persons):
        person = f" (person '{responses.persons[row]}')"
    strays = {meaning(cell) for cell in cells[:1000, column]} - {meaning(code) for code in codes} - {None}
    stray_shares = (responses.signs[:1000] == _STRAY).mean(axis=0)
    if len(strays) > 9 or (stray_shares[column] == 1 and np.median(stray_shares) == 0):
        advice = (
            "If that column is not an item, name it with --id, or list the items with --items (in Python, drop it)."
        )
    elif number == 2 and not (responses.signs == -1).any():
        advice = "If 1 means wrong and 2 means right, say so with --codes 1,2 (in Python, codes=(1, 2))."
    else:
        literal = text if isinstance(number, float) else repr(text)
        advice = (
            f"If it marks a missing response, say so with --missing={text} (in Python, missing=[{literal}]). "
            "Other codes for wrong and right go in --codes, --key scores raw answers, and --items picks the columns."
        )
    wrong, right = (shown(code) for code in codes)
    return InputError(
        f"The value {text} in row {row + 1}{person}, column '{responses.items[column]}' "
        f"is not {wrong}, {right} or missing. {advice}"
    )


def as_responses(table: Any, codes: Any = (0, 1), missing: Any = ()) -> Responses:
    """Check and recode a persons × items table. `codes` are the values for wrong and right."""
    code_table, frame = _code_table(codes, missing), is_frame(table)
    if not frame:
        try:
            table = np.ma.filled(table.astype(float), np.nan) if np.ma.isMaskedArray(table) else np.asarray(table)
        except ValueError:
            raise InputError("The responses' rows differ in length. Use NaN for a missing response.") from None
    if table.ndim != 2 or 0 in table.shape:
        raise InputError(f"The responses must be an array or DataFrame of persons × items, not of shape {table.shape}.")
    check_size(*table.shape)
    names = labels_of(table.columns) if frame else None
    require_unique(names or (), "item name")

    signs = np.empty(table.shape, np.int8)
    if not frame and table.dtype.kind in "biuf":
        for start in range(0, len(table), 4096):
            signs[start : start + 4096] = _number_signs(table[start : start + 4096], code_table)
    else:
        for j in range(table.shape[1]):
            signs[:, j] = _column_signs(table.iloc[:, j] if frame else table[:, j], code_table)
    items = names or tuple(f"i{j + 1}" for j in range(table.shape[1]))
    responses = Responses(signs, items, table.index if frame else None, names is not None)
    if signs.max() == _STRAY:
        raise _stray_value(table.iloc if frame else table, responses, codes)
    return responses
