"""The `fmu-builder` command."""

from fmu_builder.cli.app import main

__all__ = ["main"]
