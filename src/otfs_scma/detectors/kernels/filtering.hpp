// The compiled counterpart of the channel operator: each symbol's windows through their filters,
// with one symbol per lane. channels/_operator.py explains taps and nodes.
#pragma once

#include <math.h>

#include "api.hpp"
#include "fft.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

class SymbolFilter {
public:
    static Index scratch_size(const Filtering& job) {
        return (job.users + 2) * job.size + job.columns + job.first_tap[job.users];
    }

    SymbolFilter(const Filtering& job, const LaneFft& window_fft, const LaneFft& symbol_fft,
                 Index first_row, Complex* scratch)
        : job_(job),
          window_fft_(window_fft),
          symbol_fft_(symbol_fft),
          first_row_(first_row),
          count_(int(lesser<Index>(lanes, job.rows - first_row))),
          scale_(float(1 / (double(job.size) * sqrt(double(job.columns))))),
          line_(scratch),
          spare_(line_ + job.size),
          symbol_(spare_ + job.size),
          gains_(symbol_ + job.columns),
          spectra_(gains_ + job.first_tap[job.users]) {}

    void forward() {
        for (int user = 0; user < job_.users; ++user) {
            Complex* const start = window_fft_.ends_in_place() ? spectrum(user) : spare_;
            gather_rows(window(user, 0), job_.size, count_, job_.size, &start->re, 2);
            gather_rows(window(user, 1), job_.size, count_, job_.size, &start->im, 2);
            window_fft_.run(start, start == spare_ ? spectrum(user) : spare_);
        }
        for (int antenna = 0; antenna < job_.antennas; ++antenna) {
            clear(symbol_, job_.columns);
            for (int node = 0; node < job_.nodes; ++node) {
                clear(line_, job_.size);
                for_each_response(antenna, node,
                                  [line = line_](Index f, Complex response, Complex& sent) {
                                      line[f] = line[f] + swapped(response * sent);
                                  });
                const Complex* const samples = window_fft_.run(line_, spare_);
                for (Index l = 0; l < job_.columns; ++l)
                    symbol_[l] = mul_add(swapped(samples[l]), profile(node, l), symbol_[l]);
            }
            const Complex* const received = symbol_fft_.run(symbol_, line_);
            scatter_rows(plane(antenna), 2 * job_.columns, count_, 2 * job_.columns, &received->re,
                         1);
        }
    }

    void adjoint() {
        clear(spectra_, job_.users * job_.size);
        for (int antenna = 0; antenna < job_.antennas; ++antenna) {
            gather_rows(plane(antenna), 2 * job_.columns, count_, 2 * job_.columns, &line_->re, 1);
            for (Index m = 0; m < job_.columns; ++m) line_[m] = swapped(line_[m]);
            const Complex* const samples = symbol_fft_.run(line_, spare_);
            for (Index l = 0; l < job_.columns; ++l) symbol_[l] = swapped(samples[l]);
            for (int node = 0; node < job_.nodes; ++node) {
                for (Index l = 0; l < job_.columns; ++l) line_[l] = symbol_[l] * profile(node, l);
                clear(line_ + job_.columns, job_.size - job_.columns);
                const Complex* const seen = window_fft_.run(line_, spare_);
                for_each_response(
                    antenna, node, [seen](Index f, Complex response, Complex& matched) {
                        matched = swapped(conj_mul_add(response, seen[f], swapped(matched)));
                    });
            }
        }
        for (int user = 0; user < job_.users; ++user) {
            const Complex* const samples = window_fft_.run(spectrum(user), spare_);
            scatter_rows(window(user, 0), job_.size, count_, job_.size, &samples->im, 2);
            scatter_rows(window(user, 1), job_.size, count_, job_.size, &samples->re, 2);
        }
    }

private:
    float* window(int user, int part) const {
        return job_.windows + ((2 * Index(user) + part) * job_.rows + first_row_) * job_.size;
    }
    float* plane(int antenna) const {
        return job_.received + 2 * (antenna * job_.rows + first_row_) * job_.columns;
    }
    Complex* spectrum(int user) const { return spectra_ + user * job_.size; }
    Vec profile(int node, Index l) const { return job_.profiles[node * job_.columns + l] * scale_; }
    static void clear(Complex* values, Index count) {
        for (Index i = 0; i < count; ++i) values[i] = {0.0f, 0.0f};
    }

