// Least squares for the gains of given paths, and the two ways to improve it: moving the paths by
// variable projection (Golub and Pereyra, SIAM J. Numer. Anal., 1973), and adding others.
#pragma once

#include <math.h>

#include "_native/buffer.hpp"
#include "api.hpp"
#include "echoes.hpp"
#include "matrix.hpp"

namespace otfs::OTFS_ISA {
namespace {

// Objects that own memory themselves.
template <class T> class Several {
public:
    explicit Several(Index count) : items_(new T[size_t(count)]) {}
    Several(const Several&) = delete;
    Several& operator=(const Several&) = delete;
    ~Several() { delete[] items_; }
    T& operator[](Index i) const { return items_[i]; }

private:
    T* const items_;
};

class GainFit final : public paths::Fit {
public:
    GainFit(const Scene& scene, const Positions& at, double ridge)
        : scene_(scene),
          kinds_(scene),
          count_(at.count),
          ridge_(ridge),
          echoes_(scene.n_looks),
          residuals_(scene.n_looks * scene.antennas),
          gains_(count_, scene.antennas) {
        Matrix gram(count_, count_);
        for (Index look = 0; look < scene.n_looks; ++look) {
            read_values(look);
            echoes_[look].form(scene, scene.looks[look], at);
            echoes_[look].add_gram({}, {}, gram);
            add_pulls(echoes_[look], {}, look, gains_);
        }
        for (Index i = 0; i < count_; ++i) gram.add(i, i, {ridge, 0});
        factor_.factorise(gram);
        factor_.solve(gains_);
        for (Index look = 0; look < scene.n_looks; ++look)
            echoes_[look].subtract(gains_, &residual(look, 0));
    }

    double write_gains(double* gains) const override {
        for (Index i = 0; i < count_; ++i)
            for (Index r = 0; r < scene_.antennas; ++r)
                set_pair(gains, i * scene_.antennas + r, gains_.at(i, r));
        double misfit = ridge_ * gains_.energy();
        for (Index i = 0; i < scene_.n_looks * scene_.antennas; ++i)
            misfit += residuals_[i].energy();
        return misfit;
    }

    void write_residual(Index look, double* values) const override {
        for (Index r = 0, at = 0; r < scene_.antennas; ++r)
            for (Index n = 0; n < scene_.looks[look].symbols; ++n)
                for (Index w = 0; w < scene_.looks[look].width; ++w)
                    set_pair(values, at++, residual(look, r).at(n, w));
    }

    void write_inverse(double* inverse) const override {
        Matrix root(count_, count_), product;
        for (Index i = 0; i < count_; ++i) root.set(i, i, {1, 0});
        factor_.forward(root);
        set_product(root, root, Part::upper, product);
        for (Index i = 0; i < count_; ++i)
            for (Index j = 0; j < count_; ++j)
                set_pair(inverse, i * count_ + j, product.mirrored(i, j));
    }

    void write_descent(double* descent) override {
        linearise();
        for (Index i = 0; i < descent_.rows(); ++i) descent[i] = descent_.at(i, 0).re;
    }

    void write_step(double damping, double precision, const uint8_t* moving,
                    double* step) override {
        linearise();
        const Index size = descent_.rows();
        Matrix curvature(size, size), steps(size, 1);
        for (Index i = 0; i < size; ++i) {
            for (Index j = i; moving[i] && j < size; ++j)
                if (moving[j]) curvature.set(i, j, fisher_.at(i, j));
            curvature.add(i, i, {damping * fabs(fisher_.at(i, i).re) + precision, 0});
            if (moving[i]) steps.set(i, 0, descent_.at(i, 0));
        }
        Cholesky factor;
        factor.factorise(curvature);
        factor.solve(steps);
        for (Index i = 0; i < size; ++i) step[i] = steps.at(i, 0).re;
    }

    // Orthogonal least squares: a Cholesky factorisation of the pool that pivots on the gain.
    Index select(const Positions& pool, Index most, double price, double range, Index* chosen,
                 double* best) const override {
        Matrix left(pool.count, pool.count), pulls(pool.count, scene_.antennas);
        project_out(pool, left, pulls);
        Matrix earlier(most, pool.count);
        Buffer<bool> is_taken(pool.count);
        *best = 0;
        for (Index step = 0; step < most; ++step) {
            auto norm = [&](Index i) { return fmax(left.at(i, i).re, ridge_); };
            Index top = 0;
            double top_gain = 0;
            for (Index i = 0; i < pool.count; ++i) {
                double gain = 0;
                for (Index r = 0; r < scene_.antennas; ++r) gain += power(pulls.at(i, r)) / norm(i);
                if (!is_taken[i] && gain > top_gain) top = i, top_gain = gain;
            }
            *best = fmax(*best, top_gain);
            if (!(top_gain > 0 && top_gain >= fmax(price, range * *best))) return step;
            chosen[step] = top, is_taken[top] = true;
            const double scale = 1 / sqrt(norm(top));
            for (Index pack = 0; pack < earlier.packs(); ++pack) {
                Complex known[1];
                multiply_tile(earlier, top, step, earlier, pack, known);
                earlier.row(step)[pack] = known[0];
            }
            for (Index i = 0; i < pool.count; ++i) {
                if (is_taken[i]) continue;
                const Number share = scale * (left.mirrored(top, i) - earlier.at(step, i));
                earlier.set(step, i, share), left.add(i, i, {-power(share), 0});
                for (Index r = 0; r < scene_.antennas; ++r)
                    pulls.add(i, r, -scale * conj(share) * pulls.at(top, r));
            }
        }
        return most;
    }

private:
    Matrix& residual(Index look, Index antenna) const {
        return residuals_[look * scene_.antennas + antenna];
    }

