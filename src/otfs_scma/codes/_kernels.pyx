# cython: boundscheck=False, wraparound=False
"""Checks that arrays fit together, releases the GIL and calls the LDPC kernels."""

from libc.stdint cimport int8_t, int32_t, uint8_t, uint32_t, uintptr_t
from libcpp cimport bool as cpp_bool

import threading

import numpy as np

include "../_native/signals.pxi"


cdef extern from "codes/kernels/api.hpp" namespace "otfs::codes" nogil:
    enum: widest_vector, steps_per_unit

    cdef struct Graph:
        int lifting, rows
        const int32_t *first_edge
        const int32_t *columns
        const int32_t *shifts

    cdef struct Run:
        pass

    cdef struct Code:
        Py_ssize_t k, n
        int information_columns, columns, stride
        Py_ssize_t n_runs
        const Run *runs
        Graph checks, steps

    cdef struct Decoding:
        const double *llr
        int iterations
        cpp_bool stop_early
        int8_t *messages
        int8_t *bits
        int8_t *gained

    cdef struct Outcome:
        int32_t iterations, is_codeword

    cdef struct Scratch:
        pass

    cdef struct Kernels:
        const char *name
        void (*encode)(const Code &, const int8_t *, int8_t *, Scratch &) noexcept nogil
        Outcome (*decode)(const Code &, const Decoding &, Scratch &) noexcept nogil

    const Kernels *available_kernels(int rank)
    cpp_bool is_sound(const Code &)

STEPS_PER_UNIT = steps_per_unit
# Between two looks for Ctrl-C.
cdef Py_ssize_t BLOCK_ITERATIONS = 4096
_of_thread = threading.local()


def available():
    """Return the names of the kernels that this CPU runs, fastest first."""
    found = []
    while available_kernels(len(found)) != NULL:
        found.append(available_kernels(len(found)).name.decode())
    return found


cdef Scratch *scratch() except NULL:
    if not hasattr(_of_thread, "memory"):
        _of_thread.memory = bytearray(sizeof(Scratch) + 63)
    cdef char *start = _of_thread.memory
    return <Scratch *>((<uintptr_t>start + 63) & ~<uintptr_t>63)


cdef class Block:
    """One code block. Each graph is its first edges, columns and shifts; see kernels/api.hpp."""

    cdef const Kernels *kernels
    cdef Code code
    cdef list arrays
    cdef readonly Py_ssize_t message_bytes

    def __cinit__(self, int rank, sizes, runs, checks, steps):
        cdef int lifting
        self.kernels, self.arrays = available_kernels(rank), []
        self.code.k, self.code.n, lifting = sizes[:3]
        self.code.information_columns, self.code.columns, self.code.stride = sizes[3:]
        self.code.runs = <const Run *>self.keep(runs, 3 * len(runs))
        self.code.n_runs = len(runs)
        self.code.checks, self.code.steps = self.graph(lifting, checks), self.graph(lifting, steps)
        require(self.kernels != NULL and is_sound(self.code))
        self.message_bytes = len(checks[1]) * (lifting + -lifting % widest_vector)

    cdef const int32_t *keep(self, values, Py_ssize_t size) except NULL:
        cdef const int32_t[::1] copy = np.array(values, np.int32).ravel()
        require(0 < size == copy.shape[0])
        self.arrays.append(copy)
        return &copy[0]

    cdef Graph graph(self, int lifting, parts) except *:
        first_edge, columns, shifts = parts
        return Graph(
            lifting, len(first_edge) - 1, self.keep(first_edge, len(first_edge)),
            self.keep(columns, first_edge[len(first_edge) - 1]), self.keep(shifts, len(columns)),
        )

    def encode(self, const int8_t[:, ::1] bits not None):
        require(bits.shape[1] == self.code.k)
        result = np.zeros((bits.shape[0], self.code.n), np.int8)
        cdef int8_t[:, ::1] coded = result
        cdef Scratch *room = scratch()
        cdef Py_ssize_t block
        with nogil:
            for block in range(bits.shape[0]):
                self.kernels.encode(self.code, &bits[block, 0], &coded[block, 0], room[0])
        return result

    def decode(
        self,
        const double[:, :] llr not None,
        int iterations,
        bint stop_early,
        int8_t[:, ::1] messages,
    ):
        """Return the bits, what each mother bit gained, and (iterations, is a codeword)."""
        cdef Py_ssize_t count = llr.shape[0], block
        require(llr.shape[1] == self.code.n and llr.strides[1] == sizeof(double) and iterations > 0)
        if messages is not None:
            require(messages.shape[0] == count and messages.shape[1] == self.message_bytes)
        arrays = (
            np.empty((count, self.code.k), np.int8),
            np.empty((count, self.code.columns * self.code.checks.lifting), np.int8),
            np.empty((count, 2), np.int32),
        )
        cdef int8_t[:, ::1] bits = arrays[0], gained = arrays[1]
        cdef int32_t[:, ::1] outcomes = arrays[2]
        cdef Decoding job = Decoding(NULL, iterations, stop_early, NULL, NULL, NULL)
        cdef Scratch *room = scratch()
        cdef Py_ssize_t period = BLOCK_ITERATIONS // iterations + 1
        cdef bint resumes = messages is not None
        with nogil:
            for block in range(count):
                job.llr, job.bits, job.gained = &llr[block, 0], &bits[block, 0], &gained[block, 0]
                job.messages = &messages[block, 0] if resumes else NULL
                (<Outcome *>&outcomes[block, 0])[0] = self.kernels.decode(self.code, job, room[0])
                if (block + 1) % period == 0 and check_signals():
                    break
        raise_pending()
        return arrays


def remainders(const int8_t[:, ::1] bits not None, const uint32_t[::1] table not None):
    """Return each row's CRC in the top bits of a word. The table holds that of each byte."""
    require(table.shape[0] == 256)
    result = np.zeros(bits.shape[0], np.uint32)
    cdef uint32_t[::1] words = result
    # Zeros in front change no remainder, and fill the first byte.
    front = np.zeros((bits.shape[0], -bits.shape[1] % 8), np.int8)
    cdef const uint8_t[:, ::1] packed = np.packbits(np.concatenate([front, bits], axis=1), axis=1)
    cdef Py_ssize_t row, i
    cdef uint32_t word
    with nogil:
        for row in range(packed.shape[0]):
            word = 0
            for i in range(packed.shape[1]):
                word = (word << 8) ^ table[(word >> 24) ^ packed[row, i]]
            words[row] = word
    return result
