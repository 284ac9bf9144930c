# cython: boundscheck=False, wraparound=False
"""Checks that arrays fit together, releases the GIL and calls the detector kernels."""

from cpython.object cimport PyObject
from libc.stdint cimport int8_t, int32_t, uint8_t
from libcpp cimport bool as cpp_bool

import numpy as np

include "../_native/signals.pxi"


cdef extern from "detectors/kernels/dispatch.hpp" namespace "otfs" nogil:
    ctypedef ptrdiff_t Index

    cdef struct Book:
        int users, alphabet, resources, bits
        const float *codewords
        const uint8_t *occupied

    cdef struct SoftData:
        Index codewords
        const double *prior_llr
        double *llr
        int8_t *bits
        float *posteriors

    cdef struct Link:
        int rows, columns, wrap
        const double *y
        double y_scale, ramp
        float noise
        const int32_t *first_path
        const int32_t *delays
        const double *dopplers
        const double *gains

    cdef struct Plan:
        Index n_bundles, n_blocks, n_tasks
        cpp_bool along_doppler
        const int32_t *ids
        const int32_t *rows
        const int32_t *columns
        const int32_t *first_bundle
        const int32_t *first_column
        const int32_t *first_block

    cdef struct EpSettings:
        int iterations
        float damping, tolerance
        cpp_bool in_time
        float *misfit

    cdef struct MpaSettings:
        int iterations, min_degree, max_degree
        float damping, negligible, tolerance
        const int32_t *cells
        const uint8_t *settled

    cdef struct ScmaBlocks:
        const double *y
        const double *gains
        double codeword_scale, noise_deviation
        int iterations

    cdef struct Allocator:
        float *(*allocate)(void *owner, Index count) noexcept nogil
        void *owner

    cdef struct Kernels:
        const char *name
        int lanes

    cdef struct Call:
        const Kernels *kernels
        int threads
        int (*check)() noexcept nogil

    const Kernels *available_kernels(int rank)
    void detect_scma(const Call &, const Book &, const ScmaBlocks &, const SoftData &) except +
    int detect_mpa(
        const Call &, const Book &, const Link &, const MpaSettings &, const SoftData &
    ) except +
    int detect_ep(
        const Call &, const Book &, const Link &, const Plan &, const EpSettings &,
        const SoftData &, const Allocator &
    ) except +


def available():
    """Return (name, lanes) of the kernels that this CPU runs, fastest first."""
    found = []
    cdef const Kernels *kernels = available_kernels(0)
    while kernels != NULL:
        found.append((kernels.name.decode(), kernels.lanes))
        kernels = available_kernels(len(found))
    return found


cdef class Workspace:
    """Work arrays that one call at a time may reuse, since fresh pages are slow to touch."""

    cdef list arrays
    cdef Py_ssize_t taken
    cdef bint busy

    def __cinit__(self):
        self.arrays = []

    @property
    def nbytes(self):
        return sum([array.nbytes for array in self.arrays])


