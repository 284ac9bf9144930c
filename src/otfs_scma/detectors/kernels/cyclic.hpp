// The linear step of brisk spectral EP, one tile per lane. See detectors/_methods/cyclic.py.
#pragma once

#include "api.hpp"
#include "cyclic_transforms.hpp"
#include "simd.hpp"
#include "small_system.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

// The responses stream from memory on each pass, so they are kept in 16 bits.
struct Packed {
    int32_t halves[lanes];
    Complex value() const {
        Complex both;
        load_halves(halves, both.re, both.im);
        return both;
    }
};

// One vector of tiles. Constants above 0 fix the users, their dimensions and the rows.
template <int Users, int Dimensions, int Rows> class CyclicTiles {
public:
    using System = SmallSystem<Rows, Users * Dimensions>;

    CyclicTiles(const CyclicSizes& job, const float* basis, Index problem, Index first)
        : job_(job),
          pitch_(job.pitch),
          problem_(problem),
          first_(first),
          basis_(basis + (job.along_doppler ? 2 * problem * 2 * job.size * unknowns() : first)),
          spectra_(job.spectra + problem * unknowns() * 2 * pitch_ + first) {}

    // Plane o holds the sum over the users of response o times the user's spectrum.
    void spread(Complex* sent) const {
        for (int order = 0; order < job_.orders; ++order) fetch_next(order, job_.plane(order));
        fetch_next_spectra();
        for (Index cell = 0; cell < cells(); ++cell) {
            for (Index u = 0; u < users(); ++u) {
                Complex total = {0.0f, 0.0f};
                for (Index d = u * dimensions(); d < (u + 1) * dimensions(); ++d)
                    total = mul_add(basis(cell, d), load_line(spectra_ + 2 * d * pitch_, pitch_),
                                    total);
                sent[u] = total;
            }
            for (Index row = cell; row < rows(); row += cells())
                for (int order = 0; order < job_.orders; ++order) {
                    const Packed* const gains = responses(order, row);
                    Complex total = {0.0f, 0.0f};
                    for (Index u = 0; u < users(); ++u)
                        total = mul_add(gains[u].value(), sent[u], total);
                    store_line(line(job_.plane(order), row), pitch_, total);
                }
        }
    }

    void form_matrix(System& system) const {
        for (Index cell = 0; cell < cells(); ++cell)
            for (Index row = cell; row < rows(); row += cells()) {
                const Packed* const gains = responses(0, row);
                for (Index d = 0; d < unknowns(); ++d)
                    system.matrix[row * unknowns() + d] =
                        gains[d / dimensions()].value() * basis(cell, d);
            }
    }

    // Leaves the whitened residual in plane 0, and its match in the spectra.
    void whiten(System& system) const {
        fetch_next(0, job_.residual);
        for (Index row = 0; row < rows(); ++row) fetch_line(line(job_.plane(0), row));
        fetch_next_spectra();
        form_matrix(system);
        system.factorise();
        for (Index row = 0; row < rows(); ++row)
            system.residual[row] = load_line(line(job_.residual, row), pitch_);
        system.whiten_and_match();
        for (Index row = 0; row < rows(); ++row)
            store_line(line(job_.plane(0), row), pitch_, system.residual[row]);
        for (Index d = 0; d < unknowns(); ++d)
            store_line(spectra_ + 2 * d * pitch_, pitch_, system.solution[d]);
    }

    // Adds the match of plane 1 through the responses of order 1, times each user's `kept`.
    void match_slopes(const float* kept, Complex* seen) const {
        fetch_next(1, job_.plane(1));
        fetch_next_spectra();
        for (Index row = 0; row < rows(); ++row)
            seen[row] = load_line(line(job_.plane(1), row), pitch_);
        Complex* const matched = seen + rows();
        const Packed* const gains = responses(1, 0);
        for (Index u = 0, size = dimensions(); u < users(); ++u) {
            for (Index d = 0; d < size; ++d) matched[d] = {0.0f, 0.0f};
            for (Index cell = 0; cell < cells(); ++cell) {
                Complex total = {0.0f, 0.0f};
                for (Index row = cell; row < rows(); row += cells())
                    total = conj_mul_add(gains[row * users() + u].value(), seen[row], total);
                for (Index d = 0; d < size; ++d)
                    matched[d] = conj_mul_add(basis(cell, u * size + d), total, matched[d]);
            }
            for (Index d = u * size; d < (u + 1) * size; ++d) {
                Complex total = load_line(spectra_ + 2 * d * pitch_, pitch_);
                for (Index e = 0; e < size; ++e)
                    total = mul_add(matched[e], Vec(kept[d * size + e]), total);
                store_line(spectra_ + 2 * d * pitch_, pitch_, total);
            }
        }
    }

    // weights: (problems, rows, orders, taps) complex; filters: (2 * segments, taps, 2, pitch).
    void respond(const int32_t* first_tap, const float* weights, const float* filters) const {
        const Index taps = first_tap[users()], pitch = pitch_;
        for (Index cell = 0; cell < cells(); ++cell) {
            const Index band = job_.along_doppler ? cell / job_.size : cell;
            const float* const own = filters + band * taps * 2 * pitch + first_;
            for (Index row = cell; row < rows(); row += cells())
                for (int order = 0; order < job_.orders; ++order) {
                    const Index symbol = (problem_ * rows() + row) / job_.segments;
                    const float* const gain = weights + 2 * (symbol * job_.orders + order) * taps;
                    for (Index u = 0; u < users(); ++u) {
                        Complex of_re = {0.0f, 0.0f}, of_im = {0.0f, 0.0f};
                        for (Index t = first_tap[u]; t < first_tap[u + 1]; ++t) {
                            const Complex filter = load_line(own + 2 * t * pitch, pitch);
                            of_re = mul_add(filter, gain[2 * t], of_re);
                            of_im = mul_add(filter, gain[2 * t + 1], of_im);
                        }
                        store_halves(responses(order, row)[u].halves, of_re.re - of_im.im,
                                     of_re.im + of_im.re);
                    }
                }
        }
    }

    Vec share() const {
        return keep_lanes(Vec(job_.share(problem_)), 0,
                          int(lesser<Index>(lanes, job_.length - first_)));
    }

private:
    Index users() const { return Users ? Users : job_.users; }
    Index dimensions() const { return Dimensions ? Dimensions : job_.dimensions; }
    Index unknowns() const { return users() * dimensions(); }
    Index rows() const { return Rows ? Rows : job_.tile_rows(); }
    Index cells() const { return Rows ? 8 : 2 * job_.size; }

    // The hardware cannot follow this many streams.
    void fetch_line(const float* from) const { prefetch(from + 16), prefetch(from + pitch_ + 16); }
    void fetch_next(int order, float* plane) const {
        const char* const next = reinterpret_cast<const char*>(responses(order, rows()));
        for (Index at = 0; at < rows() * users() * Index(sizeof(Packed)); at += 64)
            prefetch(next + at);
        for (Index row = 0; row < rows(); ++row) fetch_line(line(plane, row));
    }
    void fetch_next_spectra() const {
        for (Index d = 0; d < unknowns(); ++d) fetch_line(spectra_ + 2 * d * pitch_);
    }

    Complex basis(Index cell, Index unknown) const {
        const Index at = 2 * (cell * unknowns() + unknown);
        if (job_.along_doppler) return {basis_[at], basis_[at + 1]};
        return load_line(basis_ + at * pitch_, pitch_);
    }
    Packed* responses(int order, Index row) const {
        const Index vectors = whole_vectors(job_.length);
        const Index tile = (order * job_.problems() + problem_) * vectors + first_ / lanes;
        return align<Packed>(job_.responses) + (tile * rows() + row) * users();
    }
    float* line(float* plane, Index row) const {
        return plane + (problem_ * rows() + row) * 2 * pitch_ + first_;
    }

    const CyclicSizes job_;
    const Index pitch_, problem_, first_;
    const float* const basis_;
    float* const spectra_;
};

