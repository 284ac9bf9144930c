// Compiled once for each instruction set, under the rule of detectors/kernels/kernels.cpp.
#include "_native/instruction_names.hpp"
#include "api.hpp"
#include "echoes.hpp"
#include "gain_fit.hpp"
#include "peaks.hpp"

namespace otfs::paths::OTFS_ISA {

extern const Kernels kernels = {OTFS_ISA_NAME, otfs::OTFS_ISA::fit, otfs::OTFS_ISA::sloped_gram,
                                otfs::OTFS_ISA::find_peaks};

}  // namespace otfs::paths::OTFS_ISA
