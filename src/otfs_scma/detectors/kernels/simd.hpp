// A vector of floats with the few operations that the kernels need, for each instruction set.
// Logarithms and exponentials are base 2. min and max return their second argument for a NaN.
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(OTFS_ISA_avx512) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 13
// GCC 12 warns about the placeholder operands inside its own AVX-512 intrinsics.
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#if defined(OTFS_ISA_avx512) || defined(OTFS_ISA_avx2)
#include <immintrin.h>
#endif

namespace otfs::OTFS_ISA {
namespace {

#if defined(OTFS_ISA_avx512)

constexpr int lanes = 16;
struct Vec {
    __m512 v;
    Vec() = default;
    Vec(__m512 value) : v(value) {}
    Vec(float value) : v(_mm512_set1_ps(value)) {}
};
inline Vec load(const float* from) { return _mm512_loadu_ps(from); }
inline void store(float* to, Vec a) { _mm512_storeu_ps(to, a.v); }
inline Vec operator+(Vec a, Vec b) { return _mm512_add_ps(a.v, b.v); }
inline Vec operator-(Vec a, Vec b) { return _mm512_sub_ps(a.v, b.v); }
inline Vec operator*(Vec a, Vec b) { return _mm512_mul_ps(a.v, b.v); }
inline Vec operator/(Vec a, Vec b) { return _mm512_div_ps(a.v, b.v); }
inline Vec mul_add(Vec a, Vec b, Vec c) { return _mm512_fmadd_ps(a.v, b.v, c.v); }
inline Vec mul_sub_from(Vec a, Vec b, Vec c) { return _mm512_fnmadd_ps(a.v, b.v, c.v); }
inline Vec min(Vec a, Vec b) { return _mm512_min_ps(a.v, b.v); }
inline Vec max(Vec a, Vec b) { return _mm512_max_ps(a.v, b.v); }
inline void zip(Vec a, Vec b, Vec& low, Vec& high) {
    const __m512i first = _mm512_set_epi32(23, 7, 22, 6, 21, 5, 20, 4, 19, 3, 18, 2, 17, 1, 16, 0);
    low = _mm512_permutex2var_ps(a.v, first, b.v);
    high = _mm512_permutex2var_ps(a.v, _mm512_add_epi32(first, _mm512_set1_epi32(8)), b.v);
}
inline Vec square_root(Vec a) { return _mm512_sqrt_ps(a.v); }
inline unsigned lanes_at_most(Vec a, Vec b) { return _mm512_cmp_ps_mask(a.v, b.v, _CMP_LE_OQ); }
inline Vec rough_inverse(Vec a) { return _mm512_rcp14_ps(a.v); }
inline Vec if_less(Vec a, Vec b, Vec yes, Vec no) {
    return _mm512_mask_blend_ps(_mm512_cmp_ps_mask(a.v, b.v, _CMP_LT_OQ), no.v, yes.v);
}
inline float sum(Vec a) { return _mm512_reduce_add_ps(a.v); }
inline Vec clamp_exponent(Vec t) { return t; }
inline Vec fraction(Vec t) {
    return _mm512_reduce_ps(t.v, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
}
inline Vec scale_by_floor(Vec a, Vec t) { return _mm512_scalef_ps(a.v, t.v); }
inline Vec exponent(Vec a) { return _mm512_getexp_ps(a.v); }
inline Vec mantissa(Vec a) { return _mm512_getmant_ps(a.v, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero); }
inline void store_halves(int32_t* to, Vec high, Vec low) {
    const __m512i upper = _mm512_slli_epi32(_mm512_cvtps_epi32(high.v), 16);
    _mm512_storeu_si512(to, _mm512_mask_blend_epi16(0x55555555, upper, _mm512_cvtps_epi32(low.v)));
}
inline void load_halves(const int32_t* from, Vec& high, Vec& low) {
    const __m512i both = _mm512_loadu_si512(from);
    high = _mm512_cvtepi32_ps(both), low = _mm512_cvtepi32_ps(_mm512_slli_epi32(both, 16));
}
struct Narrow {
    __m256i v;
    Narrow(Vec a) : v(_mm512_cvtps_ph(a.v, _MM_FROUND_TO_ZERO)) {}
    operator Vec() const { return _mm512_cvtph_ps(v); }
};
inline Vec load_quads(const float* base, const int32_t* at) {
    __m512 quads = _mm512_castps128_ps512(_mm_loadu_ps(base + at[0]));
    quads = _mm512_insertf32x4(quads, _mm_loadu_ps(base + at[4]), 1);
    quads = _mm512_insertf32x4(quads, _mm_loadu_ps(base + at[8]), 2);
    return _mm512_insertf32x4(quads, _mm_loadu_ps(base + at[12]), 3);
}
inline void add_quad(float* to, __m128 a) { _mm_storeu_ps(to, _mm_add_ps(_mm_loadu_ps(to), a)); }
inline void add_quads(float* base, const int32_t* at, Vec a) {
    add_quad(base + at[0], _mm512_castps512_ps128(a.v));
    add_quad(base + at[4], _mm512_extractf32x4_ps(a.v, 1));
    add_quad(base + at[8], _mm512_extractf32x4_ps(a.v, 2));
    add_quad(base + at[12], _mm512_extractf32x4_ps(a.v, 3));
}
inline void zip_quads(Vec a, Vec b, Vec& low, Vec& high) {
    low = _mm512_unpacklo_ps(a.v, b.v), high = _mm512_unpackhi_ps(a.v, b.v);
}

#elif defined(OTFS_ISA_avx2)

constexpr int lanes = 8;
struct Vec {
    __m256 v;
    Vec() = default;
    Vec(__m256 value) : v(value) {}
    Vec(float value) : v(_mm256_set1_ps(value)) {}
};
inline Vec load(const float* from) { return _mm256_loadu_ps(from); }
inline void store(float* to, Vec a) { _mm256_storeu_ps(to, a.v); }
inline Vec operator+(Vec a, Vec b) { return _mm256_add_ps(a.v, b.v); }
inline Vec operator-(Vec a, Vec b) { return _mm256_sub_ps(a.v, b.v); }
inline Vec operator*(Vec a, Vec b) { return _mm256_mul_ps(a.v, b.v); }
inline Vec operator/(Vec a, Vec b) { return _mm256_div_ps(a.v, b.v); }
inline Vec mul_add(Vec a, Vec b, Vec c) { return _mm256_fmadd_ps(a.v, b.v, c.v); }
inline Vec mul_sub_from(Vec a, Vec b, Vec c) { return _mm256_fnmadd_ps(a.v, b.v, c.v); }
inline Vec min(Vec a, Vec b) { return _mm256_min_ps(a.v, b.v); }
inline Vec max(Vec a, Vec b) { return _mm256_max_ps(a.v, b.v); }
inline void zip(Vec a, Vec b, Vec& low, Vec& high) {
    const __m256 first = _mm256_unpacklo_ps(a.v, b.v), second = _mm256_unpackhi_ps(a.v, b.v);
    low = _mm256_permute2f128_ps(first, second, 0x20);
    high = _mm256_permute2f128_ps(first, second, 0x31);
}
inline Vec square_root(Vec a) { return _mm256_sqrt_ps(a.v); }
inline unsigned lanes_at_most(Vec a, Vec b) {
    return unsigned(_mm256_movemask_ps(_mm256_cmp_ps(a.v, b.v, _CMP_LE_OQ)));
}
inline Vec rough_inverse(Vec a) { return _mm256_rcp_ps(a.v); }
inline Vec if_less(Vec a, Vec b, Vec yes, Vec no) {
    return _mm256_blendv_ps(no.v, yes.v, _mm256_cmp_ps(a.v, b.v, _CMP_LT_OQ));
}
inline float sum(Vec a) {
    __m128 half = _mm_add_ps(_mm256_castps256_ps128(a.v), _mm256_extractf128_ps(a.v, 1));
    half = _mm_add_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_add_ss(half, _mm_movehdup_ps(half)));
}
inline Vec clamp_exponent(Vec t) { return max(t, -127.0f); }
inline Vec fraction(Vec t) { return t - _mm256_floor_ps(t.v); }
inline Vec scale_by_floor(Vec a, Vec t) {
    const __m256i biased =
        _mm256_add_epi32(_mm256_cvttps_epi32(_mm256_floor_ps(t.v)), _mm256_set1_epi32(127));
    return a * _mm256_castsi256_ps(_mm256_slli_epi32(biased, 23));
}
inline Vec exponent(Vec a) {
    return Vec(_mm256_cvtepi32_ps(_mm256_srli_epi32(_mm256_castps_si256(a.v), 23))) - 127.0f;
}
inline Vec mantissa(Vec a) {
    const __m256 digits = _mm256_and_ps(a.v, _mm256_castsi256_ps(_mm256_set1_epi32(0x7FFFFF)));
    return _mm256_or_ps(digits, _mm256_set1_ps(1));
}
inline void store_halves(int32_t* to, Vec high, Vec low) {
    const __m256i upper = _mm256_slli_epi32(_mm256_cvtps_epi32(high.v), 16);
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(to),
                        _mm256_blend_epi16(upper, _mm256_cvtps_epi32(low.v), 0x55));
}
inline void load_halves(const int32_t* from, Vec& high, Vec& low) {
    const __m256i both = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
    high = _mm256_cvtepi32_ps(both), low = _mm256_cvtepi32_ps(_mm256_slli_epi32(both, 16));
}
struct Narrow {
    __m128i v;
    Narrow(Vec a) : v(_mm256_cvtps_ph(a.v, _MM_FROUND_TO_ZERO)) {}
    operator Vec() const { return _mm256_cvtph_ps(v); }
};
inline Vec load_quads(const float* base, const int32_t* at) {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(base + at[0])),
                                _mm_loadu_ps(base + at[4]), 1);
}
inline void add_quad(float* to, __m128 a) { _mm_storeu_ps(to, _mm_add_ps(_mm_loadu_ps(to), a)); }
inline void add_quads(float* base, const int32_t* at, Vec a) {
    add_quad(base + at[0], _mm256_castps256_ps128(a.v));
    add_quad(base + at[4], _mm256_extractf128_ps(a.v, 1));
}
inline void zip_quads(Vec a, Vec b, Vec& low, Vec& high) {
    low = _mm256_unpacklo_ps(a.v, b.v), high = _mm256_unpackhi_ps(a.v, b.v);
}

