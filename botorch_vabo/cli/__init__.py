"""The `vabo` command."""

from botorch_vabo.cli._main import main

__all__ = ["main"]
