// The channel operator for fractional delays, exactly: each tap filters the spectrum of the whole
// frame, returns to time, and takes its gain there.
//
// Frequency k + N m of a frame is frequency m of row k of its cells, once that row has been twisted
// by exp(-j 2 pi k l / N M). So one transform runs along the rows, with a row per lane, and one
// down the columns, with a column per lane.
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "_native/packs.hpp"
#include "_native/stockham.hpp"
#include "api.hpp"

namespace otfs::OTFS_ISA {
namespace {

template <class Real> class TapByTap {
    using Index = channels::Index;
    using Tools = Packs<Real>;
    using Pack = typename Tools::Pack;
    using Complex = typename Tools::Complex;
    using Scalar = typename Tools::Scalar;
    static constexpr int lanes = Tools::lanes;

public:
    explicit TapByTap(const channels::Taps<Real>& job)
        : job_(job),
          rows_(job.rows),
          columns_(job.columns),
          bundles_((rows_ + lanes - 1) / lanes),
          strips_((columns_ + lanes - 1) / lanes),
          free_(job.scratch),
          row_fft_(job.columns, ramp(take<Scalar>(columns_), columns_, -1.0 / job.columns)),
          column_fft_(job.rows, ramp(take<Scalar>(rows_), rows_, -1.0 / job.rows)) {
        const double twist = job.spans_frame ? -1.0 / (double(rows_) * columns_) : 0;
        for (int lane = 0; lane < lanes; ++lane) {
            ramp(along_, columns_, lane * twist);
            for (Index l = 0; l < columns_; ++l)
                lane_twists_[l].re[lane] = along_[l].re, lane_twists_[l].im[lane] = along_[l].im;
        }
        for (Index bundle = 0; bundle < bundles_; ++bundle)
            ramp(bundle_twists_ + bundle * columns_, columns_, double(bundle * lanes) * twist);
        memset(static_cast<void*>(sums_), 0,
               size_t(job.antennas * strips_ * rows_) * sizeof *sums_);
    }

    void run() {
        for (Index tap = job_.first; tap < job_.end; ++tap) {
            if (tap == job_.first || job_.users[tap] != job_.users[tap - 1])
                transform_user(job_.users[tap]);
            delay(job_.delays[tap]);
            for (Index strip = 0; strip < strips_; ++strip) add_with_gain(tap, strip);
        }
        write_received();
    }

private:
    template <class T> T* take(Index count) {
        char* const start = free_ + -reinterpret_cast<uintptr_t>(free_) % channels::widest_vector;
        free_ = start + count * Index(sizeof(T));
        return reinterpret_cast<T*>(start);
    }

    // exp(j 2 pi cycles i), from a fresh sine every 32 steps.
    static Scalar* ramp(Scalar* out, Index count, double cycles) {
        const double angle = 6.283185307179586 * cycles, step_re = cos(angle), step_im = sin(angle);
        double re = 1, im = 0;
        for (Index i = 0; i < count; ++i) {
            if (i % 32 == 0) re = cos(angle * double(i)), im = sin(angle * double(i));
            out[i] = {Real(re), Real(im)};
            const double next = re * step_re - im * step_im;
            im = re * step_im + im * step_re, re = next;
        }
        return out;
    }

    Complex twist(Index bundle, Index l) const {
        return lane_twists_[l] * Complex(bundle_twists_[bundle * columns_ + l]);
    }

    void transform_user(Index user) {
        for (Index bundle = 0; bundle < bundles_; ++bundle) {
            const Real* const first = job_.sent + 2 * (user * rows_ + bundle * lanes) * columns_;
            for (Index at = 0; at < 2 * columns_; at += lanes) {
                Pack block[lanes] = {};
                for (int i = 0; i < lanes && bundle * lanes + i < rows_; ++i)
                    block[i] =
                        Tools::load_first(first + 2 * i * columns_ + at, width(2 * columns_ - at));
                Tools::transpose(block);
                for (int i = 0; i < lanes && at + i < 2 * columns_; i += 2)
                    line_[(at + i) / 2] =
                        Complex{block[i], block[i + 1]} * twist(bundle, (at + i) / 2);
            }
            memcpy(static_cast<void*>(spectrum_ + bundle * columns_), row_fft_.run(line_, spare_),
                   size_t(columns_) * sizeof(Complex));
        }
    }

    static int width(Index left) { return int(left < lanes ? left : lanes); }

    // Leaves the delayed rows in echo_, with their parts swapped and a column per lane.
    void delay(double samples) {
        const Index rows = rows_, columns = columns_;
        const Scalar* const along = ramp(along_, columns, -samples / double(columns));
        ramp(down_, bundles_ * lanes, job_.spans_frame ? -samples / (double(rows) * columns) : 0);
        const double angle = 6.283185307179586 * samples;
        const Complex alias = Scalar{Real(cos(angle)), Real(sin(angle))};
        for (Index bundle = 0; bundle < bundles_; ++bundle) {
            Complex positive = {};
            for (int i = 0; i < lanes; ++i) {
                const Scalar own = down_[bundle * lanes + i];
                positive.re[i] = own.re, positive.im[i] = own.im;
            }
            const Complex negative = positive * alias, gap = positive - negative;
            const Complex* const spectrum = spectrum_ + bundle * columns;
            const Real* const above = job_.above + bundle * lanes;
            Complex* const line = line_;
            const int count = width(rows - bundle * lanes);
            for (Index m = 0; m < columns; ++m) {
                const Pack share = Tools::load_first(above + m * rows, count);
                const Complex gain = {negative.re + share * gap.re, negative.im + share * gap.im};
                line[m] = swapped(spectrum[m] * (gain * Complex(along[m])));
            }
            store_columns(bundle, row_fft_.run(line, spare_));
        }
    }

    void store_columns(Index bundle, const Complex* delayed) {
        for (Index strip = 0; strip < strips_; ++strip) {
            Pack re[lanes], im[lanes];
            const int count = width(columns_ - strip * lanes);
            for (int i = 0; i < lanes; ++i) {
                const Index l = strip * lanes + i;
                // With the parts swapped, the twist undoes itself.
                const Complex value = i < count ? delayed[l] * twist(bundle, l) : Complex{};
                re[i] = value.re, im[i] = value.im;
            }
            Tools::transpose(re), Tools::transpose(im);
            Complex* const out = echo_ + (strip * bundles_ + bundle) * lanes;
            for (int i = 0; i < lanes; ++i) out[i] = {re[i], im[i]};
        }
    }

    void add_with_gain(Index tap, Index strip) {
        const Index rows = rows_, nodes = job_.nodes;
        Complex* const own = echo_ + strip * bundles_ * lanes;
        const Complex* const echo = job_.spans_frame ? column_fft_.run(own, spare_) : own;
        const Real scale =
            Real(1 / (double(columns_) * (job_.spans_frame ? sqrt(double(rows)) : 1)));
        Pack* const profiles = profiles_;
        for (Index node = 0; node < nodes; ++node)
            profiles[node] =
                scale * Tools::load_first(job_.profiles + node * columns_ + strip * lanes,
                                          width(columns_ - strip * lanes));
        for (Index antenna = 0; antenna < job_.antennas; ++antenna) {
            Complex* const sums = sums_ + (antenna * strips_ + strip) * rows;
            const Real* weights = gains_of(tap, antenna);
            for (Index n = 0; n < rows; ++n, weights += 2 * nodes) {
                Complex gain = {};
                for (Index node = 0; node < nodes; ++node)
                    gain = {gain.re + weights[2 * node] * profiles[node],
                            gain.im + weights[2 * node + 1] * profiles[node]};
                sums[n] = sums[n] + gain * swapped(echo[n]);
            }
        }
    }

    const Real* gains_of(Index tap, Index antenna) const {
        return job_.weights + 2 * (tap * job_.antennas + antenna) * rows_ * job_.nodes;
    }

    void write_received() const {
        for (Index antenna = 0; antenna < job_.antennas; ++antenna)
            for (Index n = 0; n < rows_; ++n)
                for (Index strip = 0; strip < strips_; ++strip) {
                    const Complex sum = sums_[(antenna * strips_ + strip) * rows_ + n];
                    const Pack pairs[2] = {Tools::template zip<0>(sum.re, sum.im),
                                           Tools::template zip<lanes / 2>(sum.re, sum.im)};
                    memcpy(job_.received + 2 * ((antenna * rows_ + n) * columns_ + strip * lanes),
                           pairs, 2 * sizeof(Real) * width(columns_ - strip * lanes));
                }
    }

    const channels::Taps<Real> job_;
    const Index rows_, columns_, bundles_, strips_;
    char* free_;
    const Stockham<Complex, Scalar> row_fft_, column_fft_;
    Complex *const line_ = take<Complex>(columns_), *const spare_ = take<Complex>(rows_ + columns_);
    Complex* const spectrum_ = take<Complex>(bundles_ * columns_);
    Complex* const echo_ = take<Complex>(strips_ * bundles_ * lanes);
    Complex* const sums_ = take<Complex>(job_.antennas * strips_ * rows_);
    Complex* const lane_twists_ = take<Complex>(columns_);
    Scalar* const bundle_twists_ = take<Scalar>(bundles_ * columns_);
    Scalar *const along_ = take<Scalar>(columns_), *const down_ = take<Scalar>(bundles_ * lanes);
    Pack* const profiles_ = take<Pack>(job_.nodes);
};

template <class Real> void apply_taps(const channels::Taps<Real>& job) {
    TapByTap<Real>(job).run();
}

}  // namespace
}  // namespace otfs::OTFS_ISA
