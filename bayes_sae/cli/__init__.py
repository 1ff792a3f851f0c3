"""The command `bayes-sae`."""

from bayes_sae.cli._main import main

__all__ = ["main"]
