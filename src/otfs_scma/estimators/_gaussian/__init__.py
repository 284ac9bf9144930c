"""The channel as Gaussian scattering, for paths that are too many to be told apart."""

from otfs_scma.estimators._gaussian._fit import fit_spectrum, suits_spectrum
from otfs_scma.estimators._gaussian._posterior import Prior
from otfs_scma.estimators._gaussian._thinning import LEAST_POWER

__all__ = ["LEAST_POWER", "Prior", "fit_spectrum", "suits_spectrum"]
