// What decided codewords leave of a frame, for paths in whole bins.
#pragma once

#include "api.hpp"
#include "path_gains.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

class Cancellation {
public:
    Cancellation(const Book& book, const Observation& seen, const Decisions& decisions,
                 Runner& runner)
        : book_(book),
          seen_(seen),
          decisions_(decisions),
          runner_(runner),
          // With the extra two, the rows of a column do not compete for the same places in a cache.
          pitch_(seen.columns + 2 * lanes + 2),
          sent_(book.users * seen.rows * 2 * pitch_),
          is_used_(Index(book.users) * seen.rows),
          lines_(runner, 2 * pitch_) {
        parallel_for(runner, book.users, [&](Index user, int) { place(int(user)); });
    }

    void subtract(int antenna) {
        const PathGains gains(book_, seen_, antenna);
        parallel_for(runner_, seen_.rows, [&](Index row, int worker) {
            float *const re = lines_.of(worker), *const im = re + pitch_;
            for (Index l = 0; l < 2 * pitch_; ++l) re[l] = 0;
            for (int user = 0; user < book_.users; ++user)
                for (int path = seen_.first_path[user]; path < seen_.first_path[user + 1]; ++path)
                    add_echo(gains, user, path,
                             wrapped(double(row) - seen_.dopplers[path], seen_.rows), re, im);
            const Index first = 2 * (Index(antenna) * seen_.rows + row) * seen_.columns;
            for (Index l = 0, columns = seen_.columns; l < columns; ++l) {
                decisions_.left[first + 2 * l] = seen_.y[first + 2 * l] - re[l];
                decisions_.left[first + 2 * l + 1] = seen_.y[first + 2 * l + 1] - im[l];
            }
        });
    }

private:
    float* sent(Index user, Index row) const {
        return &sent_[(user * seen_.rows + row) * 2 * pitch_];
    }

    void place(int user) {
        const Index count = decisions_.codewords, size = book_.resources;
        const uint32_t columns = uint32_t(seen_.columns);
        for (int k = 0; k < size; ++k)
            for (Index b = 0; book_.occupied[user * size + k] && b < count; ++b) {
                const uint32_t cell = uint32_t(decisions_.cells[(user * count + b) * size + k]);
                const Pair value =
                    codeword(book_, user,
                             int(decisions_.chosen[user * count + b] & (book_.alphabet - 1)), k);
                float* const to = sent(user, cell / columns) + cell % columns;
                to[0] = value.re, to[pitch_] = value.im;
                is_used_[Index(user) * seen_.rows + cell / columns] = true;
            }
    }

    void add_echo(const PathGains& gains, int user, int path, int row, float* re, float* im) const {
        if (!is_used_[Index(user) * seen_.rows + row]) return;
        const float* const from = sent(user, row);
        const Index pitch = pitch_;
        const int columns = seen_.columns, delay = seen_.delays[path];
        auto image = [&](int l) {
            return gains.along(path, l) * Complex{load(from + l), load(from + pitch + l)};
        };
        auto add = [&](int l, Complex echo) {
            store(re + l, load(re + l) + echo.re), store(im + l, load(im + l) + echo.im);
        };
        // Whatever lands past the row's end is never read.
        for (int l = 0; l + delay < columns; l += lanes) add(l + delay, image(l));
        for (int l = 0; l < delay; l += lanes)
            add(l, image(columns - delay + l) * Complex(gains.wrap(path, row)));
    }

    const Book& book_;
    const Observation seen_;
    const Decisions decisions_;
    Runner& runner_;
    const Index pitch_;
    Buffer<float> sent_;
    Buffer<bool> is_used_;
    Scratch<float> lines_;
};

void subtract_decisions(const Book& book, const Observation& seen, const Decisions& decisions,
                        Runner& runner) {
    Cancellation cancellation(book, seen, decisions, runner);
    for (int antenna = 0; antenna < seen.antennas; ++antenna) cancellation.subtract(antenna);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
