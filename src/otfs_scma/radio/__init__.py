"""What real transmitters and receivers do to time samples."""

from otfs_scma.radio._impairments import add_phase_noise, amplify, delay, shift_carrier

__all__ = ["add_phase_noise", "amplify", "delay", "shift_carrier"]
