// Systematic encoding (TS 38.212, 5.3.2) and rate matching (5.4.2), with one bit per byte.
#pragma once

#include <string.h>

#include "api.hpp"
#include "bytes.hpp"

namespace otfs::codes::OTFS_ISA {
namespace {

inline void compute_parity(const Graph& steps, Scratch& scratch) {
    const int size = steps.lifting;
    for (int row = 0; row < steps.rows; ++row) {
        const int last = steps.first_edge[row + 1] - 1;
        int8_t* const parity = scratch.posteriors[steps.columns[last]];
        for (int t = 0; t < size; t += lanes) {
            Bytes total = all(0);
            for (int edge = steps.first_edge[row]; edge < last; ++edge)
                total = either(total, load_cyclic(scratch.posteriors[steps.columns[edge]],
                                                  t + steps.shifts[edge], size));
            store(parity + t, total);
        }
        repeat_start(parity, size);
        memcpy(scratch.channel + steps.columns[last] * size, parity, size_t(size));
    }
}

void encode(const Code& code, const int8_t* bits, int8_t* coded, Scratch& scratch) {
    const int size = code.steps.lifting;
    int8_t* const mother = scratch.channel;
    memset(mother, 0, size_t(code.columns * size));
    memcpy(mother, bits, size_t(code.k));
    for (int column = 0; column < code.information_columns; ++column) {
        memcpy(scratch.posteriors[column], mother + column * size, size_t(size));
        repeat_start(scratch.posteriors[column], size);
    }
    compute_parity(code.steps, scratch);
    for (Index r = 0, stride = code.stride; r < code.n_runs; ++r) {
        const Run run = code.runs[r];
        for (Index i = 0; i < run.length; ++i)
            coded[run.sent + i * stride] = mother[run.mother + i];
    }
}

}  // namespace
}  // namespace otfs::codes::OTFS_ISA
