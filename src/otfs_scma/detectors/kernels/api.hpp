// What Cython hands to the detector kernels. Complex arrays are (re, im) pairs.
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfs {

using Index = std::ptrdiff_t;

// Runs tasks on a fixed number of threads and watches for Ctrl-C; see dispatch.cpp.
class Runner;
using Task = void (*)(void* context, Index task, int worker);
void run_tasks(Runner& runner, Index n_tasks, Task task, void* context);
int worker_count(const Runner& runner);
// For use inside a long task. Worker 0 polls Python; the others see what it found.
bool stop_requested(Runner& runner, int worker);

struct Book {
    int users, alphabet, resources, bits;
    const float* codewords;   // (J, A, K) complex
    const uint8_t* occupied;  // (J, K)
};

// What a detection method takes and gives. A likelihood leaves out its own codeword's prior.
struct Beliefs {
    Index codewords;          // B
    const double* prior_llr;  // (J, B * bits), or null
    float* likelihoods;       // (J, A, B), as natural logarithms
};

struct SoftOutput {
    double* llr;        // (J, B * bits)
    int8_t* bits;       // (J, B * bits)
    float* posteriors;  // (J, B, A)
};

// What a path's first samples in a symbol echo: the same symbol, the one before, or nothing.
enum Wrap { wrap_symbol, wrap_frame, wrap_zero };

// A received frame and its paths in whole bins. Powers are about 1, for single precision's sake.
struct Observation {
    int antennas, rows, columns;
    const float* y;  // (R, N, M) complex
    float noise;
    const int32_t* first_path;  // (J + 1)
    const int32_t* delays;
    const double* dopplers;
    const double* gains;  // (paths, R) complex
    double ramp;          // cycles per sample for each Doppler bin; 0 for the ideal pulse
    int wrap;
};

// Codewords in bundles of one per lane, bundles in blocks of columns, blocks in tasks.
// Tasks of equal parity touch different cells, so they may run at the same time.
struct Plan {
    Index n_bundles, n_blocks, n_tasks;
    bool along_doppler;           // lanes run down a column, not along a row
    const int32_t* ids;           // (bundles, lanes): codeword numbers, then -1
    const int32_t* rows;          // (bundles, K, lanes)
    const int32_t* columns;       // (bundles, K, lanes)
    const int32_t* first_bundle;  // (blocks * J + 1)
    const int32_t* first_column;  // (blocks + 1)
    const int32_t* first_block;   // (tasks + 1)
};

struct Decisions {
    Index codewords;
    const int32_t* cells;  // (J, B, K)
    const Index* chosen;   // (J, B), taken modulo A
    float* left;           // (R, N, M) complex, written
};

struct EpSettings {
    float damping;    // share of the old message that is kept
    float tolerance;  // mean change of a posterior at which a block has settled
    bool narrow;      // messages may be stored in half precision
};

struct MpaSettings {
    int min_degree, max_degree;  // neighbours that a cell enumerates
    float damping;
    float negligible;      // past min_degree, neighbours with less variance than this share of the
                           // noise are Gaussian
    float tolerance;       // cells whose inputs moved less than this share of the noise are skipped
    const int32_t* cells;  // (J, B, K)
};

struct ScmaBlocks {
    const double* y;      // (B, K) complex
    const double* gains;  // (B, J, K) complex, or null
    double codeword_scale, noise_deviation;
    int iterations;
};

// The tables of the channel operator, and the two sides that it maps between.
struct Filtering {
    int users, antennas, nodes;
    Index rows, columns, size;  // the last of a window
    const int32_t* first_tap;   // (J + 1)
    const float* weights;       // (N, R, nodes, taps) complex
    const float* filters;       // (taps, size) complex
    const float* profiles;      // (nodes, M)
    float* windows;             // (J, 2, N, size): real parts, then imaginary
    float* received;            // (R, N, M) complex, by subcarrier
};

// Tiles are stored in bundles of this many, whatever the instruction set.
constexpr int bundle_tiles = 16;

// Small linear systems. Each ties its cells on all antennas to the unknowns of one frequency.
struct Tiles {
    Index n_bundles;
    int rows, unknowns;     // R * 2K, and J * dimensions
    const float* matrices;  // (bundles, rows, unknowns, 2, 16): real parts, then imaginary
    const float* shares;    // (bundles, 16): each tile's weight in a mean; 0 for padding
};

// The vectors to solve for lie in planes: one per antenna or, on the side of the unknowns, one per
// unknown. A tile has `size` places in each plane, of which the second half enter as conjugates.
struct Whitening {
    bool on_unknowns;
    int planes, size, group;  // unknowns are correlated within consecutive groups
    Index plane_size;
    const int32_t* places;  // (bundles, size, 16)
    const float* root;      // (groups, group, group): of the covariance over the noise variance
    const float* given;     // (planes, plane_size) complex
    float* solved;          // the same, written
    double* kept;           // (groups, group, group) or null, written: the mean posterior
                            // covariance, in units of the prior's
};

// A channel that is cyclic within each symbol, and the arrays that brisk spectral EP works in.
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

// The log-likelihood of point p is pull . p + offset.
struct UserEvidence {
    const float* pulls;    // (J * dimensions, B)
    const float* offsets;  // (J, A)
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

// Large work arrays come from the caller, who can keep them for the next call. They are not zeroed.
struct Allocator {
    float* (*allocate)(void* owner, Index count);  // returns null on failure
    void* owner;
};

// Message passing that keeps its messages between calls. It borrows the arrays that it was made of.
class Solver {
public:
    virtual ~Solver();
    // Returns the iterations run, which are fewer than asked for once the messages have settled.
    virtual int advance(int iterations, const Beliefs&, bool priors_changed, Runner&) = 0;

protected:
    Solver();
};

struct Kernels {
    const char* name;
    int lanes;
    void (*scma)(const Book&, const ScmaBlocks&, const Beliefs&, const SoftOutput&, Runner&);
    Solver* (*mpa)(const Book&, const Observation&, const MpaSettings&, Index codewords, Runner&);
    Solver* (*ep)(const Book&, const Observation&, const Plan&, const EpSettings&, const Allocator&,
                  Runner&);
    void (*transform_columns)(const Filtering&, bool inverse, Runner&);
    void (*filter_symbols)(const Filtering&, bool adjoint, const Allocator&, Runner&);
    void (*whiten)(const Tiles&, const Whitening&, Runner&);
    void (*cyclic_respond)(const Cyclic&, const CyclicTaps&, const float* basis, double* gram,
                           Runner&);
    double (*cyclic_subtract)(const Cyclic&, const float* basis, const float* field,
                              const float* base, const float* symbols, Runner&);
    void (*cyclic_match)(const Cyclic&, const float* basis, float* field, double* kept, Runner&);
    void (*mix_fields)(const Mixture&, Runner&);
    void (*weigh_users)(const Book&, const Constellations&, const UserEvidence&, const Beliefs&,
                        const Moments&, Runner&);
    void (*search_blocks)(const Book&, const Constellations&, const BlockEvidence&, const Beliefs&,
                          const Moments&, Runner&);
    void (*decide)(const Book&, const Beliefs&, const SoftOutput&, Runner&);
    double (*doubt)(const Book&, const Beliefs&, Runner&);
    void (*hedge)(const Book&, const Beliefs&, float rate, float* out, Runner&);
    void (*extrinsic)(const Book&, const Beliefs&, double* llr, Runner&);
    void (*subtract_decisions)(const Book&, const Observation&, const Decisions&, Runner&);
};

}  // namespace otfs
