// A vector of signed bytes with the few operations that the decoder needs.
#pragma once

#include <stdint.h>
#include <string.h>

#if defined(OTFS_ISA_avx512) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 13
// GCC 12 warns about the placeholder operands inside its own AVX-512 intrinsics.
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#if defined(OTFS_ISA_avx512) || defined(OTFS_ISA_avx2)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace otfs::codes::OTFS_ISA {
namespace {

// Sums and differences saturate. Magnitudes are unsigned, so that of -128 is 128.
// look_up takes indices up to 15 into a table of 16 bytes.

#if defined(OTFS_ISA_avx512)

constexpr int lanes = 64;
using Bytes = __m512i;
inline Bytes all(int value) { return _mm512_set1_epi8(char(value)); }
inline Bytes load(const int8_t* from) { return _mm512_loadu_si512(from); }
inline void store(int8_t* to, Bytes a) { _mm512_storeu_si512(to, a); }
inline Bytes sum(Bytes a, Bytes b) { return _mm512_adds_epi8(a, b); }
inline Bytes difference(Bytes a, Bytes b) { return _mm512_subs_epi8(a, b); }
inline Bytes either(Bytes a, Bytes b) { return _mm512_xor_si512(a, b); }
inline Bytes magnitude(Bytes a) { return _mm512_abs_epi8(a); }
inline Bytes smaller(Bytes a, Bytes b) { return _mm512_min_epu8(a, b); }
inline Bytes larger(Bytes a, Bytes b) { return _mm512_max_epu8(a, b); }
inline Bytes if_equal(Bytes a, Bytes b, Bytes yes, Bytes no) {
    return _mm512_mask_blend_epi8(_mm512_cmpeq_epi8_mask(a, b), no, yes);
}
inline Bytes with_sign(Bytes a, Bytes sign) {
    return _mm512_mask_sub_epi8(a, _mm512_movepi8_mask(sign), all(0), a);
}
inline Bytes look_up(const int8_t* table, Bytes index) {
    const __m128i entries = _mm_loadu_si128(reinterpret_cast<const __m128i*>(table));
    return _mm512_shuffle_epi8(_mm512_broadcast_i32x4(entries), index);
}
inline uint64_t negative_lanes(Bytes a) { return _mm512_movepi8_mask(a); }

#elif defined(OTFS_ISA_avx2)

constexpr int lanes = 32;
using Bytes = __m256i;
inline Bytes all(int value) { return _mm256_set1_epi8(char(value)); }
inline Bytes load(const int8_t* from) {
    return _mm256_loadu_si256(reinterpret_cast<const Bytes*>(from));
}
inline void store(int8_t* to, Bytes a) { _mm256_storeu_si256(reinterpret_cast<Bytes*>(to), a); }
inline Bytes sum(Bytes a, Bytes b) { return _mm256_adds_epi8(a, b); }
inline Bytes difference(Bytes a, Bytes b) { return _mm256_subs_epi8(a, b); }
inline Bytes either(Bytes a, Bytes b) { return _mm256_xor_si256(a, b); }
inline Bytes magnitude(Bytes a) { return _mm256_abs_epi8(a); }
inline Bytes smaller(Bytes a, Bytes b) { return _mm256_min_epu8(a, b); }
inline Bytes larger(Bytes a, Bytes b) { return _mm256_max_epu8(a, b); }
inline Bytes if_equal(Bytes a, Bytes b, Bytes yes, Bytes no) {
    return _mm256_blendv_epi8(no, yes, _mm256_cmpeq_epi8(a, b));
}
inline Bytes with_sign(Bytes a, Bytes sign) {
    return _mm256_sign_epi8(a, _mm256_or_si256(sign, all(1)));
}
inline Bytes look_up(const int8_t* table, Bytes index) {
    const __m128i entries = _mm_loadu_si128(reinterpret_cast<const __m128i*>(table));
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(entries), index);
}
inline uint64_t negative_lanes(Bytes a) { return uint32_t(_mm256_movemask_epi8(a)); }

#else

