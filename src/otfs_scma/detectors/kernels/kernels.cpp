// Compiled once for each instruction set, into a namespace of its own.
//
// Nothing here may instantiate a standard template or inline function: the linker keeps one copy
// of each, and could hand one with AVX-512 instructions to the portable kernels.
#include <math.h>
#include <stdlib.h>

#if defined(OTFS_ISA_avx512) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ < 13
// GCC 12 warns about the placeholder operands inside its own AVX-512 intrinsics.
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#if defined(OTFS_ISA_avx512) || defined(OTFS_ISA_avx2)
#include <immintrin.h>
#endif
#include <string.h>

#include "api.hpp"

#define OTFS_QUOTE(word) #word
#define OTFS_NAME(word) OTFS_QUOTE(word)

namespace otfs::OTFS_ISA {
namespace {

#include "simd.hpp"
#include "support.hpp"
#include "soft.hpp"

#include "scma_exact.hpp"
#include "scma.hpp"

#include "quad.hpp"
#include "mpa_graph.hpp"
#include "mpa_enumeration.hpp"
#include "mpa.hpp"

#include "ep_common.hpp"
#include "ep_grid.hpp"
#include "fft.hpp"
#include "ep_time.hpp"

int ep(const Book& book, const Link& link, const Plan& plan, const EpSettings& settings,
       const SoftData& soft, const Allocator& allocator, Runner& runner) {
    EpState state(book, link, plan, settings, soft, allocator);
    if (settings.in_time) return state.run(TimeEp(state, allocator, runner), runner);
    return state.run(GridEp(state, allocator, runner), runner);
}

}  // namespace

extern const Kernels kernels = {OTFS_NAME(OTFS_ISA), lanes, scma, mpa, ep};

}  // namespace otfs::OTFS_ISA
