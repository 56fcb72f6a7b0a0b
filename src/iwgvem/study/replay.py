"""Running one replication again, with nothing caught."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from iwgvem.errors import InputError, listed
from iwgvem.files.writing import write_sample
from iwgvem.study.design import CELL_KEYS, Arm, Design
from iwgvem.study.grid import Study
from iwgvem.study.metrics import score
from iwgvem.study.replication import fit_sample, make_sample
from iwgvem.study.store import Outcome, Replication


def find(study: Study, address: str) -> tuple[Design, int, dict[str, Arm]]:
    """Return what the first seven or eight fields of a row of replications.csv point to."""
    fields = [field.strip().strip('"') for field in address.split(",", 7)]
    if len(fields) < 7 or not fields[6].isdecimal() or int(fields[6]) < 1:
        raise InputError(f"'{address}' should list {','.join(CELL_KEYS)},replication and perhaps a method.")
    designs = {",".join(map(str, design.factors.values())): design for design in study.designs}
    if (cell := ",".join(fields[:5])) not in designs:
        raise InputError(f"The study has no cell '{cell}'. It has {listed(designs)}.")
    arms = {
        label: arm
        for (analysis, label), arm in study.arms.items()
        if analysis == fields[5] and fields[7:] in ([], [label])
    }
    if not arms:
        raise InputError(f"The study has no such analysis and method. It has {listed(map(','.join, study.arms), 20)}.")
    return designs[cell], int(fields[6]), arms


def replay(study: Study, design: Design, number: int, arms: dict[str, Arm], data: Path | None) -> Iterator[str]:
    """Write the data to the folder `data` if given, then fit each arm and yield its scores as text."""
    sample = make_sample(design, number)
    if data:
        write_sample(data, sample.responses, sample.pattern, sample.truth)
    replication = Replication(number, sample.truth, sample.pattern, {})
    for label, arm in arms.items():
        estimate = fit_sample(design, arm, sample, number)
        outcome = Outcome(estimate.status, "", {}, estimate.parameters, estimate.standard_errors)
        scores = score(replication, outcome, arm.analysis == "exploratory", study.config.scoring)
        table = pd.DataFrame(scores, index=["bias", "rmse", "coverage"]).dropna(how="all").T
        yield "\n".join([f"{label}: {estimate.status}", *estimate.warnings, table.to_string(float_format="%.6f")])
