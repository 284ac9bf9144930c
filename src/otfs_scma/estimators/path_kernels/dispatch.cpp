// The choice of instruction set for the kernels that fit paths.
#include <new>

#include "_native/instruction_sets.hpp"
#include "api.hpp"

OTFS_DEFINE_AVAILABLE_KERNELS(otfs::paths)

namespace otfs {

[[noreturn]] void throw_out_of_memory() { throw std::bad_alloc(); }

paths::Fit::Fit() = default;
paths::Fit::~Fit() = default;

}  // namespace otfs
