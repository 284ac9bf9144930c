"""The general back end: any waveform and any paths, as filters on the symbols."""

import functools
import math

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._linear import _kernels
from otfs_scma.channels._linear.tails import Tails
from otfs_scma.channels._linear.taps import Taps
from otfs_scma.channels._linear.windows import has_tails, windows_and_filters
from otfs_scma.grid._internal import RANK, Modulation


class Filters:
    def __init__(self, taps: Taps, modulation: Modulation) -> None:
        self._taps, self._modulation, real = taps, modulation, taps.profiles.dtype
        self._windows, filters = windows_and_filters(taps.pulse, taps.distinct_delays)
        half = (self._windows.size + 1) // 2
        asymmetry = np.abs(filters[:, 1:half] - filters[:, :-half:-1].conj()).max(initial=0)
        self._is_real = bool(asymmetry < 1e-12)
        filters = filters.astype(taps.dtype)[taps.delay_numbers]
        self._tables = taps.first_tap, taps.weights.view(real), filters.view(real), taps.profiles
        self._tails = functools.cache(functools.partial(Tails, taps, self._windows))
        self.tail_size = 0.0
        if has_tails(taps.pulse, taps.delays):
            shares = taps.pulse.tail_shares(taps.delays, self._windows.after + 1)
            self.tail_size = math.sqrt(taps.share_of(shares))

    def _filtered(self, given: Array, count: int, error: float, is_adjoint: bool) -> Array:
        out, real = np.empty((count, *given.shape[1:]), given.dtype), self._taps.profiles.dtype
        sides = given.view(real), out.view(real), is_adjoint
        settings = self._windows, self._is_real, self._taps.orders_for(error)
        _kernels.filter(RANK, self._modulation.threads, *sides, *settings, *self._tables)
        if self.tail_size > error:
            tails = self._tails(math.ceil(math.log10(self.tail_size / error)))
            out += tails.adjoint(given) if is_adjoint else tails.forward(given)
        return out

    def apply(self, grids: Array, count: int, error: float, is_adjoint: bool) -> Array:
        symbols = self._modulation.to_symbols(grids)
        return self._modulation.to_cells(self._filtered(symbols, count, error, is_adjoint))
