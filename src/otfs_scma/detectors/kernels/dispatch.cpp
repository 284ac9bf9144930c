// Baseline code around the vector kernels: CPU detection, threads and index checks.
#include "dispatch.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <new>
#include <stdexcept>
#include <thread>

#include "_native/instruction_sets.hpp"
#include "crew.hpp"

#ifdef OTFS_HAS_X86_KERNELS
#include <immintrin.h>
#endif

OTFS_DEFINE_AVAILABLE_KERNELS(otfs)

namespace otfs {

namespace {

#ifdef OTFS_HAS_X86_KERNELS
// Tiny probabilities are routine here, and x86 computes with subnormal numbers very slowly.
class FlushSubnormals {
public:
    FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved_); }

private:
    unsigned saved_;
};
#else
struct FlushSubnormals {};
#endif

void require(bool condition) {
    if (!condition) throw std::invalid_argument("a kernel was given an index out of range");
}

void require_range(const int32_t* values, Index count, int32_t lowest, Index end) {
    int32_t least = lowest, most = lowest;
    for (Index i = 0; i < count; ++i) {
        least = std::min(least, values[i]);
        most = std::max(most, values[i]);
    }
    require(least >= lowest && (most < end || count == 0));
}

void require_partition(const int32_t* firsts, Index parts, Index total) {
    require(firsts[0] == 0 && firsts[parts] == total && std::is_sorted(firsts, firsts + parts + 1));
}

void check_paths(const Book& book, const Observation& seen) {
    const Index n_paths = seen.first_path[book.users];
    require_partition(seen.first_path, book.users, n_paths);
    require_range(seen.delays, n_paths, 0, seen.columns);
    for (Index p = 0; p < n_paths; ++p) require(std::fabs(seen.dopplers[p]) < 1e9);
}

void check_plan(const Book& book, const Observation& seen, const Plan& plan, Index codewords,
                int lanes) {
    require_range(plan.ids, plan.n_bundles * lanes, -1, codewords);
    require_range(plan.rows, plan.n_bundles * book.resources * lanes, 0, seen.rows);
    require_partition(plan.first_bundle, plan.n_blocks * book.users, plan.n_bundles);
    require_partition(plan.first_column, plan.n_blocks, seen.columns);
    require_partition(plan.first_block, plan.n_tasks, plan.n_blocks);
    const Index stride = Index(book.resources) * lanes;
    for (Index block = 0; block < plan.n_blocks; ++block) {
        const Index first = plan.first_bundle[block * book.users];
        const Index last = plan.first_bundle[(block + 1) * book.users];
        require_range(plan.columns + first * stride, (last - first) * stride,
                      plan.first_column[block], plan.first_column[block + 1]);
    }
}

}  // namespace

class Runner {
public:
    explicit Runner(const Call& call)
        : threads(std::max(call.threads, 1)),
          interrupt_(call.check),
          crew_(threads > 1 ? Crew::borrow() : nullptr) {}

    ~Runner() {
        if (crew_) crew_->close(), crew_->give_back();
    }

    bool stop_requested(int worker) {
        if (worker == 0 && interrupt_.poll()) stopped_ = true;
        return stopped_;
    }

    void run(Index n_tasks, Task task, void* context) {
        task_ = task, context_ = context, n_tasks_ = n_tasks;
        next_ = 0;
        if (!crew_ || n_tasks < 2) return work(0);
        crew_->open(
            int(std::min<Index>(threads, n_tasks)),
            [](void* self, int worker) { static_cast<Runner*>(self)->work(worker); }, this);
        work(0);
        crew_->close();
        while (crew_->is_busy()) stop_requested(0), std::this_thread::yield();
    }

    const int threads;

private:
    void work(int worker) {
        [[maybe_unused]] FlushSubnormals flush;
        while (next_ < n_tasks_ && !stop_requested(worker))
            if (const Index i = next_++; i < n_tasks_) task_(context_, i, worker);
    }

    Interrupt interrupt_;
    Crew* const crew_;
    Task task_ = nullptr;
    void* context_ = nullptr;
    Index n_tasks_ = 0;
    std::atomic<Index> next_{0};
    std::atomic<bool> stopped_{false};
};

int worker_count(const Runner& runner) { return runner.threads; }
bool stop_requested(Runner& runner, int worker) { return runner.stop_requested(worker); }
void run_tasks(Runner& runner, Index n_tasks, Task task, void* context) {
    runner.run(n_tasks, task, context);
}

Solver::Solver() = default;
Solver::~Solver() = default;

[[noreturn]] void throw_out_of_memory() { throw std::bad_alloc(); }

