# cython: boundscheck=False, wraparound=False
"""Checks that arrays fit together, releases the GIL and calls the detector kernels."""

cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport int8_t, int32_t, uint8_t
from libcpp cimport bool as cpp_bool

import numpy as np

include "../_native/signals.pxi"
include "_api.pxi"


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
    cdef readonly bint busy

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


cdef Call make_call(int rank, int threads) except *:
    cdef Call call = Call(available_kernels(rank), threads, check_signals)
    require(call.kernels != NULL and 0 < threads <= 1024)
    return call


cdef class Job:
    """One codebook and a number of codewords per user, for the kernels that work on codewords."""

    cdef Call call
    cdef Book book
    cdef Py_ssize_t count
    cdef tuple arrays

    def __cinit__(
        self,
        int rank,
        int threads,
        const float[:, :, ::1] codewords not None,
        const uint8_t[:, ::1] occupied not None,
        Py_ssize_t count,
    ):
        cdef Py_ssize_t users = codewords.shape[0], size = codewords.shape[1]
        cdef Py_ssize_t width = int(size).bit_length() - 1
        require(0 < users <= 1024 and 2 <= size <= 65536 and size == 1 << width)
        require(occupied.shape[0] == users and 0 < occupied.shape[1] <= 1024)
        require(codewords.shape[2] == 2 * occupied.shape[1] and 0 < count < 1 << 30)
        self.call, self.count = make_call(rank, threads), count
        self.book = Book(
            users, size, occupied.shape[1], width, &codewords[0, 0, 0], &occupied[0, 0]
        )
        self.arrays = codewords, occupied

    cdef Beliefs beliefs(self, const double[:, ::1] prior_llr, float[:, :, ::1] out) except *:
        cdef Beliefs beliefs = Beliefs(self.count, NULL, NULL)
        if prior_llr is not None:
            require(prior_llr.shape[0] == self.book.users)
            require(prior_llr.shape[1] == self.count * self.book.bits)
            beliefs.prior_llr = &prior_llr[0, 0]
        if out is not None:
            require(out.shape[0] == self.book.users and out.shape[1] == self.book.alphabet)
            require(out.shape[2] == self.count)
            beliefs.likelihoods = &out[0, 0, 0]
        return beliefs

    cdef tuple new_output(self, SoftOutput *out):
        shape = self.book.users, self.count * self.book.bits
        arrays = (
            np.empty(shape),
            np.empty(shape, np.int8),
            np.empty((self.book.users, self.count, self.book.alphabet), np.float32),
        )
        cdef double[:, ::1] llr = arrays[0]
        cdef int8_t[:, ::1] bits = arrays[1]
        cdef float[:, :, ::1] posteriors = arrays[2]
        out[0] = SoftOutput(&llr[0, 0], &bits[0, 0], &posteriors[0, 0, 0])
        return arrays

    def decide(self, const double[:, ::1] prior_llr, float[:, :, ::1] likelihoods not None):
        """Return the LLRs, the bits and the posteriors."""
        cdef Beliefs beliefs = self.beliefs(prior_llr, likelihoods)
        cdef SoftOutput out
        arrays = self.new_output(&out)
        with nogil:
            decide(self.call, self.book, beliefs, out)
        raise_pending()
        return arrays

    def doubt(self, const double[:, ::1] prior_llr, float[:, :, ::1] likelihoods not None):
        cdef Beliefs beliefs = self.beliefs(prior_llr, likelihoods)
        cdef double result
        with nogil:
            result = doubt(self.call, self.book, beliefs)
        raise_pending()
        return result

    def hedge(self, float[:, :, ::1] likelihoods not None, float rate):
        cdef Beliefs beliefs = self.beliefs(None, likelihoods)
        result = np.empty((self.book.users, self.book.alphabet, self.count), np.float32)
        cdef float[:, :, ::1] out = result
        with nogil:
            hedge(self.call, self.book, beliefs, rate, &out[0, 0, 0])
        raise_pending()
        return result

    def extrinsic(self, const double[:, ::1] prior_llr, float[:, :, ::1] likelihoods not None):
        cdef Beliefs beliefs = self.beliefs(prior_llr, likelihoods)
        result = np.empty((self.book.users, self.count * self.book.bits))
        cdef double[:, ::1] llr = result
        with nogil:
            extrinsic(self.call, self.book, beliefs, &llr[0, 0])
        raise_pending()
        return result

    def scma(
        self,
        const double[:, ::1] prior_llr,
        float[:, :, ::1] likelihoods,
        const double[:, ::1] y not None,
        const double[:, :, ::1] gains,
        double codeword_scale,
        double noise_deviation,
        int iterations,
    ):
        """Return what `decide` does. The likelihoods are written only if they are asked for."""
        cdef Beliefs beliefs = self.beliefs(prior_llr, likelihoods)
        cdef ScmaBlocks blocks = ScmaBlocks(
            &y[0, 0], NULL, codeword_scale, noise_deviation, iterations
        )
        cdef SoftOutput out
        require(y.shape[0] == self.count and y.shape[1] == 2 * self.book.resources)
        require(iterations > 0)
        if gains is not None:
            require(gains.shape[0] == y.shape[0] and gains.shape[2] == y.shape[1])
            require(gains.shape[1] == self.book.users)
            blocks.gains = &gains[0, 0, 0]
        arrays = self.new_output(&out)
        with nogil:
            detect_scma(self.call, self.book, blocks, beliefs, out)
        raise_pending()
        return arrays

    cdef Constellations constellations(self, const float[:, :, ::1] points) except *:
        require(points.shape[0] == self.book.users and points.shape[1] == self.book.alphabet)
        require(0 < points.shape[2] <= 2048)
        return Constellations(points.shape[2], &points[0, 0, 0])

    cdef tuple new_moments(self, int groups, int group, Moments *out):
        arrays = (
            np.empty((groups * group, self.count), np.float32), np.empty((groups, group, group))
        )
        cdef float[:, ::1] means = arrays[0]
        cdef double[:, :, ::1] spreads = arrays[1]
        out[0] = Moments(&means[0, 0], &spreads[0, 0, 0])
        return arrays

    def weigh_users(
        self,
        const double[:, ::1] prior_llr,
        float[:, :, ::1] likelihoods not None,
        const float[:, :, ::1] points not None,
        const float[:, ::1] pulls not None,
        const float[:, ::1] offsets not None,
    ):
        """Return the posterior means, and each user's covariance added over its codewords."""
        cdef Beliefs beliefs = self.beliefs(prior_llr, likelihoods)
        cdef Constellations shapes = self.constellations(points)
        cdef UserEvidence evidence = UserEvidence(&pulls[0, 0], &offsets[0, 0])
        cdef Moments moments
        require(pulls.shape[0] == self.book.users * shapes.dimensions)
        require(pulls.shape[1] == self.count)
        require(offsets.shape[0] == self.book.users and offsets.shape[1] == self.book.alphabet)
        arrays = self.new_moments(self.book.users, shapes.dimensions, &moments)
        with nogil:
            weigh_users(self.call, self.book, shapes, evidence, beliefs, moments)
        raise_pending()
        return arrays

    def search_blocks(
        self,
        const double[:, ::1] prior_llr,
        float[:, :, ::1] likelihoods not None,
        const float[:, :, ::1] points not None,
        const int32_t[::1] order not None,
        const float[:, ::1] targets not None,
        const float[:, :, ::1] images not None,
        const float[:, ::1] offsets not None,
        int width,
        float margin,
    ):
        """Return the posterior means, and the users' joint covariance added over the blocks."""
        cdef Beliefs beliefs = self.beliefs(prior_llr, likelihoods)
        cdef Constellations shapes = self.constellations(points)
        cdef BlockEvidence evidence = BlockEvidence(
            &order[0], &targets[0, 0], &images[0, 0, 0], &offsets[0, 0], width, margin
        )
        cdef Moments moments
        cdef Py_ssize_t rows = self.book.users * shapes.dimensions
        require(order.shape[0] == images.shape[0] == offsets.shape[0] == self.book.users)
        require(images.shape[1] == offsets.shape[1] == self.book.alphabet)
        require(targets.shape[0] == self.count and targets.shape[1] == images.shape[2] == rows)
        require(0 < width <= (1 << 24) // self.book.alphabet)
        arrays = self.new_moments(1, rows, &moments)
        with nogil:
            search_blocks(self.call, self.book, shapes, evidence, beliefs, moments)
        raise_pending()
        return arrays

    cdef Observation observation(self, tuple given) except *:
        cdef const float[:, :, ::1] y = given[0]
        cdef const int32_t[::1] first_path = given[1], delays = given[2]
        cdef const double[::1] dopplers = given[3], gains = given[4]
        cdef Observation seen
        require(all(item is not None for item in given))
        require(0 < y.shape[1] * (y.shape[2] // 2) <= 1 << 24 and y.shape[2] % 2 == 0)
        require(0 < y.shape[0] <= 64 and first_path.shape[0] == self.book.users + 1)
        require(first_path[self.book.users] == delays.shape[0] == dopplers.shape[0])
        require(gains.shape[0] == 2 * delays.shape[0] * y.shape[0])
        seen.antennas, seen.rows, seen.columns = y.shape[0], y.shape[1], y.shape[2] // 2
        seen.y, seen.first_path, seen.delays = &y[0, 0, 0], &first_path[0], &delays[0]
        seen.dopplers, seen.gains = &dopplers[0], &gains[0]
        seen.noise, seen.ramp = given[5:7]
        seen.wrap = ("symbol", "frame", "zero").index(given[7])
        return seen

    def subtract(
        self,
        observation,
        const int32_t[:, :, ::1] cells not None,
        const Py_ssize_t[:, ::1] chosen not None,
    ):
        """Return what the chosen codewords leave of the observation."""
        observation = tuple(observation)
        cdef Observation seen = self.observation(observation)
        require(cells.shape[0] == chosen.shape[0] == self.book.users)
        require(cells.shape[1] == chosen.shape[1] == self.count)
        require(cells.shape[2] == self.book.resources)
        result = np.empty((seen.antennas, seen.rows, 2 * seen.columns), np.float32)
        cdef float[:, :, ::1] left = result
        cdef Decisions decisions = Decisions(
            self.count, &cells[0, 0, 0], <const Index *>&chosen[0, 0], &left[0, 0, 0]
        )
        with nogil:
            subtract_decisions(self.call, self.book, seen, decisions)
        raise_pending()
        return result.view(np.complex64)

    def start_mpa(
        self,
        observation,
        const int32_t[:, :, ::1] cells not None,
        int min_degree,
        int max_degree,
        float damping,
        float negligible,
        float tolerance,
    ):
        cdef Messages messages = Messages(self, tuple(observation), cells)
        cdef Observation seen = self.observation(messages.borrowed[0])
        cdef MpaSettings settings = MpaSettings(
            min_degree, max_degree, damping, negligible, tolerance, &cells[0, 0, 0]
        )
        require(cells.shape[0] == self.book.users and cells.shape[1] == self.count)
        require(cells.shape[2] == self.book.resources)
        with nogil:
            messages.solver = start_mpa(self.call, self.book, seen, settings, self.count)
        return messages

    def start_ep(
        self,
        observation,
        const int32_t[:, ::1] ids not None,
        const int32_t[:, :, ::1] rows not None,
        const int32_t[:, :, ::1] columns not None,
        const int32_t[::1] first_bundle not None,
        const int32_t[::1] first_column not None,
        bint along_doppler,
        const int32_t[::1] first_block not None,
        float damping,
        float tolerance,
        bint narrow,
        Workspace space not None,
    ):
        cdef Messages messages = Messages(
            self, tuple(observation), ids, rows, columns, first_bundle, first_column, first_block
        )
        cdef Observation seen = self.observation(messages.borrowed[0])
        cdef Plan plan = Plan(
            ids.shape[0], first_column.shape[0] - 1, first_block.shape[0] - 1, along_doppler,
            &ids[0, 0], &rows[0, 0, 0], &columns[0, 0, 0],
            &first_bundle[0], &first_column[0], &first_block[0],
        )
        cdef EpSettings settings = EpSettings(damping, tolerance, narrow)
        cdef Allocator allocator = Allocator(allocate, <PyObject *>space)
        require(rows.shape[0] == columns.shape[0] == plan.n_bundles)
        require(rows.shape[1] == columns.shape[1] == self.book.resources)
        require(rows.shape[2] == columns.shape[2] == ids.shape[1] == self.call.kernels.lanes)
        require(seen.antennas == 1 and plan.n_blocks > 0 and plan.n_tasks > 0)
        require(first_bundle.shape[0] == plan.n_blocks * self.book.users + 1)
        require(not space.busy)
        space.busy, space.taken, messages.space = True, 0, space
        with nogil:
            messages.solver = start_ep(
                self.call, self.book, seen, plan, settings, self.count, allocator
            )
        return messages


@cython.no_gc_clear
cdef class Messages:
    """A run of message passing that can be continued. It keeps the arrays that it borrows alive."""

    cdef Solver *solver
    cdef Job job
    cdef Workspace space
    cdef tuple borrowed
    cdef bint busy

    def __cinit__(self, Job job not None, *borrowed):
        self.job, self.borrowed = job, borrowed

    def __dealloc__(self):
        del self.solver
        if self.space is not None:
            self.space.busy = False

    def advance(
        self,
        const double[:, ::1] prior_llr,
        float[:, :, ::1] likelihoods not None,
        int iterations,
        bint priors_changed,
    ):
        cdef Beliefs beliefs = self.job.beliefs(prior_llr, likelihoods)
        require(self.solver != NULL and not self.busy)
        self.busy = True
        try:
            with nogil:
                iterations = advance(
                    self.job.call, self.solver[0], iterations, beliefs, priors_changed
                )
        finally:
            self.busy = False
        raise_pending()
        return iterations


cdef class Filters:
    """See `Filtering` in kernels/api.hpp."""

    cdef Call call
    cdef Filtering job
    cdef Workspace space
    cdef tuple borrowed

    def __cinit__(
        self,
        int rank,
        int threads,
        float[:, :, :, ::1] windows not None,
        const int32_t[::1] first_tap not None,
        const float[:, :, ::1] weights not None,
        const float[:, ::1] filters not None,
        const float[:, ::1] profiles not None,
    ):
        cdef Py_ssize_t users = windows.shape[0], nodes = profiles.shape[0]
        require(0 < users == first_tap.shape[0] - 1 <= 1024 and windows.shape[1] == 2)
        require(0 < windows.shape[2] == weights.shape[0] <= 1 << 24)
        require(0 < profiles.shape[1] <= windows.shape[3] <= 1 << 24)
        require(0 < nodes <= weights.shape[1] <= 1 << 30 and weights.shape[1] % nodes == 0)
        require(first_tap[users] == filters.shape[0] and weights.shape[2] == 2 * filters.shape[0])
        require(filters.shape[1] == 2 * windows.shape[3])
        self.call, self.space = make_call(rank, threads), Workspace()
        self.job = Filtering(
            users, weights.shape[1] // nodes, nodes, windows.shape[2], profiles.shape[1],
            windows.shape[3], &first_tap[0], &weights[0, 0, 0], &filters[0, 0], &profiles[0, 0],
            &windows[0, 0, 0, 0], NULL,
        )
        self.borrowed = windows, first_tap, weights, filters, profiles

    def transform_columns(self, bint inverse):
        with nogil:
            transform_columns(self.call, self.job, inverse)
        raise_pending()

    def run(self, float[:, :, ::1] received not None, bint adjoint):
        cdef Filtering job = self.job
        cdef Allocator allocator = Allocator(allocate, <PyObject *>self.space)
        require(received.shape[0] == job.antennas and received.shape[1] == job.rows)
        require(received.shape[2] == 2 * job.columns and not self.space.busy)
        job.received = &received[0, 0, 0]
        self.space.busy, self.space.taken = True, 0
        try:
            with nogil:
                filter_symbols(self.call, job, adjoint, allocator)
        finally:
            self.space.busy = False
        raise_pending()


def whiten_tiles(
    int rank,
    int threads,
    const int32_t[:, :, ::1] places not None,
    const float[:, :, :, ::1] matrices not None,
    const float[:, ::1] shares not None,
    const float[:, :, ::1] root not None,
    const float[:, ::1] given not None,
    float[:, ::1] solved not None,
    double[:, :, ::1] kept,
    bint on_unknowns,
):
    """See `Tiles` and `Whitening` in kernels/api.hpp."""
    cdef Call call = make_call(rank, threads)
    cdef Tiles tiles = Tiles(
        matrices.shape[0], matrices.shape[1], matrices.shape[2], &matrices[0, 0, 0, 0],
        &shares[0, 0],
    )
    cdef Whitening job = Whitening(
        on_unknowns, given.shape[0], places.shape[1], root.shape[1], given.shape[1] // 2,
        &places[0, 0, 0], &root[0, 0, 0], &given[0, 0], &solved[0, 0], NULL,
    )
    require(0 < tiles.n_bundles == places.shape[0] == shares.shape[0])
    require(places.shape[2] == shares.shape[1] == bundle_tiles and 0 < matrices.shape[1] <= 1 << 16)
    require(0 < matrices.shape[2] == root.shape[0] * root.shape[1] <= 1 << 16)
    require(matrices.shape[3] == 2 * bundle_tiles and root.shape[2] == job.group)
    require(solved.shape[0] == given.shape[0] and solved.shape[1] == given.shape[1])
    if on_unknowns:
        require(given.shape[0] == tiles.unknowns < tiles.rows and places.shape[1] == 2)
    else:
        require(given.shape[0] * places.shape[1] == tiles.rows)
    if kept is not None:
        require(kept.shape[0] == root.shape[0] and kept.shape[1] == kept.shape[2] == job.group)
        job.kept = &kept[0, 0, 0]
    with nogil:
        whiten(call, tiles, job)
    raise_pending()


include "_cyclic.pxi"
