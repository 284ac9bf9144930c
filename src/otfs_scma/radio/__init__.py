"""What real transmitters and receivers do to time samples."""

from otfs_scma.radio._impairments import add_phase_noise, amplify, delay, shift_carrier
from otfs_scma.radio._recording import Recording
from otfs_scma.radio._recording_files import load_recording, save_recording
from otfs_scma.radio._synchronise import Synchronised, synchronise, synchronise_each

__all__ = [
    "Recording",
    "Synchronised",
    "add_phase_noise",
    "amplify",
    "delay",
    "load_recording",
    "save_recording",
    "shift_carrier",
    "synchronise",
    "synchronise_each",
]
