"""Benchmarks of calibration, convergence and speed. Run ``python -m benchmarks --help``."""
