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

void detect_scma(const Call&, const Book&, const ScmaBlocks&, const Beliefs&, const SoftOutput&);
Solver* start_mpa(const Call&, const Book&, const Observation&, const MpaSettings&,
                  Index codewords);
Solver* start_ep(const Call&, const Book&, const Observation&, const Plan&, const EpSettings&,
                 Index codewords, const Allocator&);
// The call must have the threads, and the beliefs the codewords, that the solver was started with.
int advance(const Call&, Solver&, int iterations, const Beliefs&, bool priors_changed);
void transform_columns(const Call&, const Filtering&, bool inverse);
void filter_symbols(const Call&, const Filtering&, bool adjoint, const Allocator&);
void whiten(const Call&, const Tiles&, const Whitening&);
void cyclic_respond(const Call&, const Cyclic&, const CyclicTaps&, const float* basis,
                    double* gram);
double cyclic_subtract(const Call&, const Cyclic&, const float* basis, const float* field,
                       const float* base, const float* symbols);
void cyclic_match(const Call&, const Cyclic&, const float* basis, float* field, double* kept);
void mix_fields(const Call&, const Mixture&);
void weigh_users(const Call&, const Book&, const Constellations&, const UserEvidence&,
                 const Beliefs&, const Moments&);
void search_blocks(const Call&, const Book&, const Constellations&, const BlockEvidence&,
                   const Beliefs&, const Moments&);
void decide(const Call&, const Book&, const Beliefs&, const SoftOutput&);
double doubt(const Call&, const Book&, const Beliefs&);
void hedge(const Call&, const Book&, const Beliefs&, float rate, float* out);
void subtract_decisions(const Call&, const Book&, const Observation&, const Decisions&);
void extrinsic(const Call&, const Book&, const Beliefs&, double* llr);

}  // namespace otfs
