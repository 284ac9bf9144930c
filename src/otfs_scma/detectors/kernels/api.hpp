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

struct SoftData {
    Index codewords;          // B
    const double* prior_llr;  // (J, B * bits), or null
    double* llr;              // (J, B * bits)
    int8_t* bits;             // (J, B * bits)
    float* posteriors;        // (J, B, A)
};

// What a path's first samples in a symbol echo: the same symbol, the one before, or nothing.
enum Wrap { wrap_symbol, wrap_frame, wrap_zero };

// Signal powers are scaled to about 1, so that single precision holds them.
struct Link {
    int rows, columns;
    const double* y;  // (N, M) complex, to be multiplied by y_scale
    double y_scale;
    float noise;
    const int32_t* first_path;  // (J + 1); a user's paths are sorted by delay
    const int32_t* delays;
    const double* dopplers;
    const double* gains;  // complex
    double ramp;          // cycles a sample for each Doppler bin; 0 for the ideal pulse
    int wrap;
};

// Codewords in bundles of one a lane, bundles in blocks of columns, blocks in tasks.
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

struct EpSettings {
    int iterations;
    float damping;    // share of the old message that is kept
    float tolerance;  // mean change of a posterior at which a block has settled
    bool in_time;     // y holds symbols [n, l], and Doppler may be fractional
    float* misfit;    // (N, M), written: each cell's squared posterior residual over the noise
};

struct MpaSettings {
    int iterations, min_degree, max_degree;  // neighbours that a cell enumerates
    float damping;
    float negligible;      // past min_degree, neighbours with less variance than this share of the
                           // noise are Gaussian
    float tolerance;       // cells whose inputs moved less than this share of the noise are skipped
    const int32_t* cells;  // (J, B, K)
    const uint8_t* settled;  // (J, B), or null: codewords that keep the posteriors they came with
};

struct ScmaBlocks {
    const double* y;      // (B, K) complex
    const double* gains;  // (B, J, K) complex, or null
    double codeword_scale, noise_deviation;
    int iterations;
};

// Large work arrays come from the caller, who can keep them for the next call. They are not zeroed.
struct Allocator {
    float* (*allocate)(void* owner, Index count);  // returns null on failure
    void* owner;
};

struct Kernels {
    const char* name;
    int lanes;
    void (*scma)(const Book&, const ScmaBlocks&, const SoftData&, Runner&);
    int (*mpa)(const Book&, const Link&, const MpaSettings&, const SoftData&, Runner&);
    int (*ep)(const Book&, const Link&, const Plan&, const EpSettings&, const SoftData&,
              const Allocator&, Runner&);
};

[[noreturn]] void throw_out_of_memory();

}  // namespace otfs
