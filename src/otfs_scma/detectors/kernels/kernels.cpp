// Compiled once for each instruction set, into a namespace of its own.
//
// Nothing here may instantiate a standard template or inline function: the linker keeps one copy
// of each, and could hand one with AVX-512 instructions to the portable kernels.
#include "api.hpp"
#include "block_search.hpp"
#include "ep_schedule.hpp"
#include "filtering.hpp"
#include "mpa.hpp"
#include "scma.hpp"
#include "soft.hpp"
#include "user_weights.hpp"
#include "whitening.hpp"

#define OTFS_QUOTE(word) #word
#define OTFS_NAME(word) OTFS_QUOTE(word)

namespace otfs::OTFS_ISA {

extern const Kernels kernels = {
    OTFS_NAME(OTFS_ISA), lanes,  scma,        mpa,           ep,     transform_columns,
    filter_symbols,      whiten, weigh_users, search_blocks, decide, extrinsic};

}  // namespace otfs::OTFS_ISA
