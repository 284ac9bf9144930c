# cython: boundscheck=False, wraparound=False
"""Checks that arrays fit together, releases the GIL and calls the channel's kernel."""

from cython cimport floating
from libc.stdint cimport int32_t
from libcpp cimport bool as cpp_bool

import numpy as np

include "../_native/signals.pxi"


cdef extern from "channels/kernels/api.hpp" namespace "otfs::channels" nogil:
    cdef cppclass Taps[Real]:
        int antennas, nodes, rows, columns
        Py_ssize_t first, end
        cpp_bool spans_frame
        const int32_t *users
        const double *delays
        const Real *weights
        const Real *profiles
        const Real *above
        const Real *sent
        Real *received
        char *scratch

    cdef struct Kernels:
        const char *name
        void (*in_single)(const Taps[float] &) noexcept nogil
        void (*in_double)(const Taps[double] &) noexcept nogil

    const Kernels *available_kernels(int rank)
    Py_ssize_t scratch_bytes(Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t)


def available():
    """Return the names of the kernels that this CPU runs, fastest first."""
    found = []
    while available_kernels(len(found)) != NULL:
        found.append(available_kernels(len(found)).name.decode())
    return found


def apply_taps(
    int rank,
    bint spans_frame,
    const int32_t[::1] users not None,
    const double[::1] delays not None,
    const floating[:, :, :, ::1] weights not None,
    const floating[:, ::1] profiles not None,
    const floating[:, ::1] above not None,
    const floating[:, :, ::1] sent not None,
    floating[:, :, ::1] received not None,
):
    """See `Taps` in kernels/api.hpp."""
    cdef const Kernels *kernels = available_kernels(rank)
    cdef Taps[floating] job
    require(kernels != NULL and 0 < users.shape[0] == delays.shape[0] == weights.shape[0])
    require(0 <= np.min(users) and np.max(users) < sent.shape[0])
    require(0 < weights.shape[1] == received.shape[0] <= 64)
    require(0 < profiles.shape[0] <= 1 << 24 and weights.shape[3] == 2 * profiles.shape[0])
    require(0 < above.shape[1] == weights.shape[2] == sent.shape[1] == received.shape[1] <= 1 << 24)
    require(0 < above.shape[0] == profiles.shape[1] <= 1 << 24)
    require(2 * above.shape[0] == sent.shape[2] == received.shape[2])
    job.antennas, job.nodes = received.shape[0], profiles.shape[0]
    job.rows, job.columns, job.first, job.end = above.shape[1], above.shape[0], 0, users.shape[0]
    cdef char[::1] scratch = np.empty(
        scratch_bytes(job.antennas, job.nodes, job.rows, job.columns, sizeof(floating)), np.int8
    )
    job.spans_frame, job.users, job.delays = spans_frame, &users[0], &delays[0]
    job.weights, job.profiles, job.above = &weights[0, 0, 0, 0], &profiles[0, 0], &above[0, 0]
    job.sent, job.received, job.scratch = &sent[0, 0, 0], &received[0, 0, 0], &scratch[0]
    with nogil:
        if floating is float:
            kernels.in_single(job)
        else:
            kernels.in_double(job)
