// The entry points that Cython calls. They check every index, then run the chosen kernels.
#pragma once

#include "_native/interrupt.hpp"
#include "api.hpp"

namespace otfs {

// The kernels that this CPU can run, fastest first; null past the last.
const Kernels* available_kernels(int rank);

struct Call {
    const Kernels* kernels;
    int threads;
    SignalCheck check;
};

void detect_scma(const Call&, const Book&, const ScmaBlocks&, const SoftData&);
int detect_mpa(const Call&, const Book&, const Link&, const MpaSettings&, const SoftData&);
int detect_ep(const Call&, const Book&, const Link&, const Plan&, const EpSettings&,
              const SoftData&, const Allocator&);

}  // namespace otfs
