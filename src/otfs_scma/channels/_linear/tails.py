"""What fractional delays bring from beyond a symbol's window, under one prefix per frame.

At a whole lag d, a raised cosine of roll-off β has, for t = d − τ above 1/2β,

    p(t) = −(−1)^d · sin(πτ)/π · cos(πβt) · ∫ w(s) exp(−st) ds,   w(s) = 1 − cosh(s / 2β),     (1)

and a sinc has w = 1. A quadrature makes this a short sum of geometric series in d, the *modes*
(Braess and Hackbusch, IMA J. Numer. Anal., 2005). With a ratio ρ, all the samples before a place i
act through one running sum A(i) = Σ ρ^j x[i − j]. The window's filter has taken the window's own W
samples to repeat there, so what it has missed is

    D = (A(the window's start) − A(its end)) / (1 − ρ^W).                                      (2)

The samples after the window are the same backwards. From symbol to symbol the sums follow a
recursion, which is a division in the Doppler domain.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._phases import turn
from otfs_scma._types import Array
from otfs_scma.channels._linear.pulse import Pulse
from otfs_scma.channels._linear.taps import Taps
from otfs_scma.channels._linear.windows import Windows, is_nearly_sinc, plain_sinc


class _Modes(NamedTuple):
    """The frame is cut into rows at the windows' starts, and each row in two at their ends."""

    sources: Array  # (M, modes): how each sample of a row counts towards its part's sum
    recursions: Array  # (2, N, modes): from the two parts' sums to D, for each Doppler bin
    shapes: Array  # (modes, M): what D adds to the samples of a symbol
    # A tap of delay τ has each mode with sin(πτ)·scale·exp(slope·τ + offset).
    scales: Array
    slopes: Array
    offsets: Array


def _quadrature(pulse: Pulse, nearest: int, period: int, digits: int) -> tuple[Array, Array]:
    """Return the rates and the weights of (1), for t from `nearest` on.

    Summed over a frame or window that repeats, the integrand is even. So the midpoint rule
    converges exponentially in u, where s = scale·sinh(u) and the scale is the nearest pole's.
    """
    nepers, scale = digits * math.log(10) + 1.5, math.pi / period
    rolloff = 0 if is_nearly_sinc(pulse) else pulse.rolloff
    decay = nearest - (0.5 / rolloff if rolloff else 0)
    if rolloff:  # The carriers can move a pole to any small s, where w is as small as s².
        scale = min(scale, rolloff * math.exp(-nepers / 2))
    step = math.pi**2 / (nepers + 1.5)
    u = np.arange(step / 2, math.asinh(nepers / decay / scale) + step, step)
    rates, weights = scale * np.sinh(u), scale * np.cosh(u) * step
    if not rolloff:
        return rates, weights
    weights = -weights * np.sinh(rates / (4 * rolloff)) ** 2
    carriers = 1j * np.pi * rolloff * np.array([1, -1])
    return np.add.outer(carriers, rates).ravel(), np.tile(weights, 2)


def _geometric_modes(pulse: Pulse, windows: Windows, digits: int) -> list[_Modes]:
    """Return the modes of the samples before the window, and of those after it."""
    (rows, columns), (size, before, after, _) = pulse.shape, windows
    rates, weights = _quadrature(pulse, after + 1, max(rows * columns, size), digits)

    def powers(exponents: Any) -> Array:
        steps = np.asarray(exponents)[..., None]
        values = (1 - 2 * (steps % 2)) * np.exp(-steps * rates)
        # Subnormal numbers would slow the products down.
        return np.asarray(values * (np.abs(values) > 0.1 ** (digits + 4)))

    places, (whole, cut) = np.arange(columns), divmod(size, columns)
    onward = turn(np.arange(rows) / rows)[:, None]  # one symbol later, in the Doppler domain
    to_end, repeats = onward**whole, 1 / (1 - powers(size))
    first, second = powers(cut), powers(columns - cut)
    through = repeats * (1 - first * to_end) / (onward - powers(columns))
    earlier = _Modes(
        powers(np.where(places < cut, cut, columns) - places),
        np.stack([through * second - repeats * to_end, through]),
        powers(places).T,
        weights * (-1) ** (before + 1) / np.pi,
        rates,
        -rates * before,
    )
    through = repeats * (to_end - first) / (1 - powers(columns) * onward)
    later = _Modes(
        powers(places - np.where(places < cut, 0, cut)),
        np.stack([through * second * onward - repeats, through]),
        powers(columns - 1 - places).T,
        weights * (-1) ** (after + 1) / np.pi,
        -rates,
        -rates * (after + 1),
    )
    return [earlier, later]


