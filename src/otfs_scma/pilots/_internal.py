"""What later layers may use of this one, beyond its public names."""

from otfs_scma.pilots._dictionary import check_doppler_range, dictionary, doppler_shifts
from otfs_scma.pilots._sequences import pattern

__all__ = ["check_doppler_range", "dictionary", "doppler_shifts", "pattern"]
