// FFTs of one sequence per lane, and the way from rows in memory to lanes and back.
#pragma once

#include "_native/stockham.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

struct Roots {
    explicit Roots(int size) : table(size) {
        for (int i = 0; i < size; ++i) table[i] = turn(-double(i) / size);
    }
    Buffer<Pair> table;
};

struct LaneFft : private Roots, public Stockham<Complex, Pair> {
    explicit LaneFft(int size) : Roots(size), Stockham(size, table.data()) {}
};

// Reads `length` floats from each of `count` rows into vectors that hold one row per lane.
inline void gather_rows(const float* rows, Index stride, int count, Index length, Vec* out,
                        Index step) {
    for (Index first = 0; first < length; first += lanes) {
        const int width = int(lesser<Index>(lanes, length - first));
        Vec block[lanes];
        if (count == lanes && width == lanes) {
            for (int i = 0; i < lanes; ++i) block[i] = load(rows + i * stride + first);
            transpose(block);
            for (int i = 0; i < lanes; ++i) out[(first + i) * step] = block[i];
            continue;
        }
        for (int i = 0; i < lanes; ++i)
            block[i] = i < count ? load_first(rows + i * stride + first, width) : 0.0f;
        transpose(block);
        for (int i = 0; i < width; ++i) out[(first + i) * step] = block[i];
    }
}

inline void scatter_rows(float* rows, Index stride, int count, Index length, const Vec* in,
                         Index step) {
    for (Index first = 0; first < length; first += lanes) {
        const int width = int(lesser<Index>(lanes, length - first));
        Vec block[lanes];
        if (count == lanes && width == lanes) {
            for (int i = 0; i < lanes; ++i) block[i] = in[(first + i) * step];
            transpose(block);
            for (int i = 0; i < lanes; ++i) store(rows + i * stride + first, block[i]);
            continue;
        }
        for (int i = 0; i < lanes; ++i) block[i] = i < width ? in[(first + i) * step] : 0.0f;
        transpose(block);
        for (int i = 0; i < count; ++i) store_first(rows + i * stride + first, block[i], width);
    }
}

}  // namespace
}  // namespace otfs::OTFS_ISA
