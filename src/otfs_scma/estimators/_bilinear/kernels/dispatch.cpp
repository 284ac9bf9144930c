// The choice of instruction set for the Wiener filter.
#include "_native/instruction_sets.hpp"
#include "api.hpp"

OTFS_DEFINE_AVAILABLE_KERNELS(otfs::wiener)
