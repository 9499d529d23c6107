"""Violation-aware Bayesian optimization for BoTorch."""

__version__ = "0.1.0"
