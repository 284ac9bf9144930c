# cython: boundscheck=False, wraparound=False
"""Checks that arrays fit together, releases the GIL and fits paths to looks."""

cimport cython
from libc.stdint cimport int32_t, uint8_t
from libcpp cimport bool as cpp_bool
from libcpp.vector cimport vector

import numpy as np

include "../_native/signals.pxi"


cdef extern from "estimators/path_kernels/api.hpp" namespace "otfs::paths" nogil:
    cdef struct Look:
        Py_ssize_t symbols, width, heard
        const int32_t *senders
        const double *waveforms
        const double *starts
        const int32_t *first_lags
        const double *whitener
        const double *values

    cdef struct Pulse:
        Py_ssize_t terms, reach
        const double *series
        const double *slope_series

    cdef struct SceneData "otfs::paths::Scene":
        Py_ssize_t n_looks, antennas
        const Look *looks
        Pulse pulse
        cpp_bool free_doppler, free_delay

    cdef struct Positions:
        Py_ssize_t count
        const int32_t *senders
        const double *delays
        const double *dopplers

    cdef cppclass FitData "otfs::paths::Fit":
        double write_gains(double *)
        void write_residual(Py_ssize_t, double *)
        void write_inverse(double *) except +
        void write_descent(double *) except +
        void write_step(double, double, const uint8_t *, double *) except +
        Py_ssize_t select(
            const Positions &, Py_ssize_t, double, double, ptrdiff_t *, double *
        ) except +

    cdef struct Matches:
        Py_ssize_t antennas, senders, dopplers, delays
        cpp_bool free_doppler, free_delay
        const float *values
        const float *weights
        float *scores

    cdef cppclass Kernels:
        const char *name
        FitData *fit(const SceneData &, const Positions &, double) except +
        void sloped_gram(const SceneData &, const Positions &, double *) except +
        Py_ssize_t find_peaks(const Matches &, float, ptrdiff_t *) except +

    const Kernels *available_kernels(int rank)


def available():
    """Return the names of the kernels that this CPU runs, fastest first."""
    found = []
    while available_kernels(len(found)) != NULL:
        found.append(available_kernels(len(found)).name.decode())
    return found


cdef Kernels *kernels_for(int rank) except NULL:
    require(available_kernels(rank) != NULL)
    return <Kernels *>available_kernels(rank)


cdef void *start_of(array) except? NULL:
    cdef const uint8_t[::1] flat = array.reshape(-1).view(np.uint8)
    return <void *>&flat[0] if flat.shape[0] else NULL


cdef void *borrow(list owner, given, dtype, tuple shape) except? NULL:
    """Return the start of a contiguous copy of an array, which `owner` keeps alive."""
    owner.append(np.array(given, dtype, order="C"))
    require(owner[len(owner) - 1].shape == shape)
    return start_of(owner[len(owner) - 1])


cdef Positions positions_of(list owner, paths) except *:
    shape = (len(paths.users),)
    require(shape[0] < 1 << 15 and np.all(np.abs(paths.delays) < 1e9))
    return Positions(
        shape[0],
        <int32_t *>borrow(owner, paths.users, np.int32, shape),
        <double *>borrow(owner, paths.delays, float, shape),
        <double *>borrow(owner, paths.dopplers, float, shape),
    )


@cython.no_gc_clear
cdef class Scene:
    """Some looks, the pulse's two series or None, and which positions are free."""

    cdef Kernels *kernels
    cdef SceneData data
    cdef vector[Look] looks
    cdef list arrays
    cdef int axes

    def __cinit__(self, int rank, looks, pulse, bint free_doppler, bint free_delay):
        cdef Pulse sampled = Pulse(0, 0, NULL, NULL)
        self.kernels, self.arrays, self.axes = kernels_for(rank), [], free_doppler + free_delay
        cdef Py_ssize_t antennas = len(looks[0].values)
        for look in looks:
            self.add(look, antennas)
        if pulse is not None:
            terms, length = pulse[0].shape
            require(terms > 1 and length % 2)
            sampled = Pulse(
                terms,
                length // 2,
                <double *>borrow(self.arrays, pulse[0], complex, (terms, length)),
                <double *>borrow(self.arrays, pulse[1], complex, (terms - 1, length)),
            )
        require(pulse is not None or not free_delay)
        self.data = SceneData(
            self.looks.size(), antennas, self.looks.data(), sampled, free_doppler, free_delay
        )

    cdef int add(self, given, Py_ssize_t antennas) except -1:
        (symbols, heard), width = given.waveforms.shape, len(given.lags)
        require(symbols > 0 and heard > 0 and 0 < width < 1 << 24)
        cdef list kept = self.arrays
        cdef Look look = Look(
            symbols,
            width,
            heard,
            <int32_t *>borrow(kept, given.senders, np.int32, (heard,)),
            <double *>borrow(kept, given.waveforms, complex, (symbols, heard)),
            <double *>borrow(kept, given.starts, float, (heard,)),
            <int32_t *>borrow(kept, given.lags[0], np.int32, (heard,)),
            NULL,
            NULL,
        )
        if given.whitener is not None:
            look.whitener = <double *>borrow(kept, given.whitener, complex, (width, width))
        if antennas:
            look.values = <double *>borrow(kept, given.values, complex, (antennas, symbols, width))
        self.looks.push_back(look)
        return 0

    def sloped_gram(self, paths):
        """Return the Gram matrix of the echoes and then of their derivatives."""
        cdef list kept = []
        cdef Positions at = positions_of(kept, paths)
        gram = np.empty(((1 + self.axes) * at.count,) * 2, complex)
        cdef double *out = <double *>start_of(gram)
        with nogil:
            self.kernels.sloped_gram(self.data, at, out)
        return gram


