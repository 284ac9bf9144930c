// What Cython hands to the LDPC kernels. A column is Z consecutive bits of the mother codeword.
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfs::codes {

using Index = std::ptrdiff_t;

constexpr int largest_lifting = 384, most_columns = 68, most_edges = 384, largest_degree = 19;
// Messages are stored in rows of a multiple of this length, whatever the instruction set.
constexpr int widest_vector = 64;
// The decoder counts LLRs in sixths, in eight bits.
constexpr int steps_per_unit = 6;

// Rows of edges. Bit t of an edge is bit (t + shift) mod Z of its column.
struct Graph {
    int lifting, rows;
    const int32_t* first_edge;  // (rows + 1)
    const int32_t* columns;
    const int32_t* shifts;
};

// Rate matching: each run takes consecutive bits of the mother codeword to every stride-th bit
// sent.
struct Run {
    int32_t mother, sent, length;
};
struct Code {
    Index k, n;
    int information_columns, columns, stride;
    Index n_runs;
    const Run* runs;
    Graph checks;  // beyond the first four rows, the last edge is its column's only one
    Graph steps;   // of the encoder: the last edge's column is the sum of the others
};

struct Decoding {
    const double* llr;  // (n)
    int iterations;
    bool stop_early;
    int8_t* messages;  // (edges, padded Z), to resume from and to update; or null
    int8_t* bits;      // (k), written
    int8_t* gained;    // (columns, Z), written: what the checks add to each bit's LLR
};

struct Outcome {
    int32_t iterations, is_codeword;  // the latter is -1 if an LLR is NaN
};

struct Scratch {
    // A column repeats its first bits after its end, so that a vector can start anywhere in it.
    alignas(64) int8_t posteriors[most_columns][largest_lifting + widest_vector];
    alignas(64) int8_t channel[most_columns * largest_lifting + widest_vector];
    alignas(64) int8_t to_checks[largest_degree][largest_lifting];
    alignas(64) int8_t messages[most_edges * largest_lifting];
    alignas(64) int16_t sums[most_columns * largest_lifting + widest_vector];
};

struct Kernels {
    const char* name;
    void (*encode)(const Code&, const int8_t* bits, int8_t* coded, Scratch&);
    Outcome (*decode)(const Code&, const Decoding&, Scratch&);
};

// The kernels that this CPU can run, fastest first; null past the last.
const Kernels* available_kernels(int rank);
// Whether no index of a code can lead outside the arrays above.
bool is_sound(const Code&);

}  // namespace otfs::codes
