"""Pilot sequences, their shift dictionary, coherence, length rule and design."""

from otfs_scma.pilots._design import evolved, learned
from otfs_scma.pilots._dictionary import coherence, correlations, dictionary, local_dictionary
from otfs_scma.pilots._rules import coherence_bound, min_length
from otfs_scma.pilots._sequences import chirps, gaussian, pseudo_noise, scma_codewords, zadoff_chu

__all__ = [
    "chirps",
    "coherence",
    "coherence_bound",
    "correlations",
    "dictionary",
    "evolved",
    "gaussian",
    "learned",
    "local_dictionary",
    "min_length",
    "pseudo_noise",
    "scma_codewords",
    "zadoff_chu",
]