#else

constexpr int lanes = 4;
#if defined(__GNUC__)
// The compiler's own vectors become SSE2 or NEON.
using Floats = float __attribute__((vector_size(16)));
using Ints = int32_t __attribute__((vector_size(16)));
#define OTFS_LANEWISE(out, expression) out = expression
#define OTFS_AT
#define OTFS_TO_INT(value) __builtin_convertvector(value, Ints)
#define OTFS_TO_FLOAT(value) __builtin_convertvector(value, Floats)
#else
using Floats = float[lanes];
using Ints = int32_t[lanes];
#define OTFS_LANEWISE(out, expression) \
    for (int i = 0; i < lanes; ++i) out[i] = expression
#define OTFS_AT [i]
#define OTFS_TO_INT(value) int32_t(value)
#define OTFS_TO_FLOAT(value) float(value)
#endif
#define OTFS_RETURN(expression)       \
    Vec out;                          \
    OTFS_LANEWISE(out.v, expression); \
    return out

struct Vec {
    Floats v;
    Vec() = default;
    Vec(float value) : v{value, value, value, value} {}
};
inline Vec load(const float* from) {
    Vec out;
    memcpy(&out.v, from, sizeof out);
    return out;
}
inline void store(float* to, Vec a) { memcpy(to, &a.v, sizeof a); }
inline Vec operator+(Vec a, Vec b) { OTFS_RETURN(a.v OTFS_AT + b.v OTFS_AT); }
inline Vec operator-(Vec a, Vec b) { OTFS_RETURN(a.v OTFS_AT - b.v OTFS_AT); }
inline Vec operator*(Vec a, Vec b) { OTFS_RETURN(a.v OTFS_AT * b.v OTFS_AT); }
inline Vec operator/(Vec a, Vec b) { OTFS_RETURN(a.v OTFS_AT / b.v OTFS_AT); }
inline Vec mul_add(Vec a, Vec b, Vec c) { return a * b + c; }
inline Vec mul_sub_from(Vec a, Vec b, Vec c) { return c - a * b; }
inline Vec if_less(Vec a, Vec b, Vec yes, Vec no) {
    OTFS_RETURN(a.v OTFS_AT < b.v OTFS_AT ? yes.v OTFS_AT : no.v OTFS_AT);
}
inline Vec min(Vec a, Vec b) { return if_less(a, b, a, b); }
inline Vec max(Vec a, Vec b) { return if_less(b, a, a, b); }
inline void zip(Vec a, Vec b, Vec& low, Vec& high) {
    const float values[2 * lanes] = {a.v[0], b.v[0], a.v[1], b.v[1],
                                     a.v[2], b.v[2], a.v[3], b.v[3]};
    low = load(values), high = load(values + lanes);
}
inline Vec square_root(Vec a) {
    for (int i = 0; i < lanes; ++i) a.v[i] = sqrtf(a.v[i]);
    return a;
}
inline unsigned lanes_at_most(Vec a, Vec b) {
    unsigned mask = 0;
    for (int i = 0; i < lanes; ++i) mask |= unsigned(a.v[i] <= b.v[i]) << i;
    return mask;
}
inline Vec rough_inverse(Vec a) { return Vec(1.0f) / a; }
inline float sum(Vec a) { return (a.v[0] + a.v[1]) + (a.v[2] + a.v[3]); }
inline Vec clamp_exponent(Vec t) { return min(max(t, -127.0f), 127.0f); }
inline Vec biased_floor(Vec t) {
    const Vec biased = t + 127.0f;
    OTFS_RETURN(OTFS_TO_FLOAT(OTFS_TO_INT(biased.v OTFS_AT)));
}
inline Vec fraction(Vec t) { return t - (biased_floor(t) - 127.0f); }
inline Vec scale_by_floor(Vec a, Vec t) {
    const Vec biased = t + 127.0f;
    Ints pattern;
    OTFS_LANEWISE(pattern, OTFS_TO_INT(biased.v OTFS_AT) << 23);
    Vec power;
    memcpy(&power.v, &pattern, sizeof power);
    return a * power;
}
inline Vec exponent(Vec a) {
    Ints pattern;
    memcpy(&pattern, &a.v, sizeof a);
    OTFS_RETURN(OTFS_TO_FLOAT((pattern OTFS_AT >> 23) - 127));
}
inline Vec mantissa(Vec a) {
    Ints pattern;
    memcpy(&pattern, &a.v, sizeof a);
    OTFS_LANEWISE(pattern, (pattern OTFS_AT & 0x7FFFFF) | 0x3F800000);
    memcpy(&a.v, &pattern, sizeof a);
    return a;
}
inline void store_halves(int32_t* to, Vec high, Vec low) {
    auto half = [](float value) {
        return uint32_t(
                   int32_t((value < 32767 ? value > -32767 ? value : -32767 : 32767) + 32768.5f) -
                   32768) &
               0xFFFF;
    };
    for (int i = 0; i < lanes; ++i) to[i] = int32_t(half(high.v[i]) << 16 | half(low.v[i]));
}
inline void load_halves(const int32_t* from, Vec& high, Vec& low) {
    for (int i = 0; i < lanes; ++i)
        high.v[i] = float(from[i]), low.v[i] = float(int32_t(uint32_t(from[i]) << 16));
}
using Narrow = Vec;
inline Vec load_quads(const float* base, const int32_t* at) { return load(base + at[0]); }
inline void add_quads(float* base, const int32_t* at, Vec a) {
    store(base + at[0], load(base + at[0]) + a);
}
inline void zip_quads(Vec a, Vec b, Vec& low, Vec& high) { zip(a, b, low, high); }

