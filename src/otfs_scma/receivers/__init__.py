"""Chains and loops of estimation, detection and decoding."""

from otfs_scma.receivers._chain import Decoded, chain
from otfs_scma.receivers._data_aided import data_aided
from otfs_scma.receivers._turbo import turbo

__all__ = ["Decoded", "chain", "data_aided", "turbo"]
