# cython: boundscheck=False, wraparound=False, cdivision=True
"""Checks that arrays fit together, releases the GIL and solves each delay tap.

Complex arrays arrive as (re, im) pairs along their last axis.
"""

from libc.stdint cimport int32_t, uint8_t
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

import numpy as np

include "../_native/signals.pxi"


cdef extern from "estimators/kernels/api.hpp" namespace "otfs" nogil:
    cdef cppclass Number:
        double real()
        double imag()

    cdef cppclass Interrupt:
        Interrupt(int (*check)() noexcept nogil)

    cdef cppclass Tap:
        int columns, users
        const Number *gram
        const Number *correlation
        double energy, observations

    cdef cppclass Path:
        int user
        double position, variance
        Number gain

    cdef cppclass Fit:
        vector[Path] paths
        double residual
        int iterations

    cdef cppclass Prices:
        const double *opening
        double further
        const uint8_t *allowed

    cdef cppclass Series:
        int length, users, reached
        const Number *pilots
        const Number *shared
        const Number *own
        const double *weights
        double lag, max_doppler

    cdef cppclass OffGridSearch:
        OffGridSearch(const Series &) except +
        Fit run(const Series &, const Prices &, const vector[Path] &, Interrupt &) except +

    Fit subspace_pursuit(const Tap &, const int32_t *, int, Interrupt &) except +
    Fit stepwise_search(const Tap &, const Prices &, Interrupt &) except +


cdef tuple unpack(const vector[Fit] &fits):
    """Return the paths as rows (tap, user, position, variance, re, im), residual and iterations."""
    cdef size_t tap, i, row = 0
    cdef double residual = 0
    cdef long iterations = 0
    cdef Path path
    raise_pending()
    for tap in range(fits.size()):
        row += fits[tap].paths.size()
    table = np.empty((row, 6))
    cdef double[:, ::1] out = table
    row = 0
    for tap in range(fits.size()):
        residual += fits[tap].residual
        iterations += fits[tap].iterations
        for i in range(fits[tap].paths.size()):
            path = fits[tap].paths[i]
            out[row, 0], out[row, 1], out[row, 2] = tap, path.user, path.position
            out[row, 3] = path.variance
            out[row, 4], out[row, 5] = path.gain.real(), path.gain.imag()
            row += 1
    return table, residual, iterations


cdef Tap read_taps(
    const double[:, ::1] gram, const double[:, ::1] correlations, Py_ssize_t count, int users
) except *:
    cdef Tap tap
    require(0 < users <= gram.shape[0] < 1 << 15 and gram.shape[0] % users == 0)
    require(gram.shape[1] == correlations.shape[1] == 2 * gram.shape[0])
    require(correlations.shape[0] == count)
    tap.columns, tap.users, tap.gram = gram.shape[0], users, <const Number *>&gram[0, 0]
    return tap


cdef Prices read_prices(
    const double[::1] opening, double further, const uint8_t[::1] allowed
) except *:
    cdef Prices prices
    require(opening.shape[0] == allowed.shape[0] > 0)
    prices.opening, prices.further, prices.allowed = &opening[0], further, &allowed[0]
    return prices


def column_energies(const double[:, ::1] y not None, const uint8_t[::1] chosen not None):
    """Return each column's energy in the other rows and in the chosen rows, as two rows."""
    cdef Py_ssize_t row, i, width = y.shape[1] // 2
    cdef const double *values
    cdef double *sums
    require(chosen.shape[0] == y.shape[0] and width > 0)
    energies = np.zeros((2, width))
    cdef double[:, ::1] out = energies
    with nogil:
        for row in range(y.shape[0]):
            values, sums = &y[row, 0], &out[1 if chosen[row] else 0, 0]
            for i in range(width):
                sums[i] += values[2 * i] * values[2 * i] + values[2 * i + 1] * values[2 * i + 1]
    return energies


def correlate(
    const double[:, ::1] taps not None,
    const int32_t[:, ::1] rows not None,
    const double[:, ::1] values not None,
):
    """Multiply each tap by the adjoint of a dictionary given by its columns' non-zero entries."""
    cdef Py_ssize_t tap, column, i, row
    cdef double re, im, a, b
    require(values.shape[0] == rows.shape[0] and values.shape[1] == 2 * rows.shape[1])
    for column in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            if not 0 <= rows[column, i] < taps.shape[1] // 2:
                require(False)
    correlations = np.empty((taps.shape[0], 2 * rows.shape[0]))
    cdef double[:, ::1] out = correlations
    with nogil:
        for tap in range(taps.shape[0]):
            for column in range(rows.shape[0]):
                re = im = 0
                for i in range(rows.shape[1]):
                    a, b = values[column, 2 * i], values[column, 2 * i + 1]
                    row = 2 * rows[column, i]
                    re += a * taps[tap, row] + b * taps[tap, row + 1]
                    im += a * taps[tap, row + 1] - b * taps[tap, row]
                out[tap, 2 * column], out[tap, 2 * column + 1] = re, im
    return correlations


