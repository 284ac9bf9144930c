"""The installed version, which pyproject.toml states."""

from importlib.metadata import version

__version__ = version("otfs-scma")
