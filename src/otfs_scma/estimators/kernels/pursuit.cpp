// The paper's Algorithm 1 on one tap. Products with the dictionary go through its Gram matrix.
#include "algebra.hpp"

namespace otfs {
namespace {

struct Solution {
    std::vector<int> support;
    std::vector<Number> gains;
    Cholesky factor;
    double residual = 0;

    void solve(const Tap& tap) {
        std::sort(support.begin(), support.end());
        const int size = int(support.size());
        factor.factor(size, 1e-11, [&](int i, int j) {
            return tap.gram[Index(support[i]) * tap.columns + support[j]];
        });
        gains.resize(size);
        for (int i = 0; i < size; ++i) gains[i] = tap.correlation[support[i]];
        factor.solve(gains.data());
        residual = tap.energy;
        for (int i = 0; i < size; ++i)
            residual -= conj_times(tap.correlation[support[i]], gains[i]).real();
    }
};

// Lists the indices of the `count` entries of largest magnitude.
void find_largest(const std::vector<Number>& values, size_t count, std::vector<int>& best) {
    best.clear();
    double least = -1;
    for (int i = 0; i < int(values.size()); ++i) {
        const double size = power(values[i]);
        if (best.size() == count && !(size > least)) continue;
        if (best.size() < count) best.push_back(i);
        size_t slot = best.size() - 1;
        for (; slot && power(values[best[slot - 1]]) < size; --slot) best[slot] = best[slot - 1];
        best[slot] = i;
        least = power(values[best.back()]);
    }
}

}  // namespace

Fit subspace_pursuit(const Tap& tap, const int32_t* start, int max_iterations,
                     Interrupt& interrupt) {
    Solution current, wide, next;
    for (int user = 0; user < tap.users; ++user) {  // A1 to A4
        int best = user;
        for (int column = user; column < tap.columns; column += tap.users)
            if (power(tap.correlation[column]) > power(tap.correlation[best])) best = column;
        current.support.push_back(start ? start[user] : best);
    }
    current.solve(tap);  // A5

    Fit fit;
    std::vector<Number> matches;
    std::vector<int> best;
    while (fit.iterations < max_iterations && !interrupt.poll()) {
        ++fit.iterations;
        // The Gram matrix is Hermitian, so working with conjugates lets this run along its rows.
        matches.resize(tap.columns);
        for (int column = 0; column < tap.columns; ++column)
            matches[column] = std::conj(tap.correlation[column]);
        for (int i = 0; i < tap.users; ++i)
            subtract_scaled(matches.data(), std::conj(current.gains[i]),
                            tap.gram + Index(current.support[i]) * tap.columns, tap.columns);
        find_largest(matches, tap.users, best);  // B1
        wide.support = current.support;
        for (int column : best)  // B2
            if (!std::binary_search(current.support.begin(), current.support.end(), column))
                wide.support.push_back(column);
        wide.solve(tap);                            // B3
        find_largest(wide.gains, tap.users, best);  // B4
        next.support.clear();
        for (int index : best) next.support.push_back(wide.support[index]);
        std::sort(next.support.begin(), next.support.end());
        if (next.support == current.support) break;
        next.solve(tap);  // B5, B6
        if (!(next.residual < current.residual)) break;
        std::swap(current, next);
    }
    fit.residual = current.residual;
    for (int i = 0; i < tap.users; ++i) {
        const int column = current.support[i];
        fit.paths.push_back({column % tap.users, double(column / tap.users), current.gains[i],
                             current.factor.inverse_diagonal(i)});
    }
    return fit;
}

}  // namespace otfs
