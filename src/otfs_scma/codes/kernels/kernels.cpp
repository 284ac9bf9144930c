// Compiled once for each instruction set, under the rule of detectors/kernels/kernels.cpp.
#include "api.hpp"
#include "decoder.hpp"
#include "encoder.hpp"

#define OTFS_QUOTE(word) #word
#define OTFS_NAME(word) OTFS_QUOTE(word)

namespace otfs::codes::OTFS_ISA {

extern const Kernels kernels = {OTFS_NAME(OTFS_ISA), encode, decode};

}  // namespace otfs::codes::OTFS_ISA
