"""Compiled loops over arrays. They know no options, files or tables."""
