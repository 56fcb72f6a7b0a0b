"""The one definition of a study's config. The defaults are the paper's main study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    JsonValue,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

from iwgvem.errors import InputError
from iwgvem.model.simulate import Structure
from iwgvem.settings import Settings
from iwgvem.study import plugins
from iwgvem.study.distributions import Bell, Distribution, Interval

T = TypeVar("T")
Analysis = Literal["confirmatory", "exploratory"]
Share = Annotated[float, Field(ge=0, lt=1)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]


def _distinct(values: list[T]) -> list[T]:
    if not values:
        raise ValueError("needs at least one value")
    if repeated := [value for position, value in enumerate(values) if value in values[:position]]:
        raise ValueError(f"{repeated[0]} is listed twice")
    return values


def _file_name(name: str) -> str:
    if not (
        name.isascii() and name[:1].isalnum() and name.replace("-", "").replace("_", "").replace(".", "").isalnum()
    ):
        raise ValueError(f"{name!r} must start with a letter or digit, and hold only those and . _ -")
    return name


Levels = Annotated[
    list[T],
    BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
    AfterValidator(_distinct),
]
Name = Annotated[str, Field(coerce_numbers_to_str=True, max_length=60), AfterValidator(_file_name)]


class Size(Settings):
    """A test's dimensions."""

    n_factors: PositiveInt
    n_items: PositiveInt


class Grid(Settings):
    """The factors of the design. Every combination is a cell."""

    n_persons: Levels[Annotated[int, Field(ge=2)]] = [200, 500]
    tests: Levels[Size] = [Size(n_factors=2, n_items=30), Size(n_factors=5, n_items=55)]
    structure: Levels[Structure] = ["between", "within"]
    correlation: Levels[Name] = ["low", "high"]
    analysis: Levels[Analysis] = ["confirmatory", "exploratory"]


