// What Cython hands to the channel's kernel. Complex arrays are (re, im) pairs.
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfs::channels {

using Index = std::ptrdiff_t;

// channels/_operator.py explains taps and nodes. Real is float or double.
template <class Real> struct Taps {
    int antennas, nodes, rows, columns;
    Index first, end;      // the taps from first to end are applied
    bool spans_frame;      // delays act on the whole frame, not on each symbol by itself
    const int32_t* users;  // (taps), in order
    const double* delays;  // (taps)
    const Real* weights;   // (taps, R, N, nodes) complex
    const Real* profiles;  // (nodes, M)
    const Real* above;     // (M, N): how much of frequency k + N m is positive
    const Real* sent;      // (J, N, M) complex: cells if it spans the frame, else symbols
    Real* received;        // (R, N, M) complex symbols, written
    char* scratch;
};

constexpr Index widest_vector = 64;
// A complex array that is padded to whole vectors along both axes, in bytes.
constexpr Index plane_bytes(Index rows, Index columns, Index real_bytes) {
    return 2 * real_bytes * (rows + 16) * (columns + 16);
}
constexpr Index scratch_bytes(Index antennas, Index nodes, Index rows, Index columns,
                              Index real_bytes) {
    return (2 + antennas) * plane_bytes(rows, columns, real_bytes) +
           (rows / 2 + 1) * columns * 2 * real_bytes +
           (12 + nodes) * 2 * widest_vector * (rows + columns + 32);
}

struct Kernels {
    const char* name;
    void (*in_single)(const Taps<float>&);
    void (*in_double)(const Taps<double>&);
};

// The kernels that this CPU can run, fastest first; null past the last.
const Kernels* available_kernels(int rank);

}  // namespace otfs::channels
