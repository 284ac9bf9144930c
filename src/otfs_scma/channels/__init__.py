"""Paths, their effect on a grid or on samples, random models and noise."""

from otfs_scma.channels._channel import Channel
from otfs_scma.channels._models import from_profile, profile_spread, rayleigh
from otfs_scma.channels._noise import awgn
from otfs_scma.channels._path_set import PathSet, load_paths
from otfs_scma.channels._paths import Paths
from otfs_scma.channels._satellite import SatellitePass, satellite_pass

__all__ = [
    "Channel",
    "PathSet",
    "Paths",
    "SatellitePass",
    "awgn",
    "from_profile",
    "load_paths",
    "profile_spread",
    "rayleigh",
    "satellite_pass",
]
