// Which of the kernels' instruction sets this CPU has. Only baseline code may include this.
#pragma once

#if defined(OTFS_HAS_X86_KERNELS) && defined(_MSC_VER)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace otfs {

#ifdef OTFS_HAS_X86_KERNELS
#ifdef _MSC_VER
inline bool has_features(unsigned leaf7_ebx, unsigned saved_state) {
    const unsigned fma_and_xsave = 1u << 12 | 1u << 27;
    int registers[4];
    __cpuid(registers, 1);
    if ((registers[2] & fma_and_xsave) != fma_and_xsave) return false;
    __cpuidex(registers, 7, 0);
    return (registers[1] & leaf7_ebx) == leaf7_ebx && (_xgetbv(0) & saved_state) == saved_state;
}
inline bool has_avx2() { return has_features(1u << 5, 0x06); }
inline bool has_avx512() { return has_features(3u << 16 | 1u << 28 | 3u << 30, 0xE6); }
#else
inline bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
inline bool has_avx512() {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512bw");
}
#endif
#endif

}  // namespace otfs
