"""Scoring raw multiple-choice answers against a key."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iwgvem.errors import InputError, listed
from iwgvem.files.cells import meaning, shown
from iwgvem.files.formats import Dialect, open_sheet
from iwgvem.files.long import order_in_doubt


def _answers_in(grid: np.ndarray, items: Sequence[str], source: str, ordered: bool) -> list[str]:
    """Find the answers in a grid of one or two rows or columns, by name if it names the items."""
    for lines in (grid.tolist(), grid.T.tolist()):
        names = next((line for line in lines if set(items) <= set(line)), None)
        others = [line for line in lines if line is not names]
        if len(others) > 1:
            others = [line for line in others if line[0].casefold() in ("key", "answer", "correct")]
        if names and len(others) == 1:
            if repeated := [item for item in items if names.count(item) > 1]:
                raise InputError(f"The key {source} lists item {listed(repeated)} twice.")
            return [others[0][names.index(item)] for item in items]
    if 1 in grid.shape:
        if not ordered:
            raise order_in_doubt("key")
        answers = grid.ravel().tolist()
        heading = len(answers) == len(items) + 1 and isinstance(meaning(answers[0]), str) and len(answers[0]) > 1
        if len(answers) - heading != len(items):
            raise InputError(f"The key {source} has {len(answers)} answers, but there are {len(items)} items.")
        return answers[heading:]
    if lacking := [item for item in items if item not in grid]:
        raise InputError(f"The key {source} lacks item {listed(lacking)}.")
    raise InputError(f"The key {source} needs a column of item names, and a column of answers headed 'key'.")


def read_key(key: str, items: Sequence[str], encoding: str | None, ordered: bool) -> list[str]:
    """Return an answer for each item, from a file or from text such as `A,C,B` or `ACB`."""
    if os.path.exists(key) or re.search(r"\.[a-z]{3,7}$", key):  # noqa: PTH110  # Path.exists raises on a long key
        sheet = open_sheet(Path(key), Dialect(encoding=encoding), [])
        grid = sheet.texts[sheet.codes[sheet.codes.any(axis=1)][:, sheet.codes.any(axis=0)]]
    else:
        grid = np.array([re.split(r"\s*[,;]\s*|\s+", key.strip())], object)
    if grid.size == 1:
        grid = np.array([list(grid.item())], object)
    answers = _answers_in(grid, items, key, ordered)
    if blank := [item for item, answer in zip(items, answers, strict=True) if meaning(answer) is None]:
        raise InputError(f"The key {key} has no answer for item {listed(blank)}.")
    return answers


def apply_key(frame: pd.DataFrame, answers: Sequence[str], missing: Sequence[str], guesses: list[str]) -> pd.DataFrame:
    """Score categorical text as 1, 0 or NaN."""
    absent, keyed = {None, *map(meaning, missing)}, {meaning(answer) for answer in answers}
    scored = np.empty(frame.shape, np.float32)
    never_right: dict[Any, str] = {}
    for j, answer in enumerate(answers):
        column = frame.iloc[:, j].cat
        values = [meaning(text) for text in column.categories]
        never_right |= {
            value: shown(text)
            for value, text in zip(values, column.categories, strict=True)
            if value not in absent | keyed
        }
        scored[:, j] = np.array(
            [*(np.nan if value in absent else value == meaning(answer) for value in values), np.nan]
        )[column.codes]
    if never_right:
        guesses.append(f"{listed(sorted(never_right.values()))}, the key to no item, scored as wrong (--missing)")
    return pd.DataFrame(scored, frame.index, frame.columns)
