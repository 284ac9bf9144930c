// Vectors of either precision, left to the compiler.
#pragma once

#include <stddef.h>
#include <string.h>

namespace otfs::OTFS_ISA {
namespace {

#if defined(OTFS_ISA_avx512)
constexpr int vector_bytes = 64;
#elif defined(OTFS_ISA_avx2)
constexpr int vector_bytes = 32;
#else
constexpr int vector_bytes = 16;
#endif

template <class Real> struct Packs {
    static constexpr int lanes = vector_bytes / sizeof(Real);
#if defined(__GNUC__)
    typedef Real Pack __attribute__((vector_size(vector_bytes)));
#else
    struct Pack {
        Real v[lanes];
        Real& operator[](int i) { return v[i]; }
        Real operator[](int i) const { return v[i]; }
#define OTFS_LANEWISE(op)                                    \
    friend Pack operator op(Pack a, const Pack& b) {         \
        for (int i = 0; i < lanes; ++i) a[i] = a[i] op b[i]; \
        return a;                                            \
    }                                                        \
    friend Pack operator op(Real a, Pack b) {                \
        for (int i = 0; i < lanes; ++i) b[i] = a op b[i];    \
        return b;                                            \
    }
        OTFS_LANEWISE(+) OTFS_LANEWISE(-) OTFS_LANEWISE(*) OTFS_LANEWISE(/)
    };
#endif
    static Pack all(Real value) { return value - Pack{}; }

    struct Complex {
        Pack re, im;
        Complex operator+(const Complex& b) const { return {re + b.re, im + b.im}; }
        Complex operator-(const Complex& b) const { return {re - b.re, im - b.im}; }
        Complex operator*(const Complex& b) const {
            return {re * b.re - im * b.im, re * b.im + im * b.re};
        }
        Complex operator*(Real b) const { return {b * re, b * im}; }
    };
    struct Scalar {
        Real re, im;
        operator Complex() const { return {all(re), all(im)}; }
    };

    static Pack load_first(const Real* from, int count) {
        Pack out = {};
        count >= lanes ? memcpy(&out, from, sizeof out) : memcpy(&out, from, count * sizeof(Real));
        return out;
    }

    static void store_first(Real* to, const Pack& from, int count) {
        count >= lanes ? memcpy(to, &from, sizeof from) : memcpy(to, &from, count * sizeof(Real));
    }

    // Lane i takes the value at place(i) of a and b, laid end to end.
    template <class Place> static Pack shuffle(const Pack& a, const Pack& b, Place place) {
        Pack out = {};
#if defined(__GNUC__) && !defined(__clang__)
        decltype(a < b) places = {};
        for (int i = 0; i < lanes; ++i) places[i] = place(i);
        out = __builtin_shuffle(a, b, places);
#else
        for (int i = 0; i < lanes; ++i)
            out[i] = place(i) < lanes ? a[place(i)] : b[place(i) - lanes];
#endif
        return out;
    }
    template <int First> static Pack zip(const Pack& a, const Pack& b) {
        return shuffle(a, b, [](int i) { return First + i / 2 + i % 2 * lanes; });
    }
    template <int First> static Pack unzip(const Pack& a, const Pack& b) {
        return shuffle(a, b, [](int i) { return First + 2 * i; });
    }

    // Between up to one vector of complex values, and their (re, im) pairs in memory. Copying both
    // halves at once would pass them through the stack in smaller pieces.
    static Complex load_pairs(const Real* from, ptrdiff_t count) {
        const int parts = count >= lanes ? 2 * lanes : 2 * int(count);
        const Pack low = load_first(from, parts);
        const Pack high = parts > lanes ? load_first(from + lanes, parts - lanes) : Pack{};
        return {unzip<0>(low, high), unzip<1>(low, high)};
    }
    static void store_pairs(Real* to, const Complex& value, ptrdiff_t count) {
        const int parts = count >= lanes ? 2 * lanes : 2 * int(count);
        store_first(to, zip<0>(value.re, value.im), parts);
        if (parts > lanes)
            store_first(to + lanes, zip<lanes / 2>(value.re, value.im), parts - lanes);
    }

    // Each round of interleaving rotates the bits of an element's position by one.
    static void transpose(Pack (&rows)[lanes]) {
        for (int round = 1; round < lanes; round *= 2) {
            Pack mixed[lanes];
            for (int i = 0; i < lanes / 2; ++i) {
                mixed[2 * i] = zip<0>(rows[i], rows[i + lanes / 2]);
                mixed[2 * i + 1] = zip<lanes / 2>(rows[i], rows[i + lanes / 2]);
            }
            for (int i = 0; i < lanes; ++i) rows[i] = mixed[i];
        }
    }
};

}  // namespace
}  // namespace otfs::OTFS_ISA
