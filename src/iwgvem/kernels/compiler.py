"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

# Fused multiply-adds only: a diverged fit must still show as NaN, and `lanes.exp` relies on rounding.
_SETTINGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

helper = numba.njit(**_SETTINGS, forceinline=True, no_cpython_wrapper=True)


@cache
def _cache_folder() -> str | None:
    """Return the first writable place, in a subfolder named after the kernels' source.

    numba alone would keep stale code when only a helper in another file changes.
    """
    here = Path(__file__).parent
    source = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(here.glob("*.py"))))
    for root in (
        os.environ.get("NUMBA_CACHE_DIR"),
        here / "__pycache__",
        platformdirs.user_cache_dir("iwgvem"),
    ):
        if not root:
            continue
        folder = Path(root) / f"kernels-{source.hexdigest()[:12]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache it on disk if any place is writable."""
    folder, usual = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual
    try:
        return numba.njit(**_SETTINGS, cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = usual
