"""From a received grid to the users' channels."""

from otfs_scma.estimators._adaptive import adaptive
from otfs_scma.estimators._csc_sp import csc_sp
from otfs_scma.estimators._dedicated import msp, omp
from otfs_scma.estimators._estimate import Estimate
from otfs_scma.estimators._leaks import LeakageWarning
from otfs_scma.estimators._noise import noise_variance
from otfs_scma.estimators._problem import SparseProblem, sparse_problem
from otfs_scma.estimators._threshold import qam_pilot

__all__ = [
    "Estimate",
    "LeakageWarning",
    "SparseProblem",
    "adaptive",
    "csc_sp",
    "msp",
    "noise_variance",
    "omp",
    "qam_pilot",
    "sparse_problem",
]
