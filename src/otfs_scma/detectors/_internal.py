"""What later layers may use of this one, beyond its public names."""

from otfs_scma.detectors._detection import judged_like
from otfs_scma.detectors._genie import genie
from otfs_scma.detectors._stepwise import Stepwise
from otfs_scma.detectors._verdict import quietly, warn_unreliable

__all__ = ["Stepwise", "genie", "judged_like", "quietly", "warn_unreliable"]
