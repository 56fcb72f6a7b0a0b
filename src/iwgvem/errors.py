"""The package's one error and one warning."""

from collections.abc import Iterable


class InputError(ValueError):
    """Data, a model or a setting that cannot be used. The message names the cause and the place."""


class FitWarning(UserWarning):
    """A fit that needs a second look. The same texts are kept in ``Fit.warnings``."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
