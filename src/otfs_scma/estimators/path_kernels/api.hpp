// What Cython hands to the kernels that fit paths to looks. Complex arrays are (re, im) pairs.
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfs::paths {

using Index = std::ptrdiff_t;

// See `Look` in estimators/_looks.py.
struct Look {
    Index symbols, width, heard;  // N, W, and the number U of senders who are heard
    const int32_t* senders;       // (U)
    const double* waveforms;      // (N, U) complex
    const double* starts;         // (U)
    const int32_t* first_lags;    // (U)
    const double* whitener;       // (W, W) complex, or null
    const double* values;         // (R, N, W) complex
};

// Chebyshev series in a delay's fraction; see estimators/_pulse.py.
struct Pulse {
    Index terms, reach;
    const double* series;        // (terms, 2 * reach + 1) complex; null if all delays are whole
    const double* slope_series;  // the same, with one term less
};

struct Scene {
    Index n_looks, antennas;
    const Look* looks;
    Pulse pulse;
    bool free_doppler, free_delay;  // which positions have derivatives
};

struct Positions {
    Index count;
    const int32_t* senders;
    const double *delays, *dopplers;
};

// The most probable gains of paths at given positions. It borrows the scene, but not the positions.
// The free positions are all Dopplers, if they are free, and then all delays.
class Fit {
public:
    virtual ~Fit();
    // Gains are (P, R) complex. Returns the misfit.
    virtual double write_gains(double* gains) const = 0;
    virtual void write_residual(Index look, double* values) const = 0;
    // (P, P) complex: the gains' covariance.
    virtual void write_inverse(double* inverse) const = 0;
    // Minus the gradient of the misfit by the free positions.
    virtual void write_descent(double* descent) = 0;
    // A Levenberg-Marquardt step in the positions that are `moving`, with the gains projected out.
    virtual void write_step(double damping, double precision, const uint8_t* moving,
                            double* step) = 0;
    // Picks up to `most` of the pool, each the one that would explain most, while that is above
    // `price` and above `range` times the best. Returns their number.
    virtual Index select(const Positions& pool, Index most, double price, double range,
                         Index* chosen, double* best) const = 0;

protected:
    Fit();
};

// How well each point of a fine grid matches a residual.
struct Matches {
    Index antennas, senders, dopplers, delays;
    bool free_doppler, free_delay;  // the axes along which a peak must top its neighbours
    const float* values;            // (R, senders, Dopplers, delays) complex
    const float* weights;           // (senders, Dopplers, delays)
    float* scores;                  // the same, written
};

struct Kernels {
    const char* name;
    Fit* (*fit)(const Scene&, const Positions&, double ridge);
    // The Gram matrix of the echoes and then of their derivatives.
    void (*sloped_gram)(const Scene&, const Positions&, double* gram);
    // Writes the flat places of the peaks above `least`, and returns their number.
    Index (*find_peaks)(const Matches&, float least, Index* places);
};

// The kernels that this CPU can run, fastest first; null past the last.
const Kernels* available_kernels(int rank);

}  // namespace otfs::paths
