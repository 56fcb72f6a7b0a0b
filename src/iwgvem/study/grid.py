"""A config expanded into designs and arms, with every one checked."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from iwgvem.errors import InputError
from iwgvem.estimators.registry import choose
from iwgvem.model.identification import require_identified
from iwgvem.model.limits import check_size
from iwgvem.model.simulate import draw_correlations, make_pattern
from iwgvem.study import plugins
from iwgvem.study.config import MethodEntry, StudyConfig, parse_config, read_yaml
from iwgvem.study.design import DESIGN_KEYS, Arm, Design

METHOD_ARGUMENTS = ("responses", "pattern", "n_factors", "seed")


def _arm(method: str, options: dict[str, Any], analysis: str) -> Arm:
    if plugins.is_plugin(method):
        plugins.check_arguments(method, [*METHOD_ARGUMENTS, *options])
        return Arm(analysis, method, options, plugins.fingerprint(method))
    return Arm(analysis, method, choose(method, options, analysis == "exploratory")[1].model_dump(), None)


@dataclass(frozen=True)
class Study:
    """A config and the folder for its results."""

    config: StudyConfig
    folder: Path

    @classmethod
    def checked(cls, config: StudyConfig) -> "Study":
        """Return the study under `results/`, or raise `InputError` if any of its cells cannot run."""
        study = cls(config, Path("results") / config.name)
        try:
            study._check_grid()
            if config.elbo and not any(study.elbo_arms(design) for design in study.designs):
                raise InputError(
                    "elbo: its n_persons and n_factors match no cell of the grid. Change them, or set elbo to null."
                )
            study.arms  # noqa: B018  # building them checks the methods
        except InputError as error:
            raise InputError(f"Invalid config: {error}") from None
        return study

    @classmethod
    def stored(cls, folder: Path) -> "Study":
        """Return the study that last ran in this results folder."""
        return cls(parse_config(read_yaml(folder / "config.yaml")), folder)

    def _check_grid(self) -> None:
        grid, generate = self.config.grid, self.config.generate
        for test in grid.tests:
            check_size(max(grid.n_persons), test.n_items, test.n_factors)
        if generate.function:
            plugins.check_arguments(generate.function, [*DESIGN_KEYS, "rng", *generate.options])
            return
        for test, structure, analysis in product(grid.tests, grid.structure, grid.analysis):
            pattern = make_pattern(test.n_items, test.n_factors, structure)
            items, factors = (
                [f"i{j + 1}" for j in range(test.n_items)],
                [f"F{k + 1}" for k in range(test.n_factors)],
            )
            try:
                require_identified(pattern, analysis == "exploratory", items, factors)
            except InputError as error:
                raise InputError(f"grid.tests: {test}, {structure}, {analysis}. {error}") from None
        for test, level in product(grid.tests, grid.correlation):
            draw_correlations(test.n_factors, *generate.correlations[level], np.random.default_rng(0))

    @cached_property
    def designs(self) -> list[Design]:
        """Every combination of the data-generating factors."""
        grid, generate, seed = self.config.grid, self.config.generate, self.config.seed
        source = plugins.fingerprint(generate.function) if generate.function else None
        rules = {
            cell: generate.for_cell(*cell).model_dump(mode="json") for cell in product(grid.structure, grid.correlation)
        }
        return [
            Design(
                n_persons,
                test.n_factors,
                test.n_items,
                structure,
                level,
                seed,
                rules[structure, level],
                source,
            )
            for test, n_persons, structure, level in product(
                grid.tests, grid.n_persons, grid.structure, grid.correlation
            )
        ]

    @cached_property
    def arms(self) -> dict[tuple[str, str], Arm]:
        """The arms of the main study, by analysis and method label."""
        return {
            (analysis, entry.name): _arm(entry.method, entry.options_for(analysis), analysis)
            for analysis in self.config.grid.analysis
            for entry in self.config.methods
        }

    @cached_property
    def _arms_by_m(self) -> dict[int, Arm]:
        entry = next((entry for entry in self.config.methods if entry.method == "iwgvem"), MethodEntry(method="iwgvem"))
        sizes = sorted(self.config.elbo.m) if self.config.elbo else []
        return {m: _arm("iwgvem", entry.options_for("confirmatory") | {"M": m}, "confirmatory") for m in sizes}

    def elbo_arms(self, design: Design) -> dict[int, Arm]:
        """Return the arms of the ELBO study by M, or none if it leaves this design out."""
        elbo = self.config.elbo
        return (
            self._arms_by_m
            if elbo and design.n_persons in elbo.n_persons and design.n_factors in elbo.n_factors
            else {}
        )

    def arms_of(self, design: Design) -> dict[str, Arm]:
        """Return every distinct arm that this design needs, by key."""
        return {arm.key: arm for arm in (*self.arms.values(), *self.elbo_arms(design).values())}
