# cython: boundscheck=False, wraparound=False, cdivision=True
"""The operator for a few paths of whole delay: a sum of shifted, phase-turned grids."""

from libc.math cimport M_PI, cos, sin

import numpy as np


def add_paths(
    double[:, ::1] out,
    const double[:, :, ::1] x,
    const int[::1] users,
    const int[::1] delays,
    const double[::1] dopplers,
    const double[::1] gains,
    double ramp,
    str wrap,
    bint in_time,
):
    """Add each path's image of x[user] to out. Complex values are pairs along the last axis.

    With in_time the rows are symbols and any Doppler will do; otherwise they are Doppler bins.
    """
    cdef Py_ssize_t rows = out.shape[0], width = out.shape[1] // 2, count = users.shape[0]
    cdef Py_ssize_t path, row, column, delay, source, early
    cdef double doppler, angle, re, im, turn_re, turn_im
    cdef bint twisted = wrap == "frame", dropped = wrap == "zero"
    if x.shape[1] != rows or x.shape[2] != 2 * width or rows == 0 or width == 0:
        raise ValueError("x and out differ in shape")
    if delays.shape[0] != count or dopplers.shape[0] != count or gains.shape[0] != 2 * count:
        raise ValueError("the path columns differ in length")
    for path in range(count):
        if not (0 <= users[path] < x.shape[0] and 0 <= delays[path] < width):
            raise ValueError("a path lies outside the grid")
        if not -1e9 < dopplers[path] < 1e9:
            raise ValueError("a Doppler shift is out of range")
    cdef double[::1] slope = np.empty(2 * width)

    with nogil:
        for path in range(count):
            delay, doppler = delays[path], dopplers[path]
            if ramp != 0:
                angle = 2 * M_PI * doppler * ramp
                turn_re, turn_im = cos(angle), sin(angle)
                re, im = cos(angle * delay), -sin(angle * delay)
                for column in range(width):
                    slope[2 * column], slope[2 * column + 1] = re, im
                    re, im = re * turn_re - im * turn_im, re * turn_im + im * turn_re
            for row in range(rows):
                re, im = gains[2 * path], gains[2 * path + 1]
                source = row
                if in_time:
                    angle = 2 * M_PI * doppler * row / rows
                    turn_re, turn_im = cos(angle), sin(angle)
                    re, im = re * turn_re - im * turn_im, re * turn_im + im * turn_re
                else:
                    source = ((row - <Py_ssize_t>doppler) % rows + rows) % rows
                add_row(
                    &out[row, 2 * delay], &x[users[path], source, 0],
                    &slope[2 * delay] if ramp != 0 else NULL, re, im, width - delay,
                )
                if delay == 0 or dropped:
                    continue
                # Under one prefix per frame, a symbol's first samples echo the symbol before.
                early = source
                if twisted and in_time:
                    early = (row + rows - 1) % rows
                elif twisted:
                    angle = -2 * M_PI * source / rows
                    turn_re, turn_im = cos(angle), sin(angle)
                    re, im = re * turn_re - im * turn_im, re * turn_im + im * turn_re
                add_row(
                    &out[row, 0], &x[users[path], early, 2 * (width - delay)],
                    &slope[0] if ramp != 0 else NULL, re, im, delay,
                )


cdef inline void add_row(
    double *out, const double *x, const double *slope, double re, double im, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a, b
    if slope == NULL:
        for i in range(count):
            a, b = x[2 * i], x[2 * i + 1]
            out[2 * i] += re * a - im * b
            out[2 * i + 1] += re * b + im * a
        return
    for i in range(count):
        a = slope[2 * i] * x[2 * i] - slope[2 * i + 1] * x[2 * i + 1]
        b = slope[2 * i] * x[2 * i + 1] + slope[2 * i + 1] * x[2 * i]
        out[2 * i] += re * a - im * b
        out[2 * i + 1] += re * b + im * a
