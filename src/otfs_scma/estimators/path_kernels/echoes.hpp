// The echoes of paths in a look, each a time factor times a delay factor, and their inner products.
#pragma once

#include <math.h>

#include "_native/buffer.hpp"
#include "api.hpp"
#include "matrix.hpp"

namespace otfs::OTFS_ISA {
namespace {

using paths::Look;
using paths::Positions;
using paths::Scene;

constexpr double two_pi = 6.283185307179586;
inline Number turn(double cycles) { return {cos(two_pi * cycles), sin(two_pi * cycles)}; }

// An echo or one of its derivatives. A flag says that this factor is replaced by its slope.
struct Kind {
    bool in_time, in_delay;
};

// The echo, and then its derivatives by the free positions.
struct Kinds {
    explicit Kinds(const Scene& scene) {
        if (scene.free_doppler) all[count++] = {true, false};
        if (scene.free_delay) all[count++] = {false, true};
    }
    Kind all[3] = {};
    int count = 1;
};

// One of the two factors and its slope, with a column per path, and their products.
struct Factor {
    void multiply() { set_product(of[0], of[0], Part::upper, products[0]); }
    void multiply_slopes() {
        set_product(of[0], of[1], Part::all, products[1]);
        set_product(of[1], of[1], Part::upper, products[2]);
    }
    Number product(bool left, Index i, bool right, Index j) const {
        if (left == right) return products[2 * left].mirrored(i, j);
        return right ? products[1].at(i, j) : conj(products[1].at(j, i));
    }
    Matrix of[2], products[3];
};

class Echoes {
public:
    void form(const Scene& scene, const Look& look, const Positions& at) {
        scene_ = &scene, look_ = &look;
        heard.reset(at.count), places_.reset(at.count), delays_.reset(at.count);
        Buffer<double> dopplers(at.count);
        for (Index p = 0; p < at.count; ++p)
            for (Index u = 0; u < look.heard; ++u) {
                if (look.senders[u] != at.senders[p]) continue;
                places_[count] = u, delays_[count] = at.delays[p], dopplers[count] = at.dopplers[p];
                heard[count++] = p;
                break;
            }
        form_in_time(dopplers.data());
        form_in_delay(false);
        time.multiply(), delay.multiply();
    }

    void form_slopes() {
        if (scene_->free_doppler) form_time_slopes(), time.multiply_slopes();
        if (scene_->free_delay) form_in_delay(true), delay.multiply_slopes();
    }

    // Adds the inner products of two kinds; of one kind with itself, only the upper triangle.
    void add_gram(Kind left, Kind right, Matrix& out) const {
        const bool is_square = left.in_time == right.in_time && left.in_delay == right.in_delay;
        for (Index i = 0; i < count; ++i)
            for (Index j = is_square ? i : 0; j < count; ++j)
                out.add(heard[i], heard[j],
                        time.product(left.in_time, i, right.in_time, j) *
                            delay.product(left.in_delay, i, right.in_delay, j));
    }

    void add_cross_gram(const Echoes& others, Matrix& out) const {
        Matrix in_time, in_delay;
        set_product(time.of[0], others.time.of[0], Part::all, in_time);
        set_product(delay.of[0], others.delay.of[0], Part::all, in_delay);
        for (Index i = 0; i < count; ++i)
            for (Index j = 0; j < others.count; ++j)
                out.add(heard[i], others.heard[j], in_time.at(i, j) * in_delay.at(i, j));
    }

    // Adds each echo's inner product with one antenna's values to a column.
    void add_pulls(Kind kind, const Matrix& values, Index column, Matrix& out) const {
        Matrix by_lag;
        set_product(values, time.of[kind.in_time], Part::all, by_lag);
        Matrix sums(1, count);
        for (Index w = 0; w < look_->width; ++w)
            for (Index pack = 0; pack < sums.packs(); ++pack)
                sums.row(0)[pack] =
                    sums.row(0)[pack] + by_lag.row(w)[pack] * delay.of[kind.in_delay].row(w)[pack];
        for (Index i = 0; i < count; ++i) out.add(heard[i], column, conj(sums.at(0, i)));
    }

    // Takes the echoes, with these gains, from each antenna's values.
    void subtract(const Matrix& gains, Matrix* values) const {
        Matrix in_time(count, look_->symbols), in_delay(count, look_->width);
        for (Index i = 0; i < count; ++i)
            for (Index n = 0; n < look_->symbols; ++n) in_time.set(i, n, conj(time.of[0].at(n, i)));
        for (Index antenna = 0; antenna < gains.columns(); ++antenna) {
            for (Index i = 0; i < count; ++i)
                for (Index w = 0; w < look_->width; ++w)
                    in_delay.set(i, w, gains.at(heard[i], antenna) * delay.of[0].at(w, i));
            add_product(in_time, in_delay, -1, Part::all, values[antenna]);
        }
    }

