// Baseline code around the LDPC kernels: the choice of instruction set, and index checks.
#include "_native/instruction_sets.hpp"
#include "api.hpp"

OTFS_DEFINE_AVAILABLE_KERNELS(otfs::codes)

namespace otfs::codes {

namespace {

bool fits(const Graph& graph, int columns, int degree) {
    if (graph.first_edge[0] != 0 || graph.first_edge[graph.rows] > most_edges) return false;
    for (int row = 0; row < graph.rows; ++row) {
        const int64_t edges = int64_t(graph.first_edge[row + 1]) - graph.first_edge[row];
        if (edges < 1 || edges > degree) return false;
    }
    for (int edge = 0; edge < graph.first_edge[graph.rows]; ++edge)
        if (graph.columns[edge] < 0 || graph.columns[edge] >= columns || graph.shifts[edge] < 0 ||
            graph.shifts[edge] >= graph.lifting)
            return false;
    return true;
}

}  // namespace

bool is_sound(const Code& code) {
    const Index size = code.checks.lifting;
    if (size < 1 || size > largest_lifting || size != code.steps.lifting || code.stride < 1 ||
        code.information_columns < 1 || code.information_columns > code.columns ||
        code.columns > most_columns || code.k < 1 || code.k > code.information_columns * size)
        return false;
    for (Index i = 0; i < code.n_runs; ++i) {
        const Run& run = code.runs[i];
        if (run.length < 1 || run.mother < 0 || run.sent < 0 ||
            Index(run.mother) + run.length > code.columns * size ||
            run.sent + Index(run.length - 1) * code.stride >= code.n)
            return false;
    }
    return fits(code.checks, code.columns, largest_degree) &&
           fits(code.steps, code.columns, most_edges);
}

}  // namespace otfs::codes