    // Calls visit(frequency, response, the user's spectrum there) for all users and frequencies.
    template <class Visit> void for_each_response(int antenna, int node, Visit visit) {
        const Index taps = job_.first_tap[job_.users],
                    stride = 2 * taps * job_.antennas * job_.nodes;
        const float* const gains =
            job_.weights + first_row_ * stride + 2 * taps * (antenna * job_.nodes + node);
        gather_rows(gains, stride, count_, 2 * taps, &gains_->re, 1);
        for (int user = 0; user < job_.users; ++user) {
            Index f = 0;
            for (; f + together <= job_.size; f += together) respond<together>(user, f, visit);
            for (; f < job_.size; ++f) respond<1>(user, f, visit);
        }
    }

    // Several frequencies share each load of a tap's gain, and hide each other's latency.
    static constexpr int together = 4;
    template <int Count, class Visit> void respond(int user, Index f, Visit visit) const {
        Complex responses[Count];
        clear(responses, Count);
        for (Index tap = job_.first_tap[user]; tap < job_.first_tap[user + 1]; ++tap) {
            const Complex gain = gains_[tap];
            const float* const filter = job_.filters + 2 * (tap * job_.size + f);
            for (int i = 0; i < Count; ++i)
                responses[i] =
                    mul_add(gain, Complex{filter[2 * i], filter[2 * i + 1]}, responses[i]);
        }
        for (int i = 0; i < Count; ++i) visit(f + i, responses[i], spectrum(user)[f + i]);
    }

    const Filtering job_;
    const LaneFft &window_fft_, &symbol_fft_;
    const Index first_row_;
    const int count_;
    const float scale_;
    Complex *const line_, *const spare_, *const symbol_, *const gains_, *const spectra_;
};

void filter_symbols(const Filtering& job, bool adjoint, const Allocator& allocator,
                    Runner& runner) {
    const LaneFft window_fft(int(job.size)), symbol_fft(int(job.columns));
    const Index room = SymbolFilter::scratch_size(job), bundles = whole_vectors(job.rows);
    Complex* const scratch = allocate<Complex>(allocator, room * worker_count(runner));
    parallel_for(runner, bundles, [&](Index bundle, int worker) {
        SymbolFilter filter(job, window_fft, symbol_fft, bundle * lanes, scratch + worker * room);
        adjoint ? filter.adjoint() : filter.forward();
    });
}

// The unitary DFT, or its inverse, down the first `columns` of each user's windows.
void transform_columns(const Filtering& job, bool inverse, Runner& runner) {
    const LaneFft fft(int(job.rows));
    const Index strips = whole_vectors(job.columns), plane = job.rows * job.size;
    const Vec scale = float(1 / sqrt(double(job.rows)));
    Scratch<Complex> scratch(runner, 2 * job.rows);
    parallel_for(runner, job.users, [&](Index user, int worker) {
        Complex* const line = scratch.of(worker);
        for (Index strip = 0; strip < strips; ++strip) {
            const int count = int(lesser<Index>(lanes, job.columns - strip * lanes));
            float* const re = job.windows + (2 * user + inverse) * plane + strip * lanes;
            float* const im = job.windows + (2 * user + !inverse) * plane + strip * lanes;
            for (Index n = 0; n < job.rows; ++n)
                line[n] = {load_first(re + n * job.size, count),
                           load_first(im + n * job.size, count)};
            const Complex* const done = fft.run(line, line + job.rows);
            for (Index n = 0; n < job.rows; ++n) {
                store_first(re + n * job.size, done[n].re * scale, count);
                store_first(im + n * job.size, done[n].im * scale, count);
            }
        }
    });
}

}  // namespace
}  // namespace otfs::OTFS_ISA
