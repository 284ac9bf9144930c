"""Chains and loops of an estimator and a detector."""

from otfs_scma.receivers._chain import Decoded, chain
from otfs_scma.receivers._data_aided import data_aided

__all__ = ["Decoded", "chain", "data_aided"]
