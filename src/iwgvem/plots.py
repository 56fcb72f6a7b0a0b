"""The plots and the report of a fit. Each plot returns a matplotlib Figure."""

from iwgvem.report.fit_page import write_report
from iwgvem.report.fit_plots import convergence, correlations, item_curves, loadings, score_distributions

__all__ = ["convergence", "correlations", "item_curves", "loadings", "score_distributions", "write_report"]