void detect_scma(const Call& call, const Book& book, const ScmaBlocks& blocks,
                 const Beliefs& beliefs, const SoftOutput& out) {
    for (int k = 0; k < book.resources; ++k) {
        int bits = 0;
        for (int j = 0; j < book.users; ++j)
            bits += book.occupied[j * book.resources + k] ? book.bits : 0;
        require(bits <= 26);
    }
    Runner runner(call);
    call.kernels->scma(book, blocks, beliefs, out, runner);
}

Solver* start_mpa(const Call& call, const Book& book, const Observation& seen,
                  const MpaSettings& settings, Index codewords) {
    check_paths(book, seen);
    require(0 <= settings.min_degree && settings.min_degree <= settings.max_degree &&
            settings.max_degree <= 26 / book.bits);
    require(book.users * codewords * book.alphabet <= INT32_MAX);
    require_range(settings.cells, book.users * codewords * book.resources, 0,
                  Index(seen.rows) * seen.columns);
    Runner runner(call);
    return call.kernels->mpa(book, seen, settings, codewords, runner);
}

Solver* start_ep(const Call& call, const Book& book, const Observation& seen, const Plan& plan,
                 const EpSettings& settings, Index codewords, const Allocator& allocator) {
    check_paths(book, seen);
    check_plan(book, seen, plan, codewords, call.kernels->lanes);
    Runner runner(call);
    return call.kernels->ep(book, seen, plan, settings, allocator, runner);
}

int advance(const Call& call, Solver& solver, int iterations, const Beliefs& beliefs,
            bool priors_changed) {
    Runner runner(call);
    return solver.advance(iterations, beliefs, priors_changed, runner);
}

void transform_columns(const Call& call, const Filtering& job, bool inverse) {
    Runner runner(call);
    call.kernels->transform_columns(job, inverse, runner);
}

void filter_symbols(const Call& call, const Filtering& job, bool adjoint,
                    const Allocator& allocator) {
    require_partition(job.first_tap, job.users, job.first_tap[job.users]);
    Runner runner(call);
    call.kernels->filter_symbols(job, adjoint, allocator, runner);
}

void whiten(const Call& call, const Tiles& tiles, const Whitening& job) {
    require_range(job.places, tiles.n_bundles * job.size * bundle_tiles, 0, job.plane_size);
    Runner runner(call);
    call.kernels->whiten(tiles, job, runner);
}

void cyclic_respond(const Call& call, const Cyclic& job, const CyclicTaps& taps, const float* basis,
                    double* gram) {
    require_partition(taps.first_tap, job.users, taps.first_tap[job.users]);
    Runner runner(call);
    call.kernels->cyclic_respond(job, taps, basis, gram, runner);
}

double cyclic_subtract(const Call& call, const Cyclic& job, const float* basis, const float* field,
                       const float* base, const float* symbols) {
    Runner runner(call);
    return call.kernels->cyclic_subtract(job, basis, field, base, symbols, runner);
}

void cyclic_match(const Call& call, const Cyclic& job, const float* basis, float* field,
                  double* kept) {
    Runner runner(call);
    call.kernels->cyclic_match(job, basis, field, kept, runner);
}

void mix_fields(const Call& call, const Mixture& job) {
    Runner runner(call);
    call.kernels->mix_fields(job, runner);
}

void weigh_users(const Call& call, const Book& book, const Constellations& constellations,
                 const UserEvidence& evidence, const Beliefs& beliefs, const Moments& moments) {
    Runner runner(call);
    call.kernels->weigh_users(book, constellations, evidence, beliefs, moments, runner);
}

void search_blocks(const Call& call, const Book& book, const Constellations& constellations,
                   const BlockEvidence& evidence, const Beliefs& beliefs, const Moments& moments) {
    require_range(evidence.order, book.users, 0, book.users);
    Runner runner(call);
    call.kernels->search_blocks(book, constellations, evidence, beliefs, moments, runner);
}

void decide(const Call& call, const Book& book, const Beliefs& beliefs, const SoftOutput& out) {
    Runner runner(call);
    call.kernels->decide(book, beliefs, out, runner);
}

double doubt(const Call& call, const Book& book, const Beliefs& beliefs) {
    Runner runner(call);
    return call.kernels->doubt(book, beliefs, runner);
}

void hedge(const Call& call, const Book& book, const Beliefs& beliefs, float rate, float* out) {
    Runner runner(call);
    call.kernels->hedge(book, beliefs, rate, out, runner);
}

void subtract_decisions(const Call& call, const Book& book, const Observation& seen,
                        const Decisions& decisions) {
    check_paths(book, seen);
    require_range(decisions.cells, book.users * decisions.codewords * book.resources, 0,
                  Index(seen.rows) * seen.columns);
    Runner runner(call);
    call.kernels->subtract_decisions(book, seen, decisions, runner);
}

void extrinsic(const Call& call, const Book& book, const Beliefs& beliefs, double* llr) {
    Runner runner(call);
    call.kernels->extrinsic(book, beliefs, llr, runner);
}

}  // namespace otfs