template <int Users, int Dimensions, int Rows> class CyclicStep {
    using Tiles = CyclicTiles<Users, Dimensions, Rows>;
    using System = typename Tiles::System;

public:
    CyclicStep(const CyclicSizes& job, const float* basis, Runner& runner)
        : job_(job),
          basis_(basis),
          runner_(runner),
          scratch_(runner,
                   System::scratch_size(job.tile_rows(), job.unknowns()) + job.tile_rows()) {}

    void respond(const CyclicTaps& taps, double* gram) {
        const Index size = job_.unknowns();
        Buffer<Vec> sums(tasks() * (size * size + 1));
        for_each_tile([&](const Tiles& tiles, bool is_sample, Index task, Complex* scratch) {
            tiles.respond(taps.first_tap, taps.weights, taps.filters);
            if (!is_sample) return;
            System system(job_.tile_rows(), size, scratch);
            tiles.form_matrix(system);
            Vec* const own = &sums[task * (size * size + 1)];
            own[size * size] += tiles.share();
            for (Index d = 0; d < system.columns(); ++d)
                for (Index e = 0; e <= d; ++e) {
                    Vec total = 0.0f;
                    for (Index i = 0; i < system.rows(); ++i) {
                        const Complex* const row = system.matrix + i * system.columns();
                        total = mul_add(row[d].re, row[e].re, mul_add(row[d].im, row[e].im, total));
                    }
                    own[d * size + e] = mul_add(total, tiles.share(), own[d * size + e]);
                }
        });
        write_means(sums.data(), size, gram);
    }

    void spread() {
        for_each_tile(
            [](const Tiles& tiles, bool, Index, Complex* scratch) { tiles.spread(scratch); });
    }

    void whiten(double* kept) {
        const Index entries = job_.unknowns() * job_.dimensions;
        Buffer<Vec> sums(tasks() * (entries + 1));
        for_each_tile([&](const Tiles& tiles, bool is_sample, Index task, Complex* scratch) {
            System system(job_.tile_rows(), job_.unknowns(), scratch);
            tiles.whiten(system);
            if (!is_sample) return;
            sums[task * (entries + 1) + entries] += tiles.share();
            system.add_covariance(job_.dimensions, tiles.share(), &sums[task * (entries + 1)]);
        });
        write_means(sums.data(), job_.dimensions, kept);
    }

    void match_slopes(const double* kept) {
        Buffer<float> single(job_.unknowns() * job_.dimensions);
        for (Index i = 0; i < job_.unknowns() * job_.dimensions; ++i) single[i] = float(kept[i]);
        for_each_tile([&](const Tiles& tiles, bool, Index, Complex* scratch) {
            tiles.match_slopes(single.data(), scratch);
        });
    }

private:
    static constexpr Index task_tiles = 256;
    Index parts() const { return (job_.length + task_tiles - 1) / task_tiles; }
    Index tasks() const { return job_.problems() * parts(); }

    // Means are taken over a sample of the tiles that is the same for all instruction sets.
    template <class Visit> void for_each_tile(Visit visit) {
        parallel_for(runner_, tasks(), [&](Index task, int worker) {
            const Index problem = task / parts(), start = task % parts() * task_tiles;
            for (Index first = start; first < lesser<Index>(job_.length, start + task_tiles);
                 first += lanes)
                visit(Tiles(job_, basis_, problem, first),
                      (first / bundle_tiles + problem) % job_.sampling == 0, task,
                      scratch_.of(worker));
        });
    }

    // Each task has the lower triangles of the groups, and then the sum of its shares.
    void write_means(const Vec* sums, Index group, double* out) const {
        const Index entries = job_.unknowns() * group;
        double shares = 0;
        add_triangles(sums + entries, tasks(), entries + 1, 1, &shares);
        for (Index first = 0; first < entries; first += group * group)
            add_triangles(sums + first, tasks(), entries + 1, group, out + first);
        for (Index i = 0; i < entries; ++i) out[i] /= shares;
    }

    const CyclicSizes job_;
    const float* const basis_;
    Runner& runner_;
    Scratch<Complex> scratch_;
};

