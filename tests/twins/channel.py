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