    void read_values(Index index) {
        const Look& look = scene_.looks[index];
        for (Index r = 0, at = 0; r < scene_.antennas; ++r) {
            Matrix& values = residual(index, r);
            values.reset(look.symbols, look.width);
            for (Index n = 0; n < look.symbols; ++n)
                for (Index w = 0; w < look.width; ++w) values.set(n, w, pair_at(look.values, at++));
        }
    }

    void add_pulls(const Echoes& echoes, Kind kind, Index look, Matrix& pulls) const {
        for (Index r = 0; r < scene_.antennas; ++r)
            echoes.add_pulls(kind, residual(look, r), r, pulls);
    }

    // The pool's Gram matrix once the present gains have adjusted, and its match with the residual.
    void project_out(const Positions& pool, Matrix& left, Matrix& pulls) const {
        Matrix shared(count_, pool.count);
        for (Index look = 0; look < scene_.n_looks; ++look) {
            Echoes others;
            others.form(scene_, scene_.looks[look], pool);
            others.add_gram({}, {}, left);
            echoes_[look].add_cross_gram(others, shared);
            add_pulls(others, {}, look, pulls);
        }
        for (Index i = 0; i < pool.count; ++i) left.add(i, i, {ridge_, 0});
        factor_.forward(shared);
        add_product(shared, shared, -1, Part::upper, left);
    }

    void gram_of(int left, int right, Matrix& out) const {
        out.reset(count_, count_);
        for (Index look = 0; look < scene_.n_looks; ++look)
            echoes_[look].add_gram(kinds_.all[left], kinds_.all[right], out);
    }

    // Twice the real part of the inner product of path i's gains with row j of `values`.
    double weighed(Index i, const Matrix& values, Index j, Number factor = {1, 0}) const {
        Number total = {0, 0};
        for (Index r = 0; r < scene_.antennas; ++r)
            total = total + conj(gains_.at(i, r)) * values.at(j, r);
        return 2 * (factor * total).re;
    }

    // Each antenna has its own gains, which absorb a part of any change in the shared positions.
    void linearise() {
        const int axes = kinds_.count - 1;
        if (descent_.rows() == axes * count_) return;
        for (Index look = 0; look < scene_.n_looks; ++look) echoes_[look].form_slopes();
        Matrix absorbed[2], left, descent(axes * count_, 1);
        for (int a = 0; a < axes; ++a) {
            Matrix pulls(count_, scene_.antennas);
            for (Index look = 0; look < scene_.n_looks; ++look)
                add_pulls(echoes_[look], kinds_.all[a + 1], look, pulls);
            for (Index i = 0; i < count_; ++i)
                descent.set(a * count_ + i, 0, {weighed(i, pulls, i), 0});
            gram_of(0, a + 1, absorbed[a]);
            factor_.forward(absorbed[a]);
        }
        fisher_.reset(axes * count_, axes * count_);
        for (int a = 0; a < axes; ++a)
            for (int b = a; b < axes; ++b) {
                gram_of(a + 1, b + 1, left);
                add_product(absorbed[a], absorbed[b], -1, a == b ? Part::upper : Part::all, left);
                for (Index i = 0; i < count_; ++i)
                    for (Index j = a == b ? i : 0; j < count_; ++j)
                        fisher_.set(a * count_ + i, b * count_ + j,
                                    {weighed(i, gains_, j, left.at(i, j)), 0});
            }
        descent_.copy(descent);
    }

    const Scene& scene_;
    const Kinds kinds_;
    const Index count_;
    const double ridge_;
    Several<Echoes> echoes_;
    Several<Matrix> residuals_;
    Cholesky factor_;
    Matrix gains_, descent_, fisher_;  // the last two are real, and empty until they are needed
};

paths::Fit* fit(const Scene& scene, const Positions& at, double ridge) {
    return new GainFit(scene, at, ridge);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
