"""What later layers may use of this one, beyond its public names."""

from otfs_scma.plots._curves import METRICS
from otfs_scma.plots._style import panels

__all__ = ["METRICS", "panels"]
