"""`iwgvem study`: the Snakemake workflow, wherever the package is installed."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from iwgvem.atomic import write_text
from iwgvem.errors import InputError, missing_extra
from iwgvem.study.config import read_yaml

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; an editable install reads the checkout's own.
ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
_PROFILES = {"slurm": ("slurm", "slurm"), "generic": ("cluster_generic", "cluster")}


def shipped_studies() -> dict[str, Path]:
    """Return the configs that come with the package, by name."""
    return {"paper" if file.stem == "config" else file.stem: file for file in sorted((ROOT / "config").glob("*.yaml"))}


def _config_file(name: str) -> Path:
    studies = shipped_studies()
    for file in (Path(name), studies.get(name), Path(name) / "config.yaml"):
        if file and file.is_file():
            return file
    raise InputError(f"'{name}' is neither a config file nor one of the studies {', '.join(studies)}.")


def _initialise(folder: Path, config: Path) -> None:
    """Copy a config under the folder's name, with the key reference, the example functions and the profiles."""
    sources = {
        "config.yaml": config,
        "README.md": ROOT / "config/README.md",
        "own_method.py": ROOT / "config/own_method.py",
    }
    sources |= {f"profiles/{name}/config.yaml": ROOT / f"workflow/profiles/{name}/config.yaml" for name in _PROFILES}
    if taken := [name for name in sources if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} is already there. Choose another folder.")
    for name, source in sources.items():
        text = source.read_text(encoding="utf-8")
        if name == "config.yaml":
            text = text.replace(f"name: {read_yaml(config).get('name')}\n", "name: my-study\n")
        write_text(folder / name, text)
    print(f"Edit {folder / 'config.yaml'}, then pass it to `iwgvem study`.", file=sys.stderr)


def _profile_folder(profile: str) -> str:
    if profile not in _PROFILES:
        return profile
    plugin, extra = _PROFILES[profile]
    if find_spec(f"snakemake_executor_plugin_{plugin}") is None:
        raise missing_extra(f"The profile {profile}", extra)
    return str(ROOT / "workflow/profiles" / profile)


def run_study(arguments: list[str], cores: str | None, profile: str | None, init: Path | None) -> None:
    """Become Snakemake, so that signals reach it and its exit status is ours."""
    named = bool(arguments) and not arguments[0].startswith("-")
    config, passed_on = _config_file(arguments[0] if named else "paper"), arguments[named:]
    read_yaml(config)
    if init:
        _initialise(init, config)
        return
    command = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        "--snakefile",
        str(ROOT / "Snakefile"),
        "--configfile",
        str(config),
    ]
    # The workflow takes a lock of its own that dies with its run. Snakemake's would outlive a killed one.
    command += ["--nolock", "--rerun-incomplete", "--scheduler", "greedy"]
    if profile:
        command += ["--profile", _profile_folder(profile)]
    if cores or not (profile or any(argument.startswith(("--profile", "--executor")) for argument in passed_on)):
        command += ["--cores", cores or "all"]
    os.execv(sys.executable, [*command, *passed_on])
