"""What later layers may use of this one, beyond its public names."""

from otfs_scma.estimators._adaptive import DataEvidence, fit, from_pilots, observe
from otfs_scma.estimators._estimate import build_estimate
from otfs_scma.estimators._region import Region

__all__ = ["DataEvidence", "Region", "build_estimate", "fit", "from_pilots", "observe"]