@cython.no_gc_clear
cdef class Fit:
    """See `Fit` in path_kernels/api.hpp. It serves one thread at a time."""

    cdef FitData *fit
    cdef Scene scene
    cdef Py_ssize_t count, n_free
    cdef readonly object gains
    cdef readonly double misfit

    def __cinit__(self, Scene scene not None, paths, double ridge):
        cdef list kept = []
        cdef Positions at = positions_of(kept, paths)
        self.scene, self.count, self.n_free = scene, at.count, scene.axes * at.count
        self.gains = np.empty((at.count, scene.data.antennas), complex)
        cdef double *out = <double *>start_of(self.gains)
        with nogil:
            self.fit = scene.kernels.fit(scene.data, at, ridge)
            self.misfit = self.fit.write_gains(out)

    def __dealloc__(self):
        del self.fit

    def residual(self, Py_ssize_t index):
        require(0 <= index < self.scene.data.n_looks)
        cdef Look look = self.scene.looks[index]
        values = np.empty((self.scene.data.antennas, look.symbols, look.width), complex)
        self.fit.write_residual(index, <double *>start_of(values))
        return values

    def inverse(self):
        inverse = np.empty((self.count, self.count), complex)
        cdef double *out = <double *>start_of(inverse)
        with nogil:
            self.fit.write_inverse(out)
        return inverse

    def descent(self):
        descent = np.empty(self.n_free)
        cdef double *out = <double *>start_of(descent)
        with nogil:
            self.fit.write_descent(out)
        return descent

    def step(self, double damping, double precision, moving):
        cdef list kept = []
        cdef uint8_t *flags = <uint8_t *>borrow(kept, moving, np.uint8, (self.n_free,))
        step = np.empty(self.n_free)
        cdef double *out = <double *>start_of(step)
        with nogil:
            self.fit.write_step(damping, precision, flags, out)
        return step

    def select(self, pool, Py_ssize_t most, double price, double dynamic_range):
        """Return the indices of the chosen paths, and the most that one of them explains."""
        cdef list kept = []
        cdef Positions at = positions_of(kept, pool)
        cdef double best
        most = max(min(most, at.count), 0)
        chosen = np.empty(most, np.intp)
        cdef ptrdiff_t *out = <ptrdiff_t *>start_of(chosen)
        with nogil:
            most = self.fit.select(at, most, price, dynamic_range, out, &best)
        return chosen[:most], best


def find_peaks(
    int rank,
    const float[:, :, :, ::1] matches not None,
    const float[:, :, ::1] weights not None,
    bint free_doppler,
    bint free_delay,
    float least,
):
    """See `Matches` in path_kernels/api.hpp. Returns the peaks' flat places and their scores."""
    cdef Kernels *kernels = kernels_for(rank)
    cdef Py_ssize_t count = weights.shape[0] * weights.shape[1] * weights.shape[2]
    require(count > 0 and matches.shape[0] > 0 and matches.shape[1] == weights.shape[0])
    require(matches.shape[2] == weights.shape[1] and matches.shape[3] == 2 * weights.shape[2])
    scores, places = np.empty(count, np.float32), np.empty(count, np.intp)
    cdef ptrdiff_t *out = <ptrdiff_t *>start_of(places)
    cdef Matches grid = Matches(
        matches.shape[0], weights.shape[0], weights.shape[1], weights.shape[2], free_doppler,
        free_delay, &matches[0, 0, 0, 0], &weights[0, 0, 0], <float *>start_of(scores),
    )
    with nogil:
        count = kernels.find_peaks(grid, least, out)
    return places[:count], scores[places[:count]]