// The usual 6 x 4 codebooks get their own copies, with one antenna and with two.
template <class Work>
void with_step(const CyclicSizes& job, const float* basis, Runner& runner, Work work) {
    const bool is_usual = job.users == 6 && job.dimensions == 2 && job.size == 4;
    if (is_usual && job.antennas == 1) return work(CyclicStep<6, 2, 8>(job, basis, runner));
    if (is_usual && job.antennas == 2) return work(CyclicStep<6, 2, 16>(job, basis, runner));
    work(CyclicStep<0, 0, 0>(job, basis, runner));
}

void cyclic_respond(const Cyclic& job, const CyclicTaps& taps, const float* basis, double* gram,
                    Runner& runner) {
    with_step(job, basis, runner, [&](auto&& step) { step.respond(taps, gram); });
}

double cyclic_subtract(const Cyclic& job, const float* basis, const float* field, const float* base,
                       const float* symbols, Runner& runner) {
    CyclicTransforms transforms(job, runner);
    transforms.to_spectra(field, base);
    with_step(job, basis, runner, [](auto&& step) { step.spread(); });
    return transforms.subtract_planes(symbols);
}

void cyclic_match(const Cyclic& job, const float* basis, float* field, double* kept,
                  Runner& runner) {
    CyclicTransforms transforms(job, runner);
    with_step(job, basis, runner, [&](auto&& step) {
        step.whiten(kept);
        if (job.orders == 1) return;
        transforms.modulate_first_plane();
        step.match_slopes(kept);
    });
    transforms.to_field(field);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
