"""Example plants to tune."""

from ._vcs import VCS

__all__ = ["VCS"]