cdef float *allocate(void *owner, Index count) noexcept with gil:
    cdef Workspace space = <Workspace>owner
    cdef float[::1] block
    try:
        if space.taken == len(space.arrays) or len(space.arrays[space.taken]) < count:
            # Some slack lets the next channel, with a few more paths, fit as well.
            space.arrays[space.taken:space.taken + 1] = [np.empty(count + count // 8, np.float32)]
    except MemoryError:
        return NULL
    block = space.arrays[space.taken]
    space.taken += 1
    return &block[0]


cdef class Job:
    """One codebook, its priors and the arrays that receive the result."""

    cdef Call call
    cdef Book book
    cdef SoftData soft
    cdef tuple arrays

    def __cinit__(
        self,
        int rank,
        int threads,
        const float[:, :, ::1] codewords not None,
        const uint8_t[:, ::1] occupied not None,
        const double[:, ::1] prior_llr,
        double[:, ::1] llr not None,
        int8_t[:, ::1] bits not None,
        float[:, :, ::1] posteriors not None,
    ):
        cdef Py_ssize_t users = codewords.shape[0], size = codewords.shape[1]
        cdef Py_ssize_t count = posteriors.shape[1], width = int(size).bit_length() - 1
        self.call = Call(available_kernels(rank), threads, check_signals)
        require(self.call.kernels != NULL and 0 < threads <= 1024)
        require(0 < users <= 1024 and 2 <= size <= 65536 and size == 1 << width)
        require(occupied.shape[0] == users and 0 < occupied.shape[1] <= 1024)
        require(codewords.shape[2] == 2 * occupied.shape[1] and 0 < count < 1 << 30)
        require(posteriors.shape[0] == users and posteriors.shape[2] == size)
        require(llr.shape[0] == bits.shape[0] == users)
        require(llr.shape[1] == bits.shape[1] == count * width)
        self.book.users, self.book.alphabet = users, size
        self.book.resources, self.book.bits = occupied.shape[1], width
        self.book.codewords, self.book.occupied = &codewords[0, 0, 0], &occupied[0, 0]
        self.soft = SoftData(count, NULL, &llr[0, 0], &bits[0, 0], &posteriors[0, 0, 0])
        if prior_llr is not None:
            require(prior_llr.shape[0] == users and prior_llr.shape[1] == count * width)
            self.soft.prior_llr = &prior_llr[0, 0]
        self.arrays = codewords, occupied, prior_llr, llr, bits, posteriors

    cdef Link read_link(self, tuple given) except *:
        cdef const double[:, ::1] y = given[0]
        cdef const int32_t[::1] first_path = given[1], delays = given[2]
        cdef const double[::1] dopplers = given[3], gains = given[4]
        cdef Link link
        require(all(item is not None for item in given))
        require(0 < y.shape[0] * (y.shape[1] // 2) <= 1 << 24 and y.shape[1] % 2 == 0)
        require(first_path.shape[0] == self.book.users + 1)
        require(first_path[self.book.users] == delays.shape[0] == dopplers.shape[0])
        require(gains.shape[0] == 2 * delays.shape[0])
        link.rows, link.columns, link.y = y.shape[0], y.shape[1] // 2, &y[0, 0]
        link.first_path, link.delays = &first_path[0], &delays[0]
        link.dopplers, link.gains = &dopplers[0], &gains[0]
        link.y_scale, link.noise, link.ramp = given[5:8]
        link.wrap = ("symbol", "frame", "zero").index(given[8])
        return link

    def scma(
        self,
        const double[:, ::1] y not None,
        const double[:, :, ::1] gains,
        double codeword_scale,
        double noise_deviation,
        int iterations,
    ):
        cdef ScmaBlocks blocks = ScmaBlocks(
            &y[0, 0], NULL, codeword_scale, noise_deviation, iterations
        )
        require(y.shape[0] == self.soft.codewords and y.shape[1] == 2 * self.book.resources)
        require(iterations > 0)
        if gains is not None:
            require(gains.shape[0] == y.shape[0] and gains.shape[2] == y.shape[1])
            require(gains.shape[1] == self.book.users)
            blocks.gains = &gains[0, 0, 0]
        with nogil:
            detect_scma(self.call, self.book, blocks, self.soft)
        raise_pending()

    def mpa(
        self,
        given_link,
        const int32_t[:, :, ::1] cells not None,
        const uint8_t[:, ::1] settled,
        int iterations,
        int min_degree,
        int max_degree,
        float damping,
        float negligible,
        float tolerance,
    ):
        cdef tuple held = tuple(given_link)
        cdef Link link = self.read_link(held)
        cdef MpaSettings settings = MpaSettings(
            iterations, min_degree, max_degree, damping, negligible, tolerance,
            &cells[0, 0, 0], NULL
        )
        require(cells.shape[0] == self.book.users and cells.shape[1] == self.soft.codewords)
        require(cells.shape[2] == self.book.resources)
        if settled is not None:
            require(settled.shape[0] == cells.shape[0] and settled.shape[1] == cells.shape[1])
            settings.settled = &settled[0, 0]
        with nogil:
            iterations = detect_mpa(self.call, self.book, link, settings, self.soft)
        raise_pending()
        return iterations

    def ep(
        self,
        given_link,
        const int32_t[:, ::1] ids not None,
        const int32_t[:, :, ::1] rows not None,
        const int32_t[:, :, ::1] columns not None,
        const int32_t[::1] first_bundle not None,
        const int32_t[::1] first_column not None,
        bint along_doppler,
        const int32_t[::1] first_block not None,
        int iterations,
        float damping,
        float tolerance,
        bint in_time,
        float[:, ::1] misfit not None,
        Workspace space not None,
    ):
        cdef tuple held = tuple(given_link)
        cdef Link link = self.read_link(held)
        cdef Plan plan = Plan(
            ids.shape[0], first_column.shape[0] - 1, first_block.shape[0] - 1, along_doppler,
            &ids[0, 0], &rows[0, 0, 0], &columns[0, 0, 0],
            &first_bundle[0], &first_column[0], &first_block[0],
        )
        cdef EpSettings settings = EpSettings(
            iterations, damping, tolerance, in_time, &misfit[0, 0]
        )
        cdef Allocator allocator = Allocator(allocate, <PyObject *>space)
        require(rows.shape[0] == columns.shape[0] == plan.n_bundles)
        require(rows.shape[1] == columns.shape[1] == self.book.resources)
        require(rows.shape[2] == columns.shape[2] == ids.shape[1] == self.call.kernels.lanes)
        require(misfit.shape[0] == link.rows and misfit.shape[1] == link.columns)
        require(plan.n_blocks > 0 and plan.n_tasks > 0)
        require(first_bundle.shape[0] == plan.n_blocks * self.book.users + 1)
        require(not space.busy)
        space.busy, space.taken = True, 0
        try:
            with nogil:
                iterations = detect_ep(
                    self.call, self.book, link, plan, settings, self.soft, allocator
                )
        finally:
            space.busy = False
        raise_pending()
        return iterations
