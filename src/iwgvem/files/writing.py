"""Writing tables as CSV that a spreadsheet opens safely."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iwgvem.atomic import replacing
from iwgvem.files.cells import meaning
from iwgvem.model.parameters import Parameters


def _as_text(label: Any) -> Any:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    risky = (
        isinstance(label, str)
        and label.lstrip().startswith(tuple("=+-@"))
        and not isinstance(meaning(label), float)
    )
    return f"'{label}" if risky else label


def for_spreadsheets(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its row and column names made safe."""
    return table.rename(index=_as_text, columns=_as_text).rename_axis(index=_as_text(table.index.name))


def write_csv(table: pd.DataFrame, path: Path, index: bool = True) -> None:
    """Write a table of numbers atomically, as UTF-8."""
    with replacing(path) as partial:
        for_spreadsheets(table).to_csv(partial, index=index, float_format="%.8g", lineterminator="\n")


def write_sample(folder: Path, responses: np.ndarray, pattern: np.ndarray, truth: Parameters) -> None:
    """Write simulated responses (N, J) and their pattern (J, K), ready for `iwgvem fit`, and the truth."""
    items = pd.Index([f"i{j + 1}" for j in range(len(pattern))], name="item")
    factors = pd.Index([f"F{k + 1}" for k in range(pattern.shape[1])], name="factor")
    persons = pd.Index([f"p{i + 1}" for i in range(len(responses))], name="id")
    write_csv(pd.DataFrame(responses, persons, items), folder / "responses.csv")
    write_csv(pd.DataFrame(pattern.astype(int), items, factors), folder / "pattern.csv")
    write_csv(pd.DataFrame(truth.a, items, "a_" + factors).assign(b=truth.b), folder / "true_items.csv")
    write_csv(pd.DataFrame(truth.corr, factors, factors), folder / "true_correlations.csv")
