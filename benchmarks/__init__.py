"""Benchmarks: `make bench`, or `make bench PARTS="peers twins"`. Run them on an idle machine."""