#endif

// store_halves rounds two values to 16 bits each; load_halves gives them back times 65536.
// Narrow holds a vector in half precision where the CPU can convert it. It rounds towards zero, so
// it cannot overflow.

// Swaps the roles of the four vectors and of the four places in each quad of lanes.
inline void transpose_quads(Vec (&rows)[4]) {
    for (int round = 0; round < 2; ++round) {
        Vec mixed[4];
        zip_quads(rows[0], rows[2], mixed[0], mixed[1]);
        zip_quads(rows[1], rows[3], mixed[2], mixed[3]);
        for (int i = 0; i < 4; ++i) rows[i] = mixed[i];
    }
}

inline void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
    __builtin_prefetch(address);
#elif defined(OTFS_ISA_avx512) || defined(OTFS_ISA_avx2)
    _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T0);
#endif
}

// For a mask that is not 0.
inline int lowest_lane(unsigned mask) {
#if defined(__GNUC__)
    return __builtin_ctz(mask);
#else
    int lane = 0;
    while (!(mask >> lane & 1)) ++lane;
    return lane;
#endif
}

inline Vec load_first(const float* from, int count) {
    if (count == lanes) return load(from);
    float values[lanes] = {};
    for (int i = 0; i < count; ++i) values[i] = from[i];
    return load(values);
}
inline void store_first(float* to, Vec a, int count) {
    if (count == lanes) return store(to, a);
    float values[lanes];
    store(values, a);
    for (int i = 0; i < count; ++i) to[i] = values[i];
}

