// What Cython hands to the Wiener filter's kernels. Complex arrays are (re, im) pairs.
#pragma once

#include "_native/tasks.hpp"

namespace otfs::wiener {

// The time-frequency plane, with its cells in one row.
struct Plane {
    Index senders, antennas, cells;
    bool has_cell_variances;  // or else one for all of a sender's cells
    const float* sent;        // (senders, cells) complex: the pilot plus the data's mean
    const float* variances;   // (senders, cells or 1): the data's
    float* responses;         // (senders, R, cells) complex
    float* residual;          // (R, cells) complex
    float* disturbance;       // (R, cells)
};

// What the residual says of one sender's response.
struct Score {
    Index sender;
    bool leans;       // its means are posterior ones, which lean towards the noise
    float passed_on;  // what the responses' errors add to a cell's disturbance
    float* gradient;  // (R, cells) complex
    double* sums;     // the precision without and the curvature with the leaning, over all cells
};

struct Kernels {
    const char* name;
    // (S1). `errors` are the senders' own, and `floor` is what does not depend on the cell.
    void (*disturb)(const Plane&, const float* errors, float floor, Runner&);
    // The right side of (S2), before it is projected on the modes.
    void (*score)(const Plane&, const Score&, Runner&);
    // Gives a sender the `fresh` response, (R, cells) complex, and keeps the residual up to date.
    void (*replace)(const Plane&, Index sender, const float* fresh, Runner&);
};

// The kernels that this CPU can run, fastest first; null past the last.
const Kernels* available_kernels(int rank);

}  // namespace otfs::wiener
