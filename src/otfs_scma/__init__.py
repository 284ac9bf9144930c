"""OTFS modulation with SCMA multiple access, layer by layer."""

from otfs_scma import (
    channels,
    codebooks,
    detectors,
    estimators,
    grid,
    metrics,
    paper,
    pilots,
    plots,
    receivers,
    simulation,
)
from otfs_scma._version import __version__

__all__ = [
    "__version__",
    "channels",
    "codebooks",
    "detectors",
    "estimators",
    "grid",
    "metrics",
    "paper",
    "pilots",
    "plots",
    "receivers",
    "simulation",
]
