"""The two things that a result depends on, how its data were made and how it was fitted, each with a key."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from iwgvem.estimators.registry import METHODS
from iwgvem.study import plugins

DESIGN_KEYS = ["n_persons", "n_factors", "n_items", "structure", "correlation"]
CELL_KEYS = [*DESIGN_KEYS, "analysis"]
# CPU microseconds per response assumed for a researcher's own method.
_PLUGIN_COST = 50


def digest(content: Any) -> str:
    """Hash anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Design:
    """A cell's data-generating side, which its confirmatory and exploratory analyses share.

    `generate` is the config's block of that name, cut down to this cell. `source` is
    the fingerprint of its `function`, if any.
    """

    n_persons: int
    n_factors: int
    n_items: int
    structure: Any
    correlation: str
    seed: int
    generate: dict[str, Any]
    source: str | None

    @property
    def factors(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in DESIGN_KEYS}

    @cached_property
    def key(self) -> str:
        """A folder name that changes whenever the data would."""
        content = asdict(self) | {"generate": self.generate | {"function": self.source}}
        sizes = f"n{self.n_persons}-k{self.n_factors}-j{self.n_items}"
        return f"{sizes}-{self.structure}-{self.correlation}-{digest(content)[:10]}"

    def seed_for(self, purpose: str, replication: int) -> int:
        """Return a seed that depends on the base seed, the cell's factors and the replication alone."""
        return int(digest([self.seed, self.factors, replication, purpose])[:15], 16)


@dataclass(frozen=True)
class Arm:
    """One way to fit a design's data. `source` is the fingerprint of a researcher's own `method`."""

    analysis: str
    method: str
    options: dict[str, Any]
    source: str | None

    @cached_property
    def key(self) -> str:
        """A name that changes whenever the fits would."""
        return digest([self.analysis, self.source or self.method, self.options])[:10]

    def seconds(self, design: Design) -> float:
        """Estimate one fit's CPU time."""
        if plugins.is_plugin(self.method):
            return 1e-6 * _PLUGIN_COST * design.n_persons * design.n_items
        method = METHODS[self.method]
        draws = self.options.get("S", 10) * self.options.get("M", 10) / 100
        return method.fixed_seconds + 1e-6 * method.cost * draws * design.n_persons * design.n_items
