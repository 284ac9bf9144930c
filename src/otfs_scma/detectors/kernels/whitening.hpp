// The linear step of spectral EP, one tile per lane. With F a tile's matrix times the root of the
// prior covariance, it gives (I + F F^H)^-1 r and the posterior covariance (I + F^H F)^-1.
// Whichever of the two matrices is smaller is factorised, and Woodbury's identity gives the other.
#pragma once

#include "api.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

class TileSolver {
public:
    static Index scratch_size(const Tiles& tiles) {
        const Index rows = tiles.rows, order = lesser<Index>(rows, tiles.unknowns);
        return rows * tiles.unknowns + 2 * order * order + rows + tiles.unknowns;
    }

    TileSolver(const Tiles& tiles, const Whitening& job, Complex* scratch)
        : tiles_(tiles),
          job_(job),
          rows_(tiles.rows),
          columns_(tiles.unknowns),
          is_wide_(rows_ <= columns_),
          order_(is_wide_ ? rows_ : columns_),
          matrix_(scratch),
          factor_(matrix_ + rows_ * columns_),
          inverse_(factor_ + order_ * order_),
          residual_(inverse_ + order_ * order_),
          solution_(residual_ + rows_) {}

    // Adds to the lower triangles of `kept`, if that is not null.
    void solve(Index bundle, int first_lane, Vec* kept) {
        const Index first_tile = bundle * bundle_tiles + first_lane;
        const int32_t* const places = job_.places + bundle * job_.size * bundle_tiles + first_lane;
        apply_root(tiles_.matrices + bundle * rows_ * columns_ * 2 * bundle_tiles + first_lane);
        form_gram();
        factorise();
        Complex* const values = job_.on_unknowns ? solution_ : residual_;
        read(places, values);
        job_.on_unknowns ? solve_with_factor(values) : whiten_residual();
        write(places, tiles_.shares + first_tile, values);
        if (kept) add_covariance(load(tiles_.shares + first_tile), kept);
    }

private:
    void apply_root(const float* given) {
        const Index group = job_.group;
        for (Index row = 0; row < rows_; ++row)
            for (Index first = 0; first < columns_; first += group) {
                const float* const from = given + (row * columns_ + first) * 2 * bundle_tiles;
                for (Index d = 0; d < group; ++d) {
                    Complex total = zero;
                    for (Index e = 0; e < group; ++e) {
                        const float* const parts = from + e * 2 * bundle_tiles;
                        total = mul_add(Complex{load(parts), load(parts + bundle_tiles)},
                                        job_.root[(first + e) * group + d], total);
                    }
                    matrix_[row * columns_ + first + d] = total;
                }
            }
    }

    void form_gram() {
        for (Index i = 0; i < order_; ++i)
            for (Index j = 0; j <= i; ++j)
                factor_[i * order_ + j] =
                    is_wide_ ? conj_dot(matrix_ + j * columns_, matrix_ + i * columns_, columns_, 1)
                             : conj_dot(matrix_ + i, matrix_ + j, rows_, columns_);
    }

    // Cholesky's L of I + the Gram matrix, in place, with its diagonal inverted.
    void factorise() {
        for (Index i = 0; i < order_; ++i) {
            Complex* const row = factor_ + i * order_;
            for (Index j = 0; j < i; ++j)
                row[j] = (row[j] - conj_dot(factor_ + j * order_, row, j, 1)) * pivot(j);
            // A pivot is at least 1, unless by rounding.
            const Vec left = row[i].re - conj_dot(row, row, i, 1).re;
            row[i].re = Vec(1.0f) / square_root(max(left, 0.0f) + 1.0f);
        }
    }
    Vec pivot(Index i) const { return factor_[i * order_ + i].re; }

    // Solves L x = b in place, for a b whose entries before `first` are zero.
    void substitute(Complex* x, Index step, Index first = 0) const {
        for (Index i = first; i < order_; ++i) {
            Complex total = x[i * step];
            for (Index j = first; j < i; ++j)
                total = mul_sub_from(factor_[i * order_ + j], x[j * step], total);
            x[i * step] = total * pivot(i);
        }
    }

    void solve_with_factor(Complex* x) const {
        substitute(x, 1);
        for (Index i = order_ - 1; i >= 0; --i) {
            Complex known = zero;
            for (Index j = i + 1; j < order_; ++j)
                known = conj_mul_add(factor_[j * order_ + i], x[j], known);
            x[i] = (x[i] - known) * pivot(i);
        }
    }

    void whiten_residual() {
        if (is_wide_) return solve_with_factor(residual_);
        for (Index d = 0; d < columns_; ++d) {
            solution_[d] = zero;
            for (Index row = 0; row < rows_; ++row)
                solution_[d] =
                    conj_mul_add(matrix_[row * columns_ + d], residual_[row], solution_[d]);
        }
        solve_with_factor(solution_);
        for (Index row = 0; row < rows_; ++row)
            for (Index d = 0; d < columns_; ++d)
                residual_[row] =
                    mul_sub_from(matrix_[row * columns_ + d], solution_[d], residual_[row]);
    }

    // With T = L^-1 F the covariance is I - T^H T; for a tall F, with T = L^-1, it is T^H T.
    void add_covariance(Vec share, Vec* kept) {
        Complex* const solved = is_wide_ ? matrix_ : inverse_;
        for (Index d = 0; d < columns_; ++d) {
            for (Index i = 0; !is_wide_ && i < order_; ++i)
                solved[i * columns_ + d] = {float(i == d), 0.0f};
            substitute(solved + d, columns_, is_wide_ ? 0 : d);
        }
        const Index group = job_.group;
        for (Index d = 0; d < columns_; ++d)
            for (Index first = d - d % group, e = first; e <= d; ++e) {
                Vec total = 0.0f;
                for (const Complex* row = solved; row < solved + order_ * columns_; row += columns_)
                    total = mul_add(row[d].re, row[e].re, mul_add(row[d].im, row[e].im, total));
                if (is_wide_) total = Vec(float(e == d)) - total;
                kept[d * group + e - first] = mul_add(total, share, kept[d * group + e - first]);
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

    Complex conj_dot(const Complex* a, const Complex* b, Index count, Index step) const {
        Complex total = zero;
        for (Index i = 0; i < count * step; i += step) total = conj_mul_add(a[i], b[i], total);
        return total;
    }

    const Complex zero = {0.0f, 0.0f};
    const Tiles& tiles_;
    const Whitening& job_;
    const Index rows_, columns_;
    const bool is_wide_;
    const Index order_;
    Complex *const matrix_, *const factor_, *const inverse_, *const residual_, *const solution_;
};

void whiten(const Tiles& tiles, const Whitening& job, Runner& runner) {
    const Index tasks = lesser<Index>(64, (tiles.n_bundles + 15) / 16);
    const Index group = job.group, entries = tiles.unknowns * group;
    Scratch<Complex> scratch(runner, TileSolver::scratch_size(tiles));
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
