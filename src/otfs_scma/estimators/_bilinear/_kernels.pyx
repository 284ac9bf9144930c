# cython: boundscheck=False, wraparound=False
"""Checks that arrays fit together, releases the GIL and calls the Wiener filter's kernels.

Complex values are pairs along the last axis. kernels/api.hpp describes the arrays.
"""

cimport cython
from libcpp cimport bool as cpp_bool

from otfs_scma.grid._internal import crew_address

include "../../_native/runner.pxi"


cdef extern from "estimators/_bilinear/kernels/api.hpp" namespace "otfs::wiener" nogil:
    cdef struct PlaneData "otfs::wiener::Plane":
        Index senders, antennas, cells
        cpp_bool has_cell_variances
        const float *sent
        const float *variances
        float *responses
        float *residual
        float *disturbance

    cdef struct Score:
        Index sender
        cpp_bool leans
        float passed_on
        float *gradient
        double *sums

    cdef struct Kernels:
        void *disturb
        void *score
        void *replace

    const Kernels *available_kernels(int rank)


share_spare_crew(<void *><size_t>crew_address())


@cython.final
cdef class Plane:
    cdef const Kernels *kernels
    cdef int threads
    cdef PlaneData plane
    cdef tuple arrays

    def __cinit__(
        self,
        int rank,
        int threads,
        const float[:, ::1] sent not None,
        const float[:, ::1] variances not None,
        float[:, :, ::1] responses not None,
        float[:, ::1] residual not None,
        float[:, ::1] disturbance not None,
    ):
        cdef Index senders = sent.shape[0], cells = disturbance.shape[1]
        self.kernels, self.threads = available_kernels(rank), threads
        require(self.kernels != NULL and 0 < threads <= 1024)
        require(0 < senders == variances.shape[0] == responses.shape[0])
        require(0 < disturbance.shape[0] == residual.shape[0] == responses.shape[1])
        require(0 < 2 * cells == sent.shape[1] == residual.shape[1] == responses.shape[2])
        require(variances.shape[1] in (1, cells))
        self.arrays = sent, variances, responses, residual, disturbance
        self.plane = PlaneData(
            senders, disturbance.shape[0], cells, variances.shape[1] == cells, &sent[0, 0],
            &variances[0, 0], &responses[0, 0, 0], &residual[0, 0], &disturbance[0, 0],
        )

    cdef int check(self, Index sender, const float[:, ::1] grids) except -1:
        require(0 <= sender < self.plane.senders and grids.shape[0] == self.plane.antennas)
        return require(grids.shape[1] == 2 * self.plane.cells)

    def disturb(self, const float[::1] errors not None, float floor):
        require(errors.shape[0] == self.plane.senders)
        with nogil:
            run_kernel(
                self.threads, check_signals, self.kernels.disturb, self.plane, &errors[0], floor
            )
        raise_pending()

    def score(self, Index sender, bint leans, float passed_on, float[:, ::1] gradient not None):
        """Write the gradient, and return the precision and the curvature."""
        cdef double sums[2]
        self.check(sender, gradient)
        cdef Score job = Score(sender, leans, passed_on, &gradient[0, 0], &sums[0])
        with nogil:
            run_kernel(self.threads, check_signals, self.kernels.score, self.plane, job)
        raise_pending()
        return sums[0], sums[1]

    def replace(self, Index sender, const float[:, ::1] fresh not None):
        self.check(sender, fresh)
        with nogil:
            run_kernel(
                self.threads, check_signals, self.kernels.replace, self.plane, sender, &fresh[0, 0]
            )
        raise_pending()
