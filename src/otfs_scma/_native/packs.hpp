// Vectors of either precision, left to the compiler.
#pragma once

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
        OTFS_LANEWISE(+) OTFS_LANEWISE(-) OTFS_LANEWISE(*)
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

    template <int First> static Pack zip(const Pack& a, const Pack& b) {
        Pack out = {};
#if defined(__GNUC__) && !defined(__clang__)
        decltype(a < b) places = {};
        for (int i = 0; i < lanes; ++i) places[i] = First + i / 2 + i % 2 * lanes;
        out = __builtin_shuffle(a, b, places);
#else
        for (int i = 0; i < lanes; ++i) out[i] = i % 2 ? b[First + i / 2] : a[First + i / 2];
#endif
        return out;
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
