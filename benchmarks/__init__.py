"""Benchmarks. Run `python -m benchmarks --help` from a clone."""
