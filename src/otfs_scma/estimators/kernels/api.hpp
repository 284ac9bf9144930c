// Sparse recovery on one delay tap at a time.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "_native/interrupt.hpp"

namespace otfs {

using Index = std::ptrdiff_t;
using Number = std::complex<double>;

// A tap as seen through a dictionary of unit-norm columns. Column s * users + u belongs to user u.
struct Tap {
    int columns, users;
    const Number* gram;         // (columns, columns)
    const Number* correlation;  // the dictionary's adjoint times the observation
    double energy;              // of the observation
    double observations;        // its number of entries
};

struct Path {
    int user;
    double position;  // the shift number on the grid, or the Doppler in bins off it
    Number gain;      // of the unit-norm column
    double variance;  // of the gain, for unit noise
};

struct Fit {
    std::vector<Path> paths;
    double residual = 0;
    int iterations = 0;
};

// What a path must explain, in noise variances, to be kept.
struct Prices {
    const double* opening;   // (users): of a user's first path, by the number of users before it
    double further;          // of each other path
    const uint8_t* allowed;  // (users)

    double of(const std::vector<int>& counts) const;
};

// start, if not null, holds one column per user in place of steps A1 to A4.
Fit subspace_pursuit(const Tap& tap, const int32_t* start, int max_iterations,
                     Interrupt& interrupt);

// The noise variance is 1.
Fit stepwise_search(const Tap& tap, const Prices& prices, Interrupt& interrupt);

// A tap in time: shared[n] = sum of gain * pilot[user][n] * e(doppler * n / N) + CN(0, 1).
// With data, each user also has own[user][n] = weight[user] * sum of gain * e(doppler * (n / N +
// lag)).
struct Series {
    int length, users;
    int reached;                          // the Doppler bins that hold most of the pilots' echoes
    const Number *pilots, *shared, *own;  // own may be null
    const double* weights;
    double lag, max_doppler;
};

class OffGridSearch {
public:
    explicit OffGridSearch(const Series& shape);
    Fit run(const Series& series, const Prices& prices, const std::vector<Path>& start,
            Interrupt& interrupt) const;

    std::vector<double> dopplers;  // the coarse grid
    std::vector<float> re, im;     // (length, dopplers): e(-doppler * n / N)
};

}  // namespace otfs