class Generate(Settings):
    """How data are made: from these distributions, or by `function` with `options`."""

    slopes: Distribution = Interval(distribution="uniform", low=1, high=2)
    between_slopes: Distribution | None = None
    intercepts: Distribution = Bell(distribution="normal", mean=0, sd=1)
    correlations: dict[Name, tuple[Correlation, Correlation]] = {"low": (0.1, 0.3), "high": (0.5, 0.7)}
    reverse_keyed: Share = 0.0
    missing: Share = 0.0
    function: Annotated[str, Field(pattern=".+:.+")] | None = None
    options: dict[str, JsonValue] = {}

    def for_cell(self, structure: str, level: str) -> "Generate":
        """Keep only what applies at this structure and level of correlation."""
        slopes = self.between_slopes if self.between_slopes and structure == "between" else self.slopes
        return self.model_copy(
            update={
                "slopes": slopes,
                "between_slopes": None,
                "correlations": {level: self.correlations[level]},
            }
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for level, (low, high) in self.correlations.items():
            if low > high:
                raise ValueError(f"correlations.{level} must run from low to high, not from {low} to {high}")
        if self.intercepts.distribution == "by-factor":
            raise ValueError("intercepts cannot be by-factor; allowed: uniform, normal, lognormal")
        if self.options and not self.function:
            raise ValueError("options are passed to `function`, and there is none")
        return self


class MethodEntry(Settings):
    """A method in the study. `confirmatory` and `exploratory` hold options for that analysis alone."""

    method: str
    label: Annotated[str, Field(coerce_numbers_to_str=True, max_length=40)] = ""
    options: dict[str, JsonValue] = {}
    confirmatory: dict[str, JsonValue] = {}
    exploratory: dict[str, JsonValue] = {}

    @property
    def name(self) -> str:
        """What the `method` column holds."""
        return self.label or self.method.rpartition(":")[2]

    def options_for(self, analysis: str) -> dict[str, Any]:
        """Return the options that apply in this analysis."""
        return self.options | getattr(self, analysis)

    @model_validator(mode="after")
    def _plain_label(self) -> Self:
        if self.label.lstrip().startswith(tuple("=+-@")) or not self.label.isprintable():
            raise ValueError(f"label {self.label!r} must be one line that a spreadsheet would not take for a formula")
        return self


class Scoring(Settings):
    """What counts in bias, RMSE and time."""

    slopes: Literal["free", "all"] = "free"
    correlation_pairs: Annotated[
        list[tuple[PositiveInt, PositiveInt]] | None,
        BeforeValidator(lambda given: None if given == "all" else given),
    ] = None
    time: Literal["total", "step"] = "total"

    @model_validator(mode="after")
    def _off_diagonal(self) -> Self:
        if any(first == second for first, second in self.correlation_pairs or []):
            raise ValueError("correlation_pairs must pair two different factors")
        return self


class Elbo(Settings):
    """Appendix B: confirmatory `iwgvem` at each M, on the grid's cells of these sizes."""

    m: Levels[PositiveInt] = [5, 10, 50, 100]
    n_persons: Levels[PositiveInt] = [200]
    n_factors: Levels[PositiveInt] = [2]


class Figures(Settings):
    """How results are drawn."""

    dpi: Annotated[int, Field(ge=50, le=1200)] = 150
    split_by_structure: bool = False
    overview: bool = False


Entry = Annotated[MethodEntry, BeforeValidator(lambda given: {"method": given} if isinstance(given, str) else given)]


class StudyConfig(Settings):
    """A whole study. `config/README.md` describes every key."""

    name: Name = "paper"
    seed: NonNegativeInt = 2024
    replications: Annotated[int, Field(ge=1, le=999_999)] = 100
    grid: Grid = Grid()
    generate: Generate = Generate()
    methods: Levels[Entry] = [MethodEntry(method="gvem"), MethodEntry(method="iwgvem")]
    scoring: Scoring = Scoring()
    # --config elbo=null arrives as text.
    elbo: Annotated[Elbo | None, BeforeValidator(lambda given: None if given in ("null", False) else given)] = None
    figures: Figures = Figures()
    batch_size: Annotated[PositiveInt | None, BeforeValidator(lambda given: None if given == "auto" else given)] = None
    threads: PositiveInt = 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name.casefold() == "reference":
            raise ValueError("name: results/reference holds the published runs; choose another name")
        names = [entry.name for entry in self.methods]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"methods: '{repeated[0]}' is listed twice; give each a label of its own")
        for level in self.grid.correlation:
            if level not in self.generate.correlations:
                allowed = ", ".join(self.generate.correlations)
                raise ValueError(
                    f"grid.correlation: '{level}' has no range in generate.correlations; allowed: {allowed}"
                )
        return self

    def labels_of(self, method: str) -> list[str]:
        """Return the names under which a method is listed."""
        return [entry.name for entry in self.methods if entry.method == method]

    def as_yaml(self) -> str:
        """Write the config with every default filled in."""
        return yaml.safe_dump(
            self.model_dump(mode="json"), sort_keys=False, allow_unicode=True, default_flow_style=None
        )


def parse_config(given: Mapping[str, Any], file: Path | None = None) -> StudyConfig:
    """Validate a config. Its `file` gives the default name, and the folder in which to look for functions."""
    defaults = {"name": file.stem.replace(" ", "-")} if file else {}
    config = StudyConfig.parse(defaults | dict(given), "Invalid config")

    def located(settings: Any, key: str) -> Any:
        address = getattr(settings, key) or ""
        if not plugins.is_plugin(address):
            return settings
        return settings.model_copy(update={key: plugins.locate(address, file.parent if file else Path())})

    methods = [located(entry, "method") for entry in config.methods]
    return config.model_copy(update={"methods": methods, "generate": located(config.generate, "function")})


def read_yaml(file: Path) -> dict[str, Any]:
    """Read a config file's keys, or raise `InputError`."""
    try:
        content = yaml.safe_load(file.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{file} must hold keys and values, such as 'replications: 100'.")
    return content
