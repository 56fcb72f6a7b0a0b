"""A study's report.html."""

import json

import pandas as pd

from iwgvem.report import timing
from iwgvem.report.html import write_page
from iwgvem.report.labels import BLOCK_LABELS, method_titles
from iwgvem.study.aggregate import read_table
from iwgvem.study.claims import CLAIMS
from iwgvem.study.design import CELL_KEYS
from iwgvem.study.grid import Study
from iwgvem.study.summaries import STATUSES

# Keeps the page to a size that a browser opens.
_MOST_FIGURES = 40


def _means(summary: pd.DataFrame) -> pd.DataFrame:
    means = summary.pivot_table(["bias", "rmse", "coverage"], ["analysis", "method"], "parameter", sort=False)
    columns = [(metric, block) for metric in ("bias", "rmse", "coverage") for block in BLOCK_LABELS]
    return (
        means[[column for column in columns if column in means]]
        .rename(columns=BLOCK_LABELS | {"rmse": "RMSE"})
        .rename_axis(columns=[None, None])
    )


def write_report(study: Study) -> None:
    """Write the page: verdicts, figures, tables, counts by status and provenance."""
    folder, config, titles = study.folder, study.config, method_titles(study.config)
    summary, claims = read_table(folder, "summary"), read_table(folder, "claims")
    provenance = json.loads((folder / "provenance.json").read_bytes())
    titled = summary.assign(method=summary["method"].map(titles))
    counts = titled[titled["parameter"] == "b"].rename(columns={f"n_{status}": status for status in STATUSES})

    def reading_order(name: str) -> tuple[bool, bool, bool, list[str]]:
        return (
            not name.startswith("overview"),
            name.startswith("elbo"),
            "exploratory" in name,
            name.split("-")[1:],
        )

    names = sorted(sorted(file.stem for file in (folder / "figures").glob("*.png")), key=reading_order)
    write_page(
        folder / "report.html",
        "study.html",
        title=f"Simulation study: {config.name}",
        n_cells=len(study.designs) * len(config.grid.analysis),
        replications=config.replications,
        methods=list(titles.values()),
        claims=claims.to_dict("records"),
        untested=[claim for claim in CLAIMS if claim.text not in set(claims["claim"])],
        figures={name: (folder / "figures" / f"{name}.png").read_bytes() for name in names[:_MOST_FIGURES]},
        more_figures=len(names[_MOST_FIGURES:]),
        means=_means(titled),
        timings={kind: timing.formatted(timing.timing_table(study, summary, kind)) for kind in config.grid.analysis},
        timing_note=timing.NOTE,
        statuses=counts.groupby(["analysis", "method"], sort=False)[list(STATUSES)].sum(),
        troubled=counts.loc[counts["boundary"] + counts["failed"] > 0, [*CELL_KEYS, "method", *STATUSES]],
        summarised=provenance["summarised"],
        origins=pd.DataFrame(provenance["fitted_with"]),
        config=config.as_yaml(),
    )
