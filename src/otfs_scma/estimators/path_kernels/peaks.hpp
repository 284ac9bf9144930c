// The points of a fine grid that match a residual better than their neighbours do.
#pragma once

#include "_native/buffer.hpp"
#include "api.hpp"

namespace otfs::OTFS_ISA {
namespace {

using paths::Index;

Index find_peaks(const paths::Matches& grid, float least, Index* places) {
    const Index delays = grid.delays, lines = grid.senders * grid.dopplers, size = lines * delays;
    float* const scores = grid.scores;
    for (Index i = 0; i < size; ++i) scores[i] = 0;
    for (Index antenna = 0; antenna < grid.antennas; ++antenna) {
        const float *const values = grid.values + 2 * antenna * size, *const weights = grid.weights;
        for (Index i = 0; i < size; ++i)
            scores[i] += (values[2 * i] * values[2 * i] + values[2 * i + 1] * values[2 * i + 1]) *
                         weights[i];
    }
    // Without a neighbour, a score need only top `least`. Of equal neighbours, the first is the
    // peak.
    Buffer<float> floor(delays), bars(delays);
    for (Index l = 0; l < delays; ++l) floor[l] = least;
    Index count = 0;
    for (Index line = 0; line < lines; ++line) {
        const Index row = line % grid.dopplers;
        const float* const own = scores + line * delays;
        const float* const above = grid.free_doppler && row > 0 ? own - delays : floor.data();
        const float* const below =
            grid.free_doppler && row + 1 < grid.dopplers ? own + delays : floor.data();
        float* const bar = bars.data();
        for (Index l = 0; l < delays; ++l) {
            const float higher = above[l] > least ? above[l] : least;
            bar[l] = own[l] < below[l] ? below[l] : higher;
        }
        for (Index l = 0; l < delays; ++l) {
            if (!(own[l] > bar[l])) continue;
            const bool is_lower =
                (l > 0 && own[l] <= own[l - 1]) | (l + 1 < delays && own[l] < own[l + 1]);
            if (!(grid.free_delay && is_lower)) places[count++] = line * delays + l;
        }
    }
    return count;
}

}  // namespace
}  // namespace otfs::OTFS_ISA
