"""Simulation studies: their config, plan, replications, metrics and verdicts."""
