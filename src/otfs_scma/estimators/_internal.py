"""What later layers may use of this one, beyond its public names."""

from otfs_scma.estimators._estimate import Estimate, Work
from otfs_scma.estimators._leaks import warn
from otfs_scma.estimators._looks import (
    PRECURSORS,
    DataEvidence,
    Fitted,
    Model,
    tap_series,
)
from otfs_scma.estimators._path_algebra import (
    Linearisation,
    balanced_inverse,
    effect_gram,
    free_axes,
    scene_of,
)
from otfs_scma.estimators._sounding import Sounding

__all__ = [
    "PRECURSORS",
    "DataEvidence",
    "Fitted",
    "Linearisation",
    "Model",
    "Sounding",
    "balanced_inverse",
    "effect_gram",
    "free_axes",
    "scene_of",
    "tap_series",
    "warn",
    "work_of",
]


def work_of(estimate: Estimate) -> Work:
    return estimate._work
