// Compiled once for each instruction set, under the rule of detectors/kernels/kernels.cpp.
#include "_native/instruction_names.hpp"
#include "api.hpp"
#include "decoder.hpp"
#include "encoder.hpp"

namespace otfs::codes::OTFS_ISA {

extern const Kernels kernels = {OTFS_ISA_NAME, encode, decode};

}  // namespace otfs::codes::OTFS_ISA
