// Which of the kernels' instruction sets this CPU has. Only baseline code may include this.
#pragma once

#if defined(OTFS_HAS_X86_KERNELS) && defined(_MSC_VER)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace otfs {

// The AVX2 kernels also use F16C, which all CPUs with AVX2 have.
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

#ifdef OTFS_HAS_X86_KERNELS
#define OTFS_RETURN_X86_KERNELS                                     \
    if (otfs::has_avx512() && rank-- == 0) return &avx512::kernels; \
    if (otfs::has_avx2() && rank-- == 0) return &avx2::kernels;
#else
#define OTFS_RETURN_X86_KERNELS
#endif

// Defines a layer's available_kernels: those that this CPU runs, fastest first; null past the last.
#define OTFS_DEFINE_AVAILABLE_KERNELS(layer)             \
    namespace layer {                                    \
    namespace portable {                                 \
    extern const Kernels kernels;                        \
    }                                                    \
    namespace avx2 {                                     \
    extern const Kernels kernels;                        \
    }                                                    \
    namespace avx512 {                                   \
    extern const Kernels kernels;                        \
    }                                                    \
    const Kernels* available_kernels(int rank) {         \
        OTFS_RETURN_X86_KERNELS                          \
        return rank == 0 ? &portable::kernels : nullptr; \
    }                                                    \
    }