constexpr int lanes = 16;
#if defined(__aarch64__)
using Bytes = int8x16_t;
inline uint8x16_t raw(Bytes a) { return vreinterpretq_u8_s8(a); }
inline Bytes all(int value) { return vdupq_n_s8(int8_t(value)); }
inline Bytes sum(Bytes a, Bytes b) { return vqaddq_s8(a, b); }
inline Bytes difference(Bytes a, Bytes b) { return vqsubq_s8(a, b); }
inline Bytes either(Bytes a, Bytes b) { return veorq_s8(a, b); }
inline Bytes magnitude(Bytes a) { return vabsq_s8(a); }
inline Bytes smaller(Bytes a, Bytes b) { return vreinterpretq_s8_u8(vminq_u8(raw(a), raw(b))); }
inline Bytes larger(Bytes a, Bytes b) { return vreinterpretq_s8_u8(vmaxq_u8(raw(a), raw(b))); }
inline Bytes if_equal(Bytes a, Bytes b, Bytes yes, Bytes no) {
    return vbslq_s8(vceqq_s8(a, b), yes, no);
}
inline Bytes with_sign(Bytes a, Bytes sign) { return vbslq_s8(vcltzq_s8(sign), vnegq_s8(a), a); }
inline Bytes look_up(const int8_t* table, Bytes index) {
    return vqtbl1q_s8(vld1q_s8(table), raw(index));
}
#else
struct Bytes {
    int8_t v[lanes];
};
#define OTFS_EACH(expression)                                      \
    Bytes out;                                                     \
    for (int i = 0; i < lanes; ++i) out.v[i] = int8_t(expression); \
    return out
inline int saturated(int value) { return value < -128 ? -128 : value > 127 ? 127 : value; }
inline Bytes all(int value) { OTFS_EACH(value); }
inline Bytes sum(Bytes a, Bytes b) { OTFS_EACH(saturated(a.v[i] + b.v[i])); }
inline Bytes difference(Bytes a, Bytes b) { OTFS_EACH(saturated(a.v[i] - b.v[i])); }
inline Bytes either(Bytes a, Bytes b) { OTFS_EACH(a.v[i] ^ b.v[i]); }
inline Bytes magnitude(Bytes a) { OTFS_EACH(a.v[i] < 0 ? -a.v[i] : a.v[i]); }
inline Bytes smaller(Bytes a, Bytes b) {
    OTFS_EACH(uint8_t(a.v[i]) < uint8_t(b.v[i]) ? a.v[i] : b.v[i]);
}
inline Bytes larger(Bytes a, Bytes b) {
    OTFS_EACH(uint8_t(a.v[i]) < uint8_t(b.v[i]) ? b.v[i] : a.v[i]);
}
inline Bytes if_equal(Bytes a, Bytes b, Bytes yes, Bytes no) {
    OTFS_EACH(a.v[i] == b.v[i] ? yes.v[i] : no.v[i]);
}
inline Bytes with_sign(Bytes a, Bytes sign) { OTFS_EACH(sign.v[i] < 0 ? -a.v[i] : a.v[i]); }
inline Bytes look_up(const int8_t* table, Bytes index) { OTFS_EACH(table[index.v[i] & 15]); }
#endif

inline Bytes load(const int8_t* from) {
    Bytes out;
    memcpy(&out, from, sizeof out);
    return out;
}
inline void store(int8_t* to, Bytes a) { memcpy(to, &a, sizeof a); }
inline uint64_t negative_lanes(Bytes a) {
    int8_t values[lanes];
    store(values, a);
    uint64_t mask = 0;
    for (int i = 0; i < lanes; ++i) mask |= uint64_t(values[i] < 0) << i;
    return mask;
}

#endif

// Z bits of a column, read from any bit on. The column repeats its first vector after its end.
inline Bytes load_cyclic(const int8_t* column, int first, int size) {
    return load(column + (first < size ? first : first - size));
}
inline void repeat_start(int8_t* column, int size) { store(column + size, load(column)); }

}  // namespace
}  // namespace otfs::codes::OTFS_ISA
