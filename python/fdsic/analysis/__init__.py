"""Metrics, plots, replays, benchmarks and the paper's experiments."""
