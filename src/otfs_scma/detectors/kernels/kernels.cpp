// Compiled once for each instruction set, into a namespace of its own.
//
// Nothing here may instantiate a standard template or inline function: the linker keeps one copy
// of each, and could hand one with AVX-512 instructions to the portable kernels.
#include "_native/instruction_names.hpp"
#include "api.hpp"
#include "cyclic.hpp"
#include "block_search.hpp"
#include "ep_schedule.hpp"
#include "filtering.hpp"
#include "mixing.hpp"
#include "mpa.hpp"
#include "residual.hpp"
#include "scma.hpp"
#include "soft.hpp"
#include "user_weights.hpp"
#include "whitening.hpp"

namespace otfs::OTFS_ISA {

extern const Kernels kernels = {OTFS_ISA_NAME,
                                lanes,
                                scma,
                                mpa,
                                ep,
                                transform_columns,
                                filter_symbols,
                                whiten,
                                cyclic_respond,
                                cyclic_subtract,
                                cyclic_match,
                                mix_fields,
                                weigh_users,
                                search_blocks,
                                decide,
                                doubt,
                                hedge,
                                extrinsic,
                                subtract_decisions};

}  // namespace otfs::OTFS_ISA
