"""A batch file: the truth and the raw estimates of its replications, as a versioned .npz archive."""

import json
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iwgvem.atomic import replacing
from iwgvem.errors import InputError
from iwgvem.model.parameters import Parameters
from iwgvem.study.plan import Batch

FORMAT, FORMAT_VERSION = "iwgvem-batch", 1
_BLOCKS = ("a", "b", "corr")


@dataclass(frozen=True)
class Outcome:
    """One fit. `numbers` holds its times, iterations and details; a failed one has only its `message`."""

    status: str
    message: str
    numbers: dict[str, float] = field(default_factory=dict)
    estimate: Parameters | None = None
    errors: Parameters | None = None


@dataclass(frozen=True)
class Replication:
    """A replication's truth and bool pattern (J, K), and its outcomes by arm key."""

    number: int
    truth: Parameters
    pattern: np.ndarray
    outcomes: dict[str, Outcome]


def _identity(batch: Batch) -> dict[str, Any]:
    return {
        "design": batch.folder.name,
        "first": batch.first,
        "last": batch.last,
        "arms": list(batch.arm_keys),
    }


def write_batch(batch: Batch, replications: list[Replication], provenance: dict[str, str]) -> None:
    """Write a batch atomically. What a fit lacks is stored as NaN."""
    blank = Parameters(*(np.full_like(block, np.nan) for block in replications[0].truth.blocks()))
    groups: dict[str, list[Parameters]] = {"truth": [one.truth for one in replications]}
    fits = {}
    for key in batch.arm_keys:
        outcomes = [one.outcomes[key] for one in replications]
        fits[key] = [{"status": one.status, "message": one.message, "numbers": one.numbers} for one in outcomes]
        groups[key] = [one.estimate or blank for one in outcomes]
        if any(one.errors for one in outcomes):
            groups[f"{key}_se"] = [one.errors or blank for one in outcomes]
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **_identity(batch),
        "provenance": provenance,
        "fits": fits,
    }
    arrays: dict[str, Any] = {
        f"{name}_{block}": np.array([getattr(one, block) for one in group])
        for name, group in groups.items()
        for block in _BLOCKS
    }
    arrays["pattern"] = np.array([one.pattern for one in replications])
    with replacing(batch.path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def _replications(batch: Batch, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> list[Replication]:
    def parameters(name: str, row: int) -> Parameters:
        return Parameters(*(arrays[f"{name}_{block}"][row] for block in _BLOCKS))

    def outcome(key: str, row: int) -> Outcome:
        fit = header["fits"][key][row]
        estimate = None if fit["status"] == "failed" else parameters(key, row)
        return Outcome(
            **fit, estimate=estimate, errors=parameters(f"{key}_se", row) if f"{key}_se_a" in arrays else None
        )

    return [
        Replication(
            number,
            parameters("truth", row),
            arrays["pattern"][row],
            {key: outcome(key, row) for key in batch.arm_keys},
        )
        for row, number in enumerate(batch.replications)
    ]


def read_batch(batch: Batch) -> tuple[list[Replication], dict[str, str]]:
    """Return a batch's replications and provenance, or raise `InputError` naming the file."""
    advice = "Delete it and run the study again: only its fits are repeated."
    try:
        with batch.path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if (version := header["format_version"]) != FORMAT_VERSION:
            fault = f"has format version {version}, and this iwgvem reads {FORMAT_VERSION}. Upgrade iwgvem."
        elif header["format"] != FORMAT or any(header[key] != value for key, value in _identity(batch).items()):
            fault = f"holds the results of another batch or study. {advice}"
        else:
            return _replications(batch, header, arrays), header["provenance"]
    except (OSError, EOFError, ValueError, LookupError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        fault = f"is truncated, or is not a result file ({type(error).__name__}: {error}). {advice}"
    raise InputError(f"{batch.path} {fault}")
