"""SCMA codebooks: values, factor graph, catalogue and files."""

from otfs_scma.codebooks._catalogue import get, names
from otfs_scma.codebooks._codebook import Codebook
from otfs_scma.codebooks._qam import oma, qam
from otfs_scma.codebooks._storage import load, save

__all__ = ["Codebook", "get", "load", "names", "oma", "qam", "save"]