def _edge_tones(pulse: Pulse, windows: Windows) -> _Modes:
    """The few frequencies at the band's edge where a pulse that is nearly a sinc is not one."""
    (rows, columns), size = pulse.shape, math.prod(pulse.shape)
    surplus = pulse.share_above_zero(size) - plain_sinc(pulse).share_above_zero(size)
    bins, places = np.flatnonzero(surplus), np.arange(columns)[:, None]
    chosen = (np.arange(rows)[:, None] == bins % rows) / columns
    return _Modes(
        turn(bins * (windows.before - places) % size / size),
        np.stack([chosen, chosen]),
        turn(bins * places % size / size).T,
        -2j * surplus[bins],
        1j * np.pi * (1 - 2 * bins / size),
        np.zeros(len(bins)),
    )


@functools.lru_cache(maxsize=16)
def _modes(pulse: Pulse, windows: Windows, digits: int, dtype: Any) -> _Modes:
    kinds = _geometric_modes(pulse, windows, digits)
    kinds += [_edge_tones(pulse, windows)] if is_nearly_sinc(pulse) else []
    sources, recursions, shapes, *of_taps = zip(*kinds, strict=True)

    return _Modes(
        np.hstack(sources).astype(dtype),
        np.dstack(recursions).astype(dtype),
        np.vstack(shapes).astype(dtype),
        *map(np.concatenate, of_taps),
    )


class Tails:
    """From the users' symbols to those received, to so many digits of the tails themselves."""

    def __init__(self, taps: Taps, windows: Windows, digits: int) -> None:
        self._modes = modes = _modes(taps.pulse, windows, digits, taps.dtype)
        self._before, self._shape = windows.before, taps.pulse.shape
        cut = windows.size % self._shape[1]
        self._parts = slice(cut), slice(cut, None)
        orders, delays = taps.orders_for(0.1**digits), taps.delays[:, None]
        of_taps = (
            np.sin(np.pi * delays) * modes.scales * np.exp(modes.slopes * delays + modes.offsets)
        )
        self._of_taps = (of_taps * (np.abs(of_taps) > 1e-25)).astype(taps.dtype)
        self._weights = np.ascontiguousarray(taps.weights[:, :, :orders].swapaxes(0, 1))
        self._of_user = taps.of_user
        self._basis = (taps.profiles[:orders, None] * modes.shapes).reshape(-1, self._shape[1])

    def _gains(self, user: int) -> Array:
        """(R, N, orders, modes): a user's gain for each mode."""
        own, leading = self._of_user[user], self._weights.shape[:-1]
        weights = self._weights.reshape(math.prod(leading), -1)[:, own]
        return np.asarray(weights @ self._of_taps[own]).reshape(*leading, -1)

    def forward(self, symbols: Array) -> Array:
        modes, users, (rows, columns) = self._modes, len(symbols), self._shape
        lines = np.roll(symbols.reshape(users, -1), self._before, axis=1).reshape(-1, columns)
        sums = np.stack([lines[:, part] @ modes.sources[part] for part in self._parts])
        spectra = scipy.fft.fft(sums.reshape(2, users, rows, -1), axis=2, overwrite_x=True)
        missed = scipy.fft.ifft(np.sum(spectra * modes.recursions[:, None], axis=0), axis=1)  # (2)
        amounts = sum(self._gains(user) * own[:, None] for user, own in enumerate(missed))
        received = np.reshape(amounts, (-1, len(self._basis))) @ self._basis
        return np.asarray(received.reshape(-1, rows, columns))

    def adjoint(self, received: Array) -> Array:
        modes, users, (rows, columns) = self._modes, len(self._of_user), self._shape
        # It is the conjugate of the transpose's result for the conjugates.
        amounts = received.conj().reshape(-1, columns) @ self._basis.T
        amounts = amounts.reshape(*self._weights.shape[:-1], -1)
        missed = np.stack([np.sum(self._gains(u) * amounts, axis=(0, 2)) for u in range(users)])
        spectra = scipy.fft.ifft(missed, axis=1) * modes.recursions[:, None]
        sums = scipy.fft.fft(spectra, axis=2, overwrite_x=True).reshape(2, users * rows, -1)
        lines = np.hstack([s @ modes.sources[p].T for s, p in zip(sums, self._parts, strict=True)])
        symbols = np.roll(lines.reshape(users, -1), -self._before, axis=1)
        return symbols.conj().reshape(users, rows, columns)
