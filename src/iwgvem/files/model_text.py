"""The short text form of a model: a line `Reading = q1-q10, q15` for each factor."""

import re
from collections.abc import Sequence

import numpy as np

from iwgvem.errors import InputError, listed


def _position(name: str, items: Sequence[str]) -> int | None:
    if name in items:
        return items.index(name)
    # Numbers count columns only where no item could be meant by one.
    if name.isdecimal() and 1 <= int(name) <= len(items) and not any(item.isdecimal() for item in items):
        return int(name) - 1
    return None


def select_items(text: str, items: Sequence[str], place: str) -> list[int]:
    """Return the positions that a list such as `q1-q10, q15` names. A range runs in column order."""
    chosen: list[int] = []
    for term in filter(None, (term.strip() for term in text.split(","))):
        if (single := _position(term, items)) is not None:
            chosen.append(single)
            continue
        # Names may hold hyphens themselves, so every hyphen is tried as the range's.
        for dash in re.finditer("[-–]", term):
            first, last = (_position(end.strip(), items) for end in (term[: dash.start()], term[dash.end() :]))
            if first is not None and last is not None:
                if first > last:
                    raise InputError(f"{place}: the range '{term}' runs backwards through the columns.")
                chosen.extend(range(first, last + 1))
                break
        else:
            raise InputError(f"{place}: '{term}' is neither a column nor a range of them. There are {listed(items)}.")
    return list(dict.fromkeys(chosen))


def parse_model(text: str, items: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the bool pattern (J, K) and the factors' names. Semicolons part lines too, and # starts a comment."""
    factors, columns = [], []
    lines = [part for line in text.splitlines() for part in re.sub(r"(^|\s)#.*", "", line).split(";")]
    for line in filter(None, map(str.strip, lines)):
        name, equals, members = line.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"The model line '{line}' should look like 'Reading = q1-q10, q15'.")
        factors.append(name.strip())
        columns.append(np.isin(np.arange(len(items)), select_items(members, items, f"Factor '{factors[-1]}'")))
    if not factors:
        raise InputError("The model is empty. It needs a line such as 'Reading = q1-q10, q15' for each factor.")
    return np.column_stack(columns), tuple(factors)
