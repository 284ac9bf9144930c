// One small LMMSE problem per lane. With F its matrix, it gives (I + F F^H)^-1 r and the posterior
// covariance (I + F^H F)^-1. Whichever of the two matrices is smaller is factorised, and
// Woodbury's identity gives the other.
#pragma once

#include "api.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

// Sizes above 0 are constants.
template <int Rows, int Columns> class SmallSystem {
public:
    static Index scratch_size(Index rows, Index columns) {
        const Index order = lesser(rows, columns);
        return rows * columns + 2 * order * order + rows + columns;
    }

    SmallSystem(Index rows, Index columns, Complex* scratch)
        : rows_(rows),
          columns_(columns),
          matrix(scratch),
          residual(matrix + rows * columns),
          solution(residual + rows),
          factor_(solution + columns),
          inverse_(factor_ + order() * order()) {}

    Index rows() const { return Rows ? Rows : rows_; }
    Index columns() const { return Columns ? Columns : columns_; }

    // Cholesky's L of I + the Gram matrix, with its diagonal inverted.
    void factorise() {
        form_gram();
        for (Index j = 0; j < order(); ++j) {
            Complex* const row = factor_ + j * order();
            // A pivot is at least 1, unless by rounding.
            const Vec left = row[j].re - conj_dot(row, row, j, 1).re;
            const Vec scale = row[j].re = inverse_root(max(left, 0.0f) + 1.0f);
            for (Complex* below = row + order(); below < factor_ + order() * order();
                 below += order())
                below[j] = (below[j] - conj_dot(row, below, j, 1)) * scale;
        }
    }

    void solve_with_factor(Complex* x) const {
        substitute(x, 1);
        for (Index i = order() - 1; i >= 0; --i) {
            const Complex known = x[i] = x[i] * pivot(i);
            for (Index j = 0; j < i; ++j) {
                const Complex entry = factor_[i * order() + j];
                x[j] = mul_sub_from({entry.re, Vec(0.0f) - entry.im}, known, x[j]);
            }
        }
    }

    // Replaces the residual r by w = (I + F F^H)^-1 r.
    void whiten() {
        if (is_wide()) return solve_with_factor(residual);
        match();
        solve_with_factor(solution);
        for (Index row = 0; row < rows(); ++row) {
            Complex left = residual[row];
            for (Index d = 0; d < columns(); ++d)
                left = mul_sub_from(matrix[row * columns() + d], solution[d], left);
            residual[row] = left;
        }
    }

    // The same, which also leaves F^H w as the solution.
    void whiten_and_match() {
        whiten();
        if (is_wide()) match();
    }

    // Adds to the lower triangles of the groups, and destroys the matrix.
    // With T = L^-1 F the covariance is I - T^H T; for a tall F, with T = L^-1, it is T^H T.
    void add_covariance(Index group, Vec share, Vec* kept) {
        Complex* const solved = is_wide() ? matrix : inverse_;
        for (Index d = 0; d < columns(); ++d) {
            for (Index i = 0; !is_wide() && i < order(); ++i)
                solved[i * columns() + d] = {float(i == d), 0.0f};
            substitute(solved + d, columns(), is_wide() ? 0 : d);
        }
        for (Index d = 0; d < columns(); ++d)
            for (Index first = d - d % group, e = first; e <= d; ++e) {
                Vec total = 0.0f;
                for (Index i = 0; i < order(); ++i) {
                    const Complex* const row = solved + i * columns();
                    total = mul_add(row[d].re, row[e].re, mul_add(row[d].im, row[e].im, total));
                }
                if (is_wide()) total = Vec(float(e == d)) - total;
                kept[d * group + e - first] = mul_add(total, share, kept[d * group + e - first]);
            }
    }

private:
    bool is_wide() const { return rows() <= columns(); }
    Index order() const { return is_wide() ? rows() : columns(); }
    Vec pivot(Index i) const { return factor_[i * order() + i].re; }

    // Two rows against two, so that each load serves eight independent sums.
    void form_gram() {
        const Index count = is_wide() ? columns() : rows();
        const Index along = is_wide() ? 1 : columns(), across = is_wide() ? columns() : 1;
        for (Index i = 0; i < order(); i += 2)
            for (Index j = 0; j <= i; j += 2) {
                const Index is[2] = {i, lesser(i + 1, order() - 1)};
                const Index js[2] = {j, lesser(j + 1, order() - 1)};
                Complex sums[2][2] = {{zero(), zero()}, {zero(), zero()}};
                for (Index k = 0; k < count * along; k += along)
                    for (int a = 0; a < 2; ++a)
                        for (int b = 0; b < 2; ++b) {
                            const Complex x = matrix[is[a] * across + k];
                            const Complex y = matrix[js[b] * across + k];
                            sums[a][b] = is_wide() ? conj_mul_add(y, x, sums[a][b])
                                                   : conj_mul_add(x, y, sums[a][b]);
                        }
                for (int a = 0; a < 2; ++a)
                    for (int b = 0; b < 2; ++b) factor_[is[a] * order() + js[b]] = sums[a][b];
            }
    }

    // Solves L x = b in place, for a b whose entries before `first` are zero.
    void substitute(Complex* x, Index step, Index first = 0) const {
        for (Index i = first; i < order(); ++i) {
            Complex total = x[i * step];
            for (Index j = first; j < i; ++j)
                total = mul_sub_from(factor_[i * order() + j], x[j * step], total);
            x[i * step] = total * pivot(i);
        }
    }

    void match() {
        for (Index d = 0; d < columns(); ++d) {
            Complex total = zero();
            for (Index row = 0; row < rows(); ++row)
                total = conj_mul_add(matrix[row * columns() + d], residual[row], total);
            solution[d] = total;
        }
    }

    static Complex zero() { return {0.0f, 0.0f}; }
    static Complex conj_dot(const Complex* a, const Complex* b, Index count, Index step) {
        Complex total = zero();
        for (Index i = 0; i < count * step; i += step) total = conj_mul_add(a[i], b[i], total);
        return total;
    }
    static Vec inverse_root(Vec a) { return Vec(1.0f) / square_root(a); }

    const Index rows_, columns_;

public:
    Complex *const matrix, *const residual, *const solution;

private:
    Complex *const factor_, *const inverse_;
};

}  // namespace
}  // namespace otfs::OTFS_ISA
