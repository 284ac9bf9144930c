"""The input-output relation, cell by cell."""

import numpy as np


def e(cycles):
    return np.exp(2j * np.pi * cycles)


def beta(dd, doppler, delay, k, m):
    """The paper's phase factor at cell [k, m], with signed Doppler and no (N - 1) / N."""
    if dd.pulse == "ideal":
        return 1
    n_rows, n_columns = dd.shape
    symbol = n_columns + (dd.prefix != "frame") * dd.prefix_length
    phase = e(doppler * (m - delay) / (n_rows * symbol))
    if m >= delay or dd.prefix == "symbol":
        return phase
    return 0 if dd.prefix == "zero" else phase * e(-((k - doppler) % n_rows) / n_rows)


def matrix(channel, dd):
    """Dense H for whole bins, shape (N·M, J·N·M)."""
    n_rows, n_columns = dd.shape
    h = np.zeros((n_rows, n_columns, len(channel), n_rows, n_columns), complex)
    for user, paths in enumerate(channel):
        for delay, doppler, gain in zip(paths.delays, paths.dopplers, paths.gains, strict=True):
            for k, m in np.ndindex(dd.shape):
                source = user, int(k - doppler) % n_rows, int(m - delay) % n_columns
                h[(k, m, *source)] += gain * beta(dd, doppler, delay, k, m)
    return h.reshape(n_rows * n_columns, -1)


def raised_cosine(t, rolloff):
    t = t + 1e-9 * (np.abs(2 * rolloff * t) == 1)
    return np.sinc(t) * np.cos(np.pi * rolloff * t) / (1 - (2 * rolloff * t) ** 2)


def _cyclic_delay(dd, size, delay):
    """The matrix that delays a periodic signal: each tone and its aliases, turned and weighted."""
    tones = np.arange(-size, size) / size
    if dd.pulse == "ideal":
        weights = tones >= 0
    elif dd.rolloff == 0:
        weights = (tones >= -0.5) & (tones < 0.5)
    else:
        beyond = np.clip(np.abs(tones) - (1 - dd.rolloff) / 2, 0, dd.rolloff)
        weights = (1 + np.cos(np.pi * beyond / dd.rolloff)) / 2
    lags = np.arange(size)[:, None] - np.arange(size) - delay
    return e(lags[..., None] * tones) @ weights / size


def matrix_from_samples(channel, dd):
    """Dense H for any paths, from h·e(ν(t − τ))·s(t − τ); shape (R·N·M, J·N·M)."""
    n_rows, n_columns = dd.shape
    to_time = np.kron(np.fft.ifft(np.eye(n_rows), norm="ortho"), np.eye(n_columns))
    n, m = np.divmod(np.arange(n_rows * n_columns), n_columns)
    symbol = n_columns + (dd.prefix != "frame") * dd.prefix_length
    blocks = []
    for paths in channel:
        gains = np.atleast_2d(paths.gains)
        total = np.zeros((len(gains), len(n), len(n)), complex)
        for delay, doppler, gain in zip(paths.delays, paths.dopplers, gains.T, strict=True):
            if dd.pulse == "ideal" or dd.prefix == "symbol":
                delayed = np.kron(np.eye(n_rows), _cyclic_delay(dd, n_columns, delay))
            elif dd.prefix == "frame":
                delayed = _cyclic_delay(dd, len(n), delay)
            else:
                delayed = (n[:, None] == n) * raised_cosine(m[:, None] - m - delay, dd.rolloff)
            time = n + (dd.pulse != "ideal") * (m - delay) / symbol
            total += gain[:, None, None] * (e(doppler * time / n_rows)[:, None] * delayed)
        blocks.append((to_time.conj().T @ total @ to_time).reshape(-1, len(n)))
    return np.hstack(blocks)
