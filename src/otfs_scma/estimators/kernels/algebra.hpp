// Small dense algebra for the sparse solvers.
#pragma once

#include <algorithm>
#include <cmath>

#include "api.hpp"

namespace otfs {

// std::complex's own product checks for NaN, which keeps loops from vectorising.
inline Number times(Number a, Number b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}
inline Number conj_times(Number a, Number b) { return times(std::conj(a), b); }
inline double power(Number a) { return a.real() * a.real() + a.imag() * a.imag(); }

inline void subtract_scaled(Number* target, Number factor, const Number* source, Index count) {
    for (Index i = 0; i < count; ++i) target[i] -= times(factor, source[i]);
}

// The largest residual of unit noise that a correct model plausibly leaves.
inline double plausible_residual(double freedom) {
    return freedom + 4 * std::sqrt(std::max(freedom, 0.0)) + 4;
}

inline double Prices::of(const std::vector<int>& counts) const {
    double total = 0;
    int opened = 0;
    for (int count : counts)
        if (count) total += opening[opened++] + further * (count - 1);
    return total;
}

// Factors a Hermitian matrix plus a ridge. With a tiny ridge, solving tends to the pseudo-inverse.
class Cholesky {
public:
    template <class Entry> void factor(int size, double ridge, Entry entry) {
        size_ = size;
        lower_.resize(size_t(size) * size);
        inverse_pivots_.resize(size);
        for (int i = 0; i < size; ++i)
            for (int j = 0; j <= i; ++j) {
                Number value = entry(i, j);
                for (int k = 0; k < j; ++k) value -= conj_times(at(j, k), at(i, k));
                if (j < i)
                    at(i, j) = value * inverse_pivots_[j];
                else
                    inverse_pivots_[i] = 1 / std::sqrt(std::max(ridge, value.real() + ridge));
            }
    }

    void forward(Number* x) const {
        for (int i = 0; i < size_; ++i) {
            for (int k = 0; k < i; ++k) x[i] -= times(at(i, k), x[k]);
            x[i] *= inverse_pivots_[i];
        }
    }

    void solve(Number* x) const {
        forward(x);
        for (int i = size_ - 1; i >= 0; --i) {
            for (int k = i + 1; k < size_; ++k) x[i] -= conj_times(at(k, i), x[k]);
            x[i] *= inverse_pivots_[i];
        }
    }

    double inverse_diagonal(int index) {
        unit_.assign(size_, 0);
        unit_[index] = 1;
        forward(unit_.data());
        double total = 0;
        for (Number value : unit_) total += power(value);
        return total;
    }

private:
    Number& at(int i, int j) { return lower_[size_t(i) * size_ + j]; }
    Number at(int i, int j) const { return lower_[size_t(i) * size_ + j]; }

    int size_ = 0;
    std::vector<Number> lower_, unit_;
    std::vector<double> inverse_pivots_;
};

}  // namespace otfs
