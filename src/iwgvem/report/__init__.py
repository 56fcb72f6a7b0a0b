"""Figures, tables and HTML pages, for studies and for single fits."""