// Each round of interleaving rotates the bits of an element's position by one.
inline void transpose(Vec* rows) {
    for (int round = 1; round < lanes; round *= 2) {
        Vec mixed[lanes];
        for (int i = 0; i < lanes / 2; ++i)
            zip(rows[i], rows[i + lanes / 2], mixed[2 * i], mixed[2 * i + 1]);
        for (int i = 0; i < lanes; ++i) rows[i] = mixed[i];
    }
}

inline float smallest(Vec a) {
    float values[lanes];
    store(values, a);
    for (int half = lanes / 2; half; half /= 2)
        for (int i = 0; i < half; ++i)
            values[i] = values[i + half] < values[i] ? values[i + half] : values[i];
    return values[0];
}

inline Vec& operator+=(Vec& a, Vec b) { return a = a + b; }

// Relative error 3e-6; zero below 2^-126; t must stay under 128.
inline Vec power_of_two(Vec t) {
    t = clamp_exponent(t);
    const Vec f = fraction(t);
    Vec p = mul_add(f, 1.3534167e-2f, 5.2011464e-2f);
    p = mul_add(f, p, 2.4144275e-1f);
    p = mul_add(f, p, 6.9300383e-1f);
    return scale_by_floor(mul_add(f, p, 1.0000026f), t);
}

