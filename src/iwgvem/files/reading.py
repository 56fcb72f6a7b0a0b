"""Response files and pattern files, as the tables that `fit` takes."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from iwgvem.errors import InputError
from iwgvem.files.cells import meaning, tidy
from iwgvem.files.formats import Dialect, check_file, is_text, open_sheet
from iwgvem.files.key import apply_key, read_key
from iwgvem.files.layout import find_table
from iwgvem.files.long import long_columns, long_responses
from iwgvem.files.text import decode
from iwgvem.files.wide import wide_responses


@dataclass(frozen=True)
class Columns:
    """What the user has said about the columns and their values. Each is the option of the same name."""

    id: str | None = None
    items: str | None = None
    long: str | None = None
    key: str | None = None
    missing: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ResponseFile:
    """Persons × items and what was guessed. `ordered` says that the items' order is beyond doubt."""

    frame: pd.DataFrame
    guesses: list[str]
    long: bool
    ordered: bool


def read_responses(path: Path, dialect: Dialect, columns: Columns) -> ResponseFile:
    """Read responses in wide or long form, scoring them if there is a key."""
    guesses: list[str] = []
    table = find_table(open_sheet(path, dialect, guesses), dialect, guesses)
    if positions := long_columns(table, columns.long, guesses):
        frame, ordered = long_responses(table, positions, columns.items, guesses)
    else:
        frame, ordered = wide_responses(table, columns.id, columns.items, guesses), True
    if columns.key is not None:
        names = [name if isinstance(name, str) else f"i{name + 1}" for name in frame.columns]
        frame = apply_key(frame, read_key(columns.key, names, dialect.encoding, ordered), columns.missing, guesses)
    return ResponseFile(frame, guesses, bool(positions), ordered)


def _is_model(text: str) -> bool:
    """Every line of a model starts with a name and an equals sign."""
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    return (
        bool(lines)
        and "=" in lines[0]
        and sum(bool(re.match(r'[^=,;\t"]+=', line)) for line in lines) >= len(lines) / 2
    )


def read_pattern(given: str, encoding: str | None, guesses: list[str]) -> pd.DataFrame | str:
    """Return a text model, given directly or in a file, or else a file's table of items × factors."""
    if "=" in given and not os.path.exists(given):  # noqa: PTH110  # Path.exists raises on a long model
        return tidy(given)
    path, dialect = Path(given), Dialect(encoding=encoding)
    check_file(path)
    if is_text(path) and _is_model(text := decode(path, encoding, [])):
        return tidy(text)
    table = find_table(open_sheet(path, dialect, guesses), dialect, guesses)
    body = table.body.rows(table.body.codes.any(axis=1))
    frame = pd.DataFrame(body.texts[body.codes], columns=table.header, dtype=object)
    # Columns that are not 0/1 name the items. Of several, such as R's row numbers, the first with words is taken.
    values = frame.map(meaning)
    labels = (~(values.isin([0, 1]) | values.isna())).mean().to_numpy() > 0.5
    words = values.map(lambda value: isinstance(value, str)).mean().to_numpy()
    names = frame.iloc[:, int((labels + (words > 0.5) * 1).argmax())] if labels.any() and not labels.all() else None
    if names is not None:
        if labels.sum() > 1:
            guesses.append(f"item names in column '{names.name}', and other columns that are not 0/1 left out")
        frame = frame.loc[:, ~labels]
    if table.header is None:
        frame.columns = range(frame.shape[1])
    elif "" in frame.columns:
        raise InputError(f"{path}: a factor's column has no name.")
    return frame if names is None else frame.set_axis(list(names))
