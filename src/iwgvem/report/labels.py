"""What methods and blocks of parameters are called in figures and tables."""

from iwgvem.estimators.registry import METHODS
from iwgvem.study.config import StudyConfig

BLOCK_LABELS = {"a": "a", "a_nonzero": "a (non-zero)", "b": "b", "corr": "Σ"}


def method_titles(config: StudyConfig) -> dict[str, str]:
    """Map each method's name in the CSV files to its title, in the config's order."""
    titles = {
        entry.name: METHODS[entry.method].title if entry.method in METHODS and not entry.label else entry.name
        for entry in config.methods
    }
    return titles if len(set(titles.values())) == len(titles) else {name: name for name in titles}
