"""What a SigMF file says of the frame that was sent, so that another frame is noticed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from otfs_scma._types import Array
from otfs_scma.grid import Frame

_OF_GRID = "doppler_bins", "delay_bins", "prefix", "prefix_length", "subcarrier_spacing_hz"
_OF_FRAME = "pilot_layout", "n_bits", "scrambling"


def _fingerprint(values: Array) -> float:
    """A number that nearly any change moves, and that rounding on another machine does not."""
    flat = values.ravel() / (np.linalg.norm(values.ravel()) or 1)
    return float(np.vdot(np.exp(1j * np.arange(flat.size) ** 1.5), flat).real)


def description_of(frame: Frame) -> dict[str, Any]:
    return {
        **{name: getattr(frame.grid, name) for name in _OF_GRID},
        **{name: getattr(frame, name) for name in _OF_FRAME},
        "codebook": _fingerprint(frame.book.codewords),
        "pilots": _fingerprint(frame.grid.modulate(frame.pilot_grids)),
    }


def check_description(stated: Mapping[str, Any], frame: Frame) -> None:
    for name, own in description_of(frame).items() if stated else ():
        value = stated.get(name, own)
        is_number = isinstance(own, float) and isinstance(value, int | float)
        if value == own or (is_number and math.isclose(value, own, abs_tol=1e-4)):
            continue
        cause = {
            "codebook": "it was sent with another codebook",
            "pilots": "it was sent with other pilots, or another waveform; designed pilots can "
            "differ between machines, so use the sender's array",
        }.get(name, f"it was sent with {name}={value!r}, and the frame has {own!r}")
        raise ValueError(f"the recording's metadata contradict the frame: {cause}")
