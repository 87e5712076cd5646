"""The command line: parsing and printing only."""

from hydrocordon.cli.app import main

__all__ = ["main"]
