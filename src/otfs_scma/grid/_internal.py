"""What later layers may use of this one, beyond its public names."""

from otfs_scma.grid._frame import GUARDS, SCHEMES
from otfs_scma.grid._grid import PREFIXES, PULSES, WAVEFORMS, Grid
from otfs_scma.grid._sizing import (
    Load,
    PilotPlan,
    Sizing,
    learned_for,
    most_within_a_bin,
    with_room_for_precursors,
)
from otfs_scma.grid._slips import check_noise, check_orientation
from otfs_scma.grid._waveform import Waveform, ramps, turn

__all__ = [
    "GUARDS",
    "PREFIXES",
    "PULSES",
    "SCHEMES",
    "WAVEFORMS",
    "Load",
    "PilotPlan",
    "Sizing",
    "Waveform",
    "check_noise",
    "check_orientation",
    "learned_for",
    "most_within_a_bin",
    "ramps",
    "turn",
    "waveform_of",
    "with_room_for_precursors",
]


def waveform_of(dd: Grid) -> Waveform:
    return dd._waveform