    Index count = 0;
    Buffer<Index> heard;  // which of the paths these are
    Factor time, delay;

private:
    void form_in_time(const double* dopplers) {
        const Index symbols = look_->symbols, senders = look_->heard;
        Matrix& out = time.of[0];
        out.reset(symbols, count);
        Matrix turns(2, count);  // the phase so far, and its step
        for (Index i = 0; i < count; ++i) {
            turns.set(0, i, turn(dopplers[i] * look_->starts[places_[i]]));
            turns.set(1, i, turn(dopplers[i] / double(symbols)));
            const double* const waveform = look_->waveforms + 2 * places_[i];
            for (Index n = 0; n < symbols; ++n) out.set(n, i, pair_at(waveform, n * senders));
        }
        for (Index pack = 0; pack < out.packs(); ++pack) {
            Complex phase = turns.row(0)[pack];
            for (Index n = 0; n < symbols; ++n, phase = phase * turns.row(1)[pack])
                out.row(n)[pack] = out.row(n)[pack] * phase;
        }
    }

    void form_time_slopes() {
        time.of[1].reset(look_->symbols, count);
        Matrix starts(1, count);
        for (Index i = 0; i < count; ++i) starts.set(0, i, {0, two_pi * look_->starts[places_[i]]});
        for (Index n = 0; n < look_->symbols; ++n) {
            const Complex later = Number{0, two_pi * double(n) / double(look_->symbols)};
            for (Index pack = 0; pack < starts.packs(); ++pack)
                time.of[1].row(n)[pack] = time.of[0].row(n)[pack] * (starts.row(0)[pack] + later);
        }
    }

    void form_in_delay(bool slope) {
        const Index width = look_->width;
        Matrix plain;
        Matrix& responses = look_->whitener ? plain : delay.of[slope];
        responses.reset(width, count);
        Buffer<double> response(2 * width);
        for (Index i = 0; i < count; ++i) {
            sample_pulse(slope, look_->first_lags[places_[i]], delays_[i], response.data());
            for (Index w = 0; w < width; ++w) responses.set(w, i, pair_at(response.data(), w));
        }
        if (!look_->whitener) return;
        Matrix adjoint(width, width);
        for (Index w = 0; w < width; ++w)
            for (Index v = 0; v < width; ++v)
                adjoint.set(v, w, conj(pair_at(look_->whitener, w * width + v)));
        set_product(adjoint, plain, Part::all, delay.of[slope]);
    }

    // g(lag - delay) or its slope, for W lags. It is zero beyond the pulse's reach.
    void sample_pulse(bool slope, Index first_lag, double at, double* out) const {
        const paths::Pulse& pulse = scene_->pulse;
        const Index width = look_->width, first = first_lag - Index(floor(at));
        for (Index w = 0; w < width; ++w)
            set_pair(out, w, {double(!pulse.series && first + w == 0), 0});
        if (!pulse.series) return;
        const Index length = 2 * pulse.reach + 1, offset = first + pulse.reach;
        const Index begin = offset < 0 ? -offset : 0;
        const Index end = length - offset < width ? length - offset : width;
        const double* series = slope ? pulse.slope_series : pulse.series;
        const double x = 2 * (at - floor(at)) - 1;
        double term = 1, next = x;
        for (Index order = 0; order < pulse.terms - slope; ++order, series += 2 * length) {
            for (Index i = 2 * begin; i < 2 * end; ++i) out[i] += term * series[2 * offset + i];
            const double later = 2 * x * next - term;
            term = next, next = later;
        }
    }

    const Scene* scene_ = nullptr;
    const Look* look_ = nullptr;
    Buffer<Index> places_;  // of each path's sender in the look
    Buffer<double> delays_;
};

void sloped_gram(const Scene& scene, const Positions& at, double* gram) {
    const Kinds kinds(scene);
    const Index count = at.count, size = kinds.count * count;
    Matrix blocks[3][3];
    for (int a = 0; a < kinds.count; ++a)
        for (int b = a; b < kinds.count; ++b) blocks[a][b].reset(count, count);
    for (Index look = 0; look < scene.n_looks; ++look) {
        Echoes echoes;
        echoes.form(scene, scene.looks[look], at), echoes.form_slopes();
        for (int a = 0; a < kinds.count; ++a)
            for (int b = a; b < kinds.count; ++b)
                echoes.add_gram(kinds.all[a], kinds.all[b], blocks[a][b]);
    }
    for (int a = 0; a < kinds.count; ++a)
        for (int b = a; b < kinds.count; ++b)
            for (Index i = 0; i < count; ++i)
                for (Index j = a == b ? i : 0; j < count; ++j) {
                    const Index row = a * count + i, column = b * count + j;
                    set_pair(gram, column * size + row, conj(blocks[a][b].at(i, j)));
                    set_pair(gram, row * size + column, blocks[a][b].at(i, j));
                }
}

}  // namespace
}  // namespace otfs::OTFS_ISA
