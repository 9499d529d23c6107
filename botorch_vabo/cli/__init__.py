"""The `vabo` command."""

from botorch_vabo.cli._main import main, program
