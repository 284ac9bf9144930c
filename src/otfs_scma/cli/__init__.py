"""The otfs-scma command."""

from otfs_scma.cli._main import main

__all__ = ["main"]
