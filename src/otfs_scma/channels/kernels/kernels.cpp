// Compiled once for each instruction set, under the rule of detectors/kernels/kernels.cpp.
#include "_native/instruction_names.hpp"
#include "api.hpp"
#include "taps.hpp"

namespace otfs::channels::OTFS_ISA {

extern const Kernels kernels = {OTFS_ISA_NAME, otfs::OTFS_ISA::apply_taps<float>,
                                otfs::OTFS_ISA::apply_taps<double>};

}  // namespace otfs::channels::OTFS_ISA
