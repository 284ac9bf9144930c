// FFTs of one sequence per lane, and the way from rows in memory to lanes and back.
#pragma once

#include "_native/stockham.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

struct Roots {
    explicit Roots(int size) : table(size) {
        const double step_re = cos(two_pi / size), step_im = -sin(two_pi / size);
        double re = 1, im = 0;
        for (int i = 0; i < size; ++i) {
            table[i] = {float(re), float(im)};
            const double next = re * step_re - im * step_im;
            im = re * step_im + im * step_re, re = next;
        }
    }
    Buffer<Pair> table;
};

struct LaneFft : private Roots, public Stockham<Complex, Pair> {
    explicit LaneFft(int size) : Roots(size), Stockham(size, table.data()) {}
};

// Reads `width` floats from each of `count` rows into vectors that hold one row per lane.
[[gnu::flatten, gnu::noinline]] inline void gather_block(const float* rows, Index stride, int count,
                                                         int width, Vec* out, Index step) {
    Vec block[lanes];
    if (count == lanes && width == lanes) {
        for (int i = 0; i < lanes; ++i) block[i] = load(rows + i * stride);
        transpose(block);
        for (int i = 0; i < lanes; ++i) out[i * step] = block[i];
        return;
    }
    for (int i = 0; i < lanes; ++i)
        block[i] = i < count ? load_first(rows + i * stride, width) : 0.0f;
    transpose(block);
    for (int i = 0; i < width; ++i) out[i * step] = block[i];
}

[[gnu::flatten, gnu::noinline]] inline void scatter_block(float* rows, Index stride, int count,
                                                          int width, const Vec* in, Index step) {
    Vec block[lanes];
    if (count == lanes && width == lanes) {
        for (int i = 0; i < lanes; ++i) block[i] = in[i * step];
        transpose(block);
        for (int i = 0; i < lanes; ++i) store(rows + i * stride, block[i]);
        return;
    }
    for (int i = 0; i < lanes; ++i) block[i] = i < width ? in[i * step] : 0.0f;
    transpose(block);
    for (int i = 0; i < count; ++i) store_first(rows + i * stride, block[i], width);
}

// The same for rows of any length.
inline void gather_rows(const float* rows, Index stride, int count, Index length, Vec* out,
                        Index step) {
    for (Index first = 0; first < length; first += lanes)
        gather_block(rows + first, stride, count, int(lesser<Index>(lanes, length - first)),
                     out + first * step, step);
}

inline void scatter_rows(float* rows, Index stride, int count, Index length, const Vec* in,
                         Index step) {
    for (Index first = 0; first < length; first += lanes)
        scatter_block(rows + first, stride, count, int(lesser<Index>(lanes, length - first)),
                      in + first * step, step);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
