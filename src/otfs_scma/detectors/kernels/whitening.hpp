// The linear step of spectral EP, one tile per lane. F is a tile's matrix times the root of the
// prior covariance.
#pragma once

#include "api.hpp"
#include "simd.hpp"
#include "small_system.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

class TileSolver {
public:
    using System = SmallSystem<0, 0>;

    TileSolver(const Tiles& tiles, const Whitening& job, Complex* scratch)
        : tiles_(tiles),
          job_(job),
          rows_(tiles.rows),
          columns_(tiles.unknowns),
          system_(rows_, columns_, scratch) {}

    // Adds to the lower triangles of `kept`, if that is not null.
    void solve(Index bundle, int first_lane, Vec* kept) {
        const Index first_tile = bundle * bundle_tiles + first_lane;
        const int32_t* const places = job_.places + bundle * job_.size * bundle_tiles + first_lane;
        apply_root(tiles_.matrices + bundle * rows_ * columns_ * 2 * bundle_tiles + first_lane);
        system_.factorise();
        Complex* const values = job_.on_unknowns ? &system_.solution[0] : &system_.residual[0];
        read(places, values);
        job_.on_unknowns ? system_.solve_with_factor(values) : system_.whiten();
        write(places, tiles_.shares + first_tile, values);
        if (kept) system_.add_covariance(job_.group, load(tiles_.shares + first_tile), kept);
    }

private:
    void apply_root(const float* given) {
        const Index group = job_.group;
        for (Index row = 0; row < rows_; ++row)
            for (Index first = 0; first < columns_; first += group) {
                const float* const from = given + (row * columns_ + first) * 2 * bundle_tiles;
                for (Index d = 0; d < group; ++d) {
                    Complex total = {0.0f, 0.0f};
                    for (Index e = 0; e < group; ++e) {
                        const float* const parts = from + e * 2 * bundle_tiles;
                        total = mul_add(Complex{load(parts), load(parts + bundle_tiles)},
                                        job_.root[(first + e) * group + d], total);
                    }
                    system_.matrix[row * columns_ + first + d] = total;
                }
            }
    }

    // On the side of the unknowns, a plane's second place only mirrors its first.
    template <class Visit>
    void for_each_place(const int32_t* places, Complex* values, Visit visit) const {
        for (Index plane = 0; plane < job_.planes; ++plane)
            for (int k = job_.size - 1; k >= 0; --k)
                visit(values[job_.on_unknowns ? plane : plane * job_.size + k],
                      2 * plane * job_.plane_size, places + k * bundle_tiles,
                      2 * k < job_.size ? 1.0f : -1.0f);
    }

    void read(const int32_t* places, Complex* values) const {
        for_each_place(places, values,
                       [&](Complex& value, Index plane, const int32_t* own, float sign) {
                           float re[lanes], im[lanes];
                           for (int i = 0; i < lanes; ++i) {
                               const float* const from = job_.given + plane + 2 * Index(own[i]);
                               re[i] = from[0], im[i] = from[1];
                           }
                           value = {load(re), load(im) * sign};
                       });
    }

    void write(const int32_t* places, const float* shares, Complex* values) const {
        for_each_place(places, values,
                       [&](Complex& value, Index plane, const int32_t* own, float sign) {
                           float re[lanes], im[lanes];
                           store(re, value.re), store(im, value.im * sign);
                           for (int i = 0; i < lanes && shares[i] > 0; ++i) {
                               float* const to = job_.solved + plane + 2 * Index(own[i]);
                               to[0] = re[i], to[1] = im[i];
                           }
                       });
    }

    const Tiles& tiles_;
    const Whitening& job_;
    const Index rows_, columns_;
    System system_;
};

void whiten(const Tiles& tiles, const Whitening& job, Runner& runner) {
    const Index tasks = lesser<Index>(64, (tiles.n_bundles + 15) / 16);
    const Index group = job.group, entries = tiles.unknowns * group;
    Scratch<Complex> scratch(runner, TileSolver::System::scratch_size(tiles.rows, tiles.unknowns));
    Buffer<Vec> kept(job.kept ? tasks * entries : 0);
    parallel_for(runner, tasks, [&](Index task, int worker) {
        TileSolver solver(tiles, job, scratch.of(worker));
        for (Index bundle = task * tiles.n_bundles / tasks;
             bundle < (task + 1) * tiles.n_bundles / tasks && !stop_requested(runner, worker);
             ++bundle)
            for (int lane = 0; lane < bundle_tiles; lane += lanes)
                solver.solve(bundle, lane, job.kept ? &kept[task * entries] : nullptr);
    });
    for (Index first = 0; job.kept && first < entries; first += group * group)
        add_triangles(&kept[first], tasks, entries, group, job.kept + first);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
