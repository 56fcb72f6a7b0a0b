"""Researchers' own functions, named in a config as `module:function` or `file.py:function`."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from iwgvem.errors import InputError


def is_plugin(name: str) -> bool:
    """Tell a function's address from a built-in method's name."""
    return ":" in name


def locate(address: str, folder: Path) -> str:
    """Rewrite the address of a file in `folder` or the working folder so that it holds from the latter."""
    source, function = address.rsplit(":", 1)
    name = source if source.endswith(".py") else source.replace(".", "/") + ".py"
    for file in (folder / name, Path(name)):
        if file.is_file():
            return f"{os.path.relpath(file)}:{function}"
    if source.endswith(".py"):
        raise InputError(f"Cannot load '{address}': there is no {source} in {folder.resolve()}.")
    return address


@cache
def _module(source: str) -> Any:
    if not source.endswith(".py"):
        return import_module(source)
    file = Path(source).resolve()
    sys.path.append(str(file.parent))
    spec = spec_from_file_location(f"iwgvem_plugin_{file.stem}", file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    # Compiled afresh: cached bytecode can miss an edit made within the same second.
    exec(compile(file.read_bytes(), file, "exec"), module.__dict__)
    return module


def load(address: str) -> Callable[..., Any]:
    """Import the function, or raise `InputError`."""
    source, name = address.rsplit(":", 1)
    try:
        function = getattr(_module(source), name)
    except Exception as error:
        raise InputError(f"Cannot load '{address}': {type(error).__name__}: {error}") from None
    if not callable(function):
        raise InputError(f"Cannot load '{address}': it is not a function.")
    return function


def check_arguments(address: str, names: Iterable[str]) -> None:
    """Raise `InputError` unless the function can be called with exactly these keywords."""
    names = list(names)
    try:
        if len(set(names)) < len(names):
            raise TypeError("an option has the name of a standard argument")
        inspect.signature(load(address)).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"'{address}' cannot be called with the keywords {', '.join(names)}: {error}.") from None


@cache
def fingerprint(address: str) -> str:
    """Return the function's name and a hash of its file, so that an edit makes old results stale."""
    source, name = address.rsplit(":", 1)
    load(address)
    file = getattr(_module(source), "__file__", None)
    return f"{name}:{hashlib.sha256(Path(file).read_bytes() if file else source.encode()).hexdigest()[:16]}"