def pursue(
    const double[:, ::1] gram not None,
    const double[:, ::1] correlations not None,
    const double[::1] energies not None,
    int users,
    const int32_t[:, ::1] starts,
    int max_iterations,
):
    cdef Tap tap = read_taps(gram, correlations, energies.shape[0], users)
    cdef unique_ptr[Interrupt] interrupt = unique_ptr[Interrupt](new Interrupt(check_signals))
    cdef vector[Fit] fits
    cdef const int32_t *start = NULL
    cdef Py_ssize_t i
    if starts is not None:
        require(starts.shape[0] == energies.shape[0] and starts.shape[1] == users)
        require(np.all((np.asarray(starts) >= 0) & (np.asarray(starts) < tap.columns)))
    with nogil:
        for i in range(energies.shape[0]):
            tap.correlation, tap.energy = <const Number *>&correlations[i, 0], energies[i]
            if starts is not None:
                start = &starts[i, 0]
            fits.push_back(subspace_pursuit(tap, start, max_iterations, interrupt.get()[0]))
    return unpack(fits)


def search(
    const double[:, ::1] gram not None,
    const double[:, ::1] correlations not None,
    const double[::1] energies not None,
    int observations,
    const double[::1] opening not None,
    double further,
    const uint8_t[::1] allowed not None,
):
    cdef Prices prices = read_prices(opening, further, allowed)
    cdef Tap tap = read_taps(gram, correlations, energies.shape[0], opening.shape[0])
    cdef unique_ptr[Interrupt] interrupt = unique_ptr[Interrupt](new Interrupt(check_signals))
    cdef vector[Fit] fits
    cdef Py_ssize_t i
    tap.observations = observations
    with nogil:
        for i in range(energies.shape[0]):
            tap.correlation, tap.energy = <const Number *>&correlations[i, 0], energies[i]
            fits.push_back(stepwise_search(tap, prices, interrupt.get()[0]))
    return unpack(fits)


def search_off_grid(
    const double[:, ::1] pilots not None,
    const double[:, ::1] shared not None,
    const double[:, :, ::1] own,
    const double[::1] weights not None,
    double lag,
    double max_doppler,
    int reached,
    const double[:, ::1] start not None,
    const double[::1] opening not None,
    double further,
    const uint8_t[::1] allowed not None,
):
    """Search each row of shared. The rows of start are (tap, user, Doppler)."""
    cdef Prices prices = read_prices(opening, further, allowed)
    cdef unique_ptr[Interrupt] interrupt = unique_ptr[Interrupt](new Interrupt(check_signals))
    cdef vector[vector[Path]] starts = vector[vector[Path]](shared.shape[0])
    cdef vector[Fit] fits
    cdef Series series
    cdef Path path
    cdef Py_ssize_t i
    require(pilots.shape[0] == weights.shape[0] == opening.shape[0] and start.shape[1] == 3)
    require(2 <= pilots.shape[1] == shared.shape[1] < 1 << 24 and pilots.shape[1] % 2 == 0)
    require(0 <= max_doppler <= pilots.shape[1])
    if own is not None:
        require(own.shape[0] == shared.shape[0] and own.shape[1] == pilots.shape[0])
        require(own.shape[2] == pilots.shape[1])
    for i in range(start.shape[0]):
        require(0 <= start[i, 0] < shared.shape[0] and 0 <= start[i, 1] < pilots.shape[0])
        path.user, path.position = <int>start[i, 1], start[i, 2]
        starts[<size_t>start[i, 0]].push_back(path)
    series.users, series.length = pilots.shape[0], pilots.shape[1] // 2
    series.pilots, series.weights = <const Number *>&pilots[0, 0], &weights[0]
    series.own = NULL
    series.lag, series.max_doppler, series.reached = lag, max_doppler, reached
    cdef unique_ptr[OffGridSearch] grid = unique_ptr[OffGridSearch](new OffGridSearch(series))
    with nogil:
        for i in range(shared.shape[0]):
            series.shared = <const Number *>&shared[i, 0]
            if own is not None:
                series.own = <const Number *>&own[i, 0, 0]
            fits.push_back(grid.get().run(series, prices, starts[i], interrupt.get()[0]))
    return unpack(fits)
