// What Cython hands to the kernels of spectral EP.
#pragma once

#include "detectors/kernels/api.hpp"

namespace otfs {

// The linear map from a field of real unknowns to the users' grids; see coordinates.py.
struct Spreading {
    int users, dimensions, resources;
    Index blocks, cells;
    bool adjoint, shares_places;
    bool is_planar;  // a user's grid holds all real parts and then all imaginary ones, as a field
                     // does
    const float* basis;     // (J, dimensions, K) complex
    const int32_t* places;  // (J or 1, blocks, K): the cells of the blocks, in the next order
    const uint8_t* turns;   // (J, blocks, K) or null: the quarter turns of those cells
    const int32_t* order;   // (blocks): one that goes along the grid's rows
    float* field;           // (J * dimensions, blocks), written by the adjoint
    float* grids;           // (J, cells) complex, otherwise written where the basis is not zero
};

// Tiles are stored in bundles of this many, whatever the instruction set.
constexpr int bundle_tiles = 16;

// Small linear systems. Each ties its cells on all antennas to the unknowns of one frequency.
// The second half of a tile's cells enter as conjugates.
struct Tiles {
    Index n_bundles, plane_size;
    int antennas, size, unknowns;  // R, 2K and J * dimensions
    const int32_t* places;         // (bundles, 2K, 16): the cells
    const float* shares;           // (bundles, 16): each tile's weight in a mean
    float* matrices;               // (bundles, R * 2K, unknowns, 2, 16): real parts, then imaginary
};

// An unknown reaches a cell with its user's response times the sum over k of basis[k] * turn^k.
struct TileChannel {
    int dimensions;
    const float* responses;  // (J, R, plane_size) complex
    const float* basis;      // (unknowns, K) complex
    const float* turns;      // (bundles, 2K, 2, 16)
    double* gram;            // (unknowns, unknowns), written: the mean of Re(matrix^H matrix)
};

struct Whitening {
    int group;           // unknowns are correlated within consecutive groups of this many
    const float* root;   // (groups, group, group): of the covariance over the noise variance
    const float* given;  // (R, plane_size) complex
    float* solved;       // the same, written
    double* posterior;   // (groups, group, group) or null, written: the mean posterior covariance,
                         // in units of the prior's
};

// A channel that is cyclic within each symbol, and the arrays that its back end works in.
// Sets of lines are stored as (pitch / 16, lines, 2, 16): real parts, then imaginary ones.
struct Cyclic {
    int users, dimensions, antennas, size;  // the last is K
    int rows, length, filled;  // of the lattice of blocks; codewords fill the first columns
    int orders, segments;      // a symbol's subcarriers are this many lines
    int sampling;              // means are taken over one bundle of tiles in this many
    bool along_doppler;        // then a field is stored by column
    Index pitch;
    const float* profiles;       // (orders, M)
    float* responses;            // (orders, tiles, problems, rows of a tile, J) pairs of int16
    float* spectra;              // (problems, unknowns) lines
    float* planes;               // (orders, problems, rows of a tile) lines
    float *received, *residual;  // (problems, rows of a tile) lines
};

struct CyclicTaps {
    const int32_t* first_tap;  // (J + 1)
    const float* weights;      // (symbols, orders, taps) complex
    const float* filters;      // (2 * segments, taps) lines
};

constexpr int most_mixed = 3;
struct Mixture {
    int terms, users, dimensions;
    Index codewords;
    const float* matrices;            // (terms, J, dimensions, dimensions)
    const float* fields[most_mixed];  // (J * dimensions, B)
    float* out;                       // the same, or null; it may be one of the fields
    double* squares;                  // (J * dimensions), written
};

// Each user's codewords as points in its own real coordinates.
struct Constellations {
    int dimensions;
    const float* points;  // (J, A, dimensions)
};

struct Moments {
    float* means;     // (J * dimensions, B), written
    double* spreads;  // (groups, group, group), written: the covariance, added over the codewords
};

// The log-likelihood of point p is information . p + offset.
struct UserEvidence {
    const float* information;  // (J * dimensions, B)
    const float* offsets;      // (J, A)
};

// The log-likelihood of one point per user is their offsets less |target - sum of images|^2 / 2.
// Users stand in the order of the search, and no image reaches the rows of an earlier user.
struct BlockEvidence {
    const int32_t* order;  // (J): the user on each level
    const float* targets;  // (B, J * dimensions)
    const float* images;   // (J, A, J * dimensions)
    const float* offsets;  // (J, A)
    int width;             // the most branches that are kept on a level
    float margin;          // branches less likely than the best by this many nats are dropped
};

}  // namespace otfs