// For positive normal numbers; absolute error 4e-6.
inline Vec logarithm(Vec a) {
    const Vec m = mantissa(a);
    const Vec s = (m - 1.41421356f) / (m + 1.41421356f), s2 = s * s;
    const Vec series = mul_add(s2, mul_add(s2, 0.57707802f, 0.96179669f), 2.88539008f);
    return mul_add(s, series, exponent(a) + 0.5f);
}

inline Vec lane_numbers() {
    const float numbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
}

// Keeps lanes first <= lane < end and zeroes the rest.
inline Vec keep_lanes(Vec a, int first, int end) {
    const Vec lane = lane_numbers();
    return if_less(lane, float(first), 0.0f, if_less(lane, float(end), a, 0.0f));
}

struct Complex {
    Vec re, im;
};
inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator*(Complex a, Vec b) { return {a.re * b, a.im * b}; }
inline Complex operator*(Complex a, Complex b) {
    return {mul_sub_from(a.im, b.im, a.re * b.re), mul_add(a.im, b.re, a.re * b.im)};
}
inline Complex mul_add(Complex a, Vec b, Complex c) {
    return {mul_add(a.re, b, c.re), mul_add(a.im, b, c.im)};
}
inline Complex mul_sub_from(Complex a, Vec b, Complex c) {
    return {mul_sub_from(a.re, b, c.re), mul_sub_from(a.im, b, c.im)};
}
inline Complex mul_add(Complex a, Complex b, Complex c) {
    return {mul_sub_from(a.im, b.im, mul_add(a.re, b.re, c.re)),
            mul_add(a.im, b.re, mul_add(a.re, b.im, c.im))};
}
inline Complex mul_sub_from(Complex a, Complex b, Complex c) {
    return {mul_add(a.im, b.im, mul_sub_from(a.re, b.re, c.re)),
            mul_sub_from(a.im, b.re, mul_sub_from(a.re, b.im, c.im))};
}
inline Complex conj_mul_add(Complex a, Complex b, Complex c) {
    return {mul_add(a.im, b.im, mul_add(a.re, b.re, c.re)),
            mul_sub_from(a.im, b.re, mul_add(a.re, b.im, c.im))};
}
inline Complex conj_mul_sub_from(Complex a, Complex b, Complex c) {
    return {mul_sub_from(a.im, b.im, mul_sub_from(a.re, b.re, c.re)),
            mul_add(a.im, b.re, mul_sub_from(a.re, b.im, c.im))};
}
// A sum of products a b or conj(a) b, in four parts so that no step waits for the one before.
struct Products {
    void add(Complex a, Complex b) {
        of_re = mul_add(b, a.re, of_re), of_im = mul_add(b, a.im, of_im);
    }
    Complex plain() const { return {of_re.re - of_im.im, of_re.im + of_im.re}; }
    Complex conjugated() const { return {of_re.re + of_im.im, of_re.im - of_im.re}; }
    Complex of_re = {0.0f, 0.0f}, of_im = {0.0f, 0.0f};
};
// exp(j 2 pi cycles) to 1e-6, for |cycles| under 100: an eighth of the angle, squared three times.
inline Complex phasor(Vec cycles) {
    const Vec x = (fraction(cycles + 0.5f) - 0.5f) * 0.78539816f, xx = x * x;
    Complex z = {mul_add(xx, mul_add(xx, mul_add(xx, -1.f / 720, 1.f / 24), -0.5f), 1.0f),
                 x * mul_add(xx, mul_add(xx, mul_add(xx, -1.f / 5040, 1.f / 120), -1.f / 6), 1.0f)};
    for (int i = 0; i < 3; ++i) z = {mul_sub_from(z.im, z.im, z.re * z.re), (z.re + z.re) * z.im};
    return z;
}
inline Vec norm(Complex a) { return mul_add(a.re, a.re, a.im * a.im); }
inline Complex keep_lanes(Complex a, int first, int end) {
    return {keep_lanes(a.re, first, end), keep_lanes(a.im, first, end)};
}

}  // namespace
}  // namespace otfs::OTFS_ISA
