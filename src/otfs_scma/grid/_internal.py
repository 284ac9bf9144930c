"""What later layers may use of this one, beyond its public names."""

from otfs_scma.grid._frame import GUARDS, SCHEMES
from otfs_scma.grid._grid import PREFIXES, PULSES, Grid
from otfs_scma.grid._waveform import Waveform, turn

__all__ = ["GUARDS", "PREFIXES", "PULSES", "SCHEMES", "Waveform", "turn", "waveform_of"]


def waveform_of(dd: Grid) -> Waveform:
    return dd._waveform
