"""Which batch files a study needs: those on disk that still apply, and new ones for the gaps.

A batch is `fits/<design key>/<first>-<last>.<arm key>.<arm key>….npz`. Its path says all that its
numbers depend on, so results of two configs cannot mix, and nothing is fitted twice.
"""

import json
import math
import re
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np

from iwgvem.atomic import write_text
from iwgvem.errors import InputError
from iwgvem.study.design import Arm, Design
from iwgvem.study.grid import Study

BATCH_PATTERN = r"\d+-\d+(?:\.[0-9a-f]{10})+"
# A job's start costs a second here and a quarter of a minute on a cluster.
_JOB_SECONDS = 60
_MOST_JOBS = 2000
# Keeps a file's name within 255 characters, and its estimates within some hundred megabytes.
_MOST_ARMS, _MOST_NUMBERS = 16, 10_000_000


@dataclass(frozen=True)
class Batch:
    """Replications `first` to `last` of one design, fitted by each of some arms."""

    folder: Path
    first: int
    last: int
    arm_keys: tuple[str, ...]

    @classmethod
    def at(cls, path: Path) -> "Batch":
        """Read a batch from its file's path."""
        span, *keys = path.stem.split(".")
        first, last = map(int, span.split("-"))
        return cls(path.parent, first, last, tuple(keys))

    @property
    def path(self) -> Path:
        return self.folder / ".".join([f"{self.first:06}-{self.last:06}", *self.arm_keys, "npz"])

    @property
    def replications(self) -> range:
        return range(self.first, self.last + 1)

    def definitions(self) -> tuple[Design, list[Arm]]:
        """Read the design and arms that `Plan.write_definitions` left for this batch's job."""
        try:
            design = Design(**json.loads((self.folder / "design.json").read_bytes()))
            files = [self.folder.parent / "methods" / f"{key}.json" for key in self.arm_keys]
            return design, [Arm(**json.loads(file.read_bytes())) for file in files]
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"Cannot read what {self.path} is to hold: {error}. Start the study again.") from None


class Plan:
    """A study's batches, and what each job needs."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._designs = {design.key: design for design in study.designs}

    @cached_property
    def _job_seconds(self) -> float:
        each = sum(arm.seconds(design) for design in self.study.designs for arm in self.study.arms_of(design).values())
        return max(_JOB_SECONDS, each * self.study.config.replications / _MOST_JOBS)

    def _split(self, design: Design, gap: Batch) -> list[Batch]:
        size = self.study.config.batch_size
        if size is None:
            seconds, numbers = self._work(design, gap)
            count = math.ceil(max(seconds / self.study.config.threads / self._job_seconds, numbers / _MOST_NUMBERS))
            size = math.ceil(len(gap.replications) / count)
        return [
            Batch(gap.folder, first, min(first + size - 1, gap.last), gap.arm_keys)
            for first in gap.replications[::size]
        ]

    def batches_of(self, design: Design) -> list[Batch]:
        """Return batches that together cover every replication of every arm of this design."""
        folder, keys = self.study.folder / "fits" / design.key, list(self.study.arms_of(design))
        wanted = np.ones((self.study.config.replications, len(keys)), bool)
        batches = []
        for path in sorted(folder.glob("*.npz")):
            if re.fullmatch(BATCH_PATTERN, path.stem) and (batch := Batch.at(path)).path == path:
                covered = (slice(batch.first - 1, batch.last), np.isin(keys, batch.arm_keys))
                if wanted[covered].any():
                    wanted[covered] = False
                    batches.append(batch)
        first = 1
        for row, run in groupby(wanted.tolist()):
            last, lacking = (
                first + len(list(run)) - 1,
                [key for key, wants in zip(keys, row, strict=True) if wants],
            )
            for start in range(0, len(lacking), _MOST_ARMS):
                batches += self._split(design, Batch(folder, first, last, tuple(lacking[start : start + _MOST_ARMS])))
            first = last + 1
        return batches

    def files(self) -> list[str]:
        """Return the paths of all batches."""
        return sorted(str(batch.path) for design in self.study.designs for batch in self.batches_of(design))

    def _work(self, design: Design, batch: Batch) -> tuple[float, int]:
        """Estimate a batch's CPU seconds, and count the numbers that it stores."""
        arms, count = self.study.arms_of(design), len(batch.replications)
        seconds = count * sum(arms[key].seconds(design) for key in batch.arm_keys if key in arms)
        return seconds, count * (2 * len(batch.arm_keys) + 1) * (design.n_items + design.n_factors) * (
            design.n_factors + 1
        )

    def needs(self, design_key: str, batch_name: str, threads: int) -> tuple[int, int]:
        """Return a job's minutes and megabytes, with room for a slow node and a cold compiler cache."""
        design = self._designs[design_key]
        seconds, numbers = self._work(design, Batch.at(Path(f"{batch_name}.npz")))
        parameters = design.n_items * (design.n_factors + 1)
        fit_bytes = (
            design.n_persons * (48 * design.n_items + 64 * design.n_factors**2) + 64 * min(parameters, 5000) ** 2
        )
        return math.ceil(10 + 5 * seconds / threads / 60), math.ceil(
            400 + threads * (600 + fit_bytes / 1e6) + numbers * 24e-6
        )

    def write_definitions(self) -> None:
        """Write the resolved config, and each design and arm beside its results for the jobs to read."""
        fits = self.study.folder / "fits"
        write_text(self.study.folder / "config.yaml", self.study.config.as_yaml())
        arms: dict[str, Arm] = {}
        for design in self.study.designs:
            write_text(fits / design.key / "design.json", json.dumps(asdict(design), indent=1))
            arms |= self.study.arms_of(design)
        for key, arm in arms.items():
            write_text(fits / "methods" / f"{key}.json", json.dumps(asdict(arm), indent=1))
