"""The compiled form of the operator for fractional delays. It goes one way only, but exactly."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from otfs_scma._instruction_sets import chosen_rank
from otfs_scma._types import Array
from otfs_scma.channels import _kernels
from otfs_scma.channels._operator import Operator
from otfs_scma.grid._internal import Waveform

_RANK = chosen_rank(_kernels.available())
# The kernels' FFT takes time in proportion to a length's prime factors. SciPy's does not.
_LARGEST_FACTOR = 61
# A grid thinner than this leaves most lanes idle, and its padding would outweigh it.
_THINNEST = 4


def is_smooth(length: int) -> bool:
    for factor in range(2, _LARGEST_FACTOR + 1):
        while length % factor == 0:
            length //= factor
    return length == 1


def suits_tap_by_tap(waveform: Waveform) -> bool:
    is_handy = is_smooth(waveform.shape[0] * waveform.shape[1]) and min(waveform.shape) >= _THINNEST
    return is_handy and waveform.wrap != "zero"


@functools.lru_cache(maxsize=4)
def _shares_above_zero(waveform: Waveform, dtype: Any) -> Array:
    rows, columns = waveform.shape
    if waveform.wrap == "frame":
        return waveform.share_above_zero(rows * columns).astype(dtype).reshape(columns, rows)
    return np.repeat(waveform.share_above_zero(columns).astype(dtype)[:, None], rows, axis=1)


def tap_by_tap(operator: Operator, x: Array, threads: int = 1) -> Array:
    """Return the received symbols, (R, N, M), for grids (J, N, M)."""
    waveform = operator.waveform
    real, spans_frame = operator.profiles.real.dtype, waveform.wrap == "frame"
    if waveform.is_ofdm or not spans_frame:
        x = waveform.to_symbols(x)
        x = waveform._replace(is_ofdm=False).to_cells(x) if spans_frame else x
    users, delays, rows = operator.tap_users, operator.delays, waveform.shape[0]
    by_node = operator.weights.reshape(rows, operator.n_antennas, len(operator.profiles), -1)
    weights = np.ascontiguousarray(by_node.transpose(3, 1, 0, 2)).view(real)
    tables = np.ascontiguousarray(operator.profiles.real), _shares_above_zero(waveform, real)
    sent = np.ascontiguousarray(x, operator.dtype).view(real)

    def add_up(taps: slice) -> Array:
        received = np.zeros((operator.n_antennas, *waveform.shape), operator.dtype)
        if len(users[taps]):
            given = users[taps], delays[taps], weights[taps], *tables, sent, received.view(real)
            _kernels.apply_taps(_RANK, spans_frame, *given)
        return received

    # There are two halves with any number of threads, so that the sums round alike.
    middle = operator.taps_of[operator.n_users // 2].start
    if threads == 1:
        return np.asarray(add_up(slice(middle)) + add_up(slice(middle, None)))
    with ThreadPoolExecutor(1) as helper:
        first = helper.submit(add_up, slice(middle))
        return np.asarray(add_up(slice(middle, None)) + first.result())
