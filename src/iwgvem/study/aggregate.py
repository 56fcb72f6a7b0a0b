"""From batch files to a study's tables, one design at a time so that memory does not grow with the grid."""

import json
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iwgvem.atomic import replacing, write_text
from iwgvem.errors import InputError
from iwgvem.study.design import CELL_KEYS, Design
from iwgvem.study.grid import Study
from iwgvem.study.metrics import score
from iwgvem.study.plan import Plan
from iwgvem.study.store import Replication, read_batch
from iwgvem.study.summaries import CONTRAST_COLUMNS, contrast_cell, summarise_cell

RESULTS_FORMAT_VERSION = 1
_FIT_COLUMNS = [
    "analysis",
    "replication",
    "method",
    "status",
    "seconds",
    "parameter",
    "bias",
    "rmse",
    "coverage",
]
_EXTRA_COLUMNS = ["total_seconds", "step_seconds", "iterations", "learning_rate", "message"]
_ELBO_COLUMNS = ["analysis", "replication", "bound", "m", "value"]


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """Read one of a study's CSV files. Labels stay text, even "NA" or "10"."""
    text = dict.fromkeys(("method", "baseline", "correlation"), str)
    return pd.read_csv(folder / f"{name}.csv", dtype=text, keep_default_na=False, na_values=[""])


def _fit_rows(study: Study, replication: Replication, fresh: set[str]) -> list[tuple[Any, ...]]:
    rows, scoring = [], study.config.scoring
    for (analysis, label), arm in study.arms.items():
        if arm.key in fresh:
            outcome = replication.outcomes[arm.key]
            names = ("seconds", "step_seconds", "iterations", "learning_rate")
            total, step, *others = (outcome.numbers.get(name, np.nan) for name in names)
            head = (
                analysis,
                replication.number,
                label,
                outcome.status,
                total if scoring.time == "total" else step,
            )
            for block, scores in score(replication, outcome, analysis == "exploratory", scoring).items():
                rows.append((*head, block, *scores, total, step, *others, " ".join(outcome.message.split())))
    return rows


def _elbo_rows(study: Study, design: Design, replication: Replication, fresh: set[str]) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for position, (m, arm) in enumerate(study.elbo_arms(design).items()):
        if arm.key in fresh:
            numbers = replication.outcomes[arm.key].numbers
            if position == 0:
                rows.append((arm.analysis, replication.number, "gvem", np.nan, numbers.get("elbo", np.nan)))
            rows.append((arm.analysis, replication.number, "iw", m, numbers.get("iw_elbo", np.nan)))
    return rows


def _design_tables(plan: Plan, design: Design, origins: Counter[str]) -> dict[str, pd.DataFrame]:
    study, fit_rows, elbo_rows = plan.study, [], []
    done: dict[int, set[str]] = {number: set() for number in range(1, study.config.replications + 1)}
    for batch in plan.batches_of(design):
        replications, provenance = read_batch(batch)
        origins[json.dumps(provenance)] += 1
        for replication in replications:
            if replication.number in done:
                fresh = replication.outcomes.keys() - done[replication.number]
                done[replication.number] |= fresh
                fit_rows += _fit_rows(study, replication, fresh)
                elbo_rows += _elbo_rows(study, design, replication, fresh)

    # The order of rows must not depend on how the work was batched.
    analyses, labels = study.config.grid.analysis, [entry.name for entry in study.config.methods]
    fit_rows.sort(key=lambda row: (analyses.index(row[0]), row[1], labels.index(row[2])))
    fits = pd.DataFrame(fit_rows, columns=_FIT_COLUMNS + _EXTRA_COLUMNS)
    cells = list(fits.groupby("analysis", sort=False))
    tables = {
        "replications": fits,
        "elbo": pd.DataFrame(elbo_rows, columns=_ELBO_COLUMNS).sort_values(["replication", "bound", "m"]),
        "summary": pd.DataFrame([{"analysis": name} | row for name, rows in cells for row in summarise_cell(rows)]),
        "contrasts": pd.DataFrame(
            [{"analysis": name} | row for name, rows in cells for row in contrast_cell(rows)],
            columns=["analysis", *CONTRAST_COLUMNS],
        ),
    }
    return {name: table.assign(**design.factors)[[*design.factors, *table.columns]] for name, table in tables.items()}


def aggregate(study: Study) -> None:
    """Write replications.csv, summary.csv, contrasts.csv, elbo.csv and provenance.json."""
    plan, origins = Plan(study), Counter[str]()
    succeeded: set[str] = set()
    first_failure: dict[str, pd.Series] = {}
    with ExitStack() as stack:
        paths = {
            name: stack.enter_context(replacing(study.folder / f"{name}.csv"))
            for name in ("replications", "summary", "contrasts", "elbo")
        }
        for position, design in enumerate(study.designs):
            tables = _design_tables(plan, design, origins)
            for name, table in tables.items():
                digits = "%.10g" if name in ("replications", "elbo") else "%.6g"
                table.to_csv(paths[name], mode="a", header=position == 0, index=False, float_format=digits)
            fits = tables["replications"]
            succeeded |= set(fits.loc[fits["status"] != "failed", "method"])
            for _, row in fits[fits["status"] == "failed"].drop_duplicates("method").iterrows():
                first_failure.setdefault(row["method"], row)
        for label, row in first_failure.items():
            if label not in succeeded:
                address = ",".join(str(row[key]) for key in (*CELL_KEYS, "replication"))
                raise InputError(
                    f"Every fit of method '{label}' failed. The first said: {row['message']}\n"
                    f"For its traceback: iwgvem replay {study.folder} {address}"
                )
    provenance = {
        "format_version": RESULTS_FORMAT_VERSION,
        "summarised": datetime.now(UTC).date().isoformat(),
        "fitted_with": [json.loads(origin) | {"batches": count} for origin, count in origins.items()],
        "config": study.config.model_dump(mode="json"),
    }
    write_text(study.folder / "provenance.json", json.dumps(provenance, indent=1, ensure_ascii=False) + "\n")
