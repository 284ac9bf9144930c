// From bit LLRs to codeword weights and back, for one codeword per lane. A negative id is an idle
// lane. Weights are base-2 logarithms until softmax turns them into probabilities.
#pragma once

#include "api.hpp"
#include "simd.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

// Probabilities are floored here, so LLRs saturate near 80.
constexpr float least_probability = 2.4e-35f;

inline float bit_prior(const Book& book, const Beliefs& beliefs, int user, Index id, int bit) {
    const Index at = (user * beliefs.codewords + id) * book.bits + bit;
    return float(bounded(beliefs.prior_llr[at], 1e30)) * log2_e;
}

inline bool has_one(const Book& book, int index, int bit) {
    return index >> (book.bits - 1 - bit) & 1;
}

inline float log_prior(const Book& book, const Beliefs& beliefs, int user, Index id, int index) {
    float total = 0;
    for (int bit = 0; beliefs.prior_llr && bit < book.bits; ++bit) {
        const float llr = bit_prior(book, beliefs, user, id, bit);
        total += lesser(has_one(book, index, bit) ? -llr : llr, 0.0f);
    }
    return total;
}

// The priors of all bits but `without`.
inline void log_priors(const Book& book, const Beliefs& beliefs, int user, const int32_t* ids,
                       Vec* out, int without = -1) {
    for (int a = 0; a < book.alphabet; ++a) out[a] = 0.0f;
    for (int bit = 0; beliefs.prior_llr && bit < book.bits; ++bit) {
        if (bit == without) continue;
        float values[lanes];
        for (int i = 0; i < lanes; ++i)
            values[i] = ids[i] < 0 ? 0 : bit_prior(book, beliefs, user, ids[i], bit);
        const Vec llr = load(values), zero = min(llr, 0.0f), one = zero - llr;
        for (int a = 0; a < book.alphabet; ++a) out[a] += has_one(book, a, bit) ? one : zero;
    }
}

inline void softmax(Vec* weights, int count) {
    Vec top = weights[0], total = 0.0f;
    for (int a = 1; a < count; ++a) top = max(top, weights[a]);
    for (int a = 0; a < count; ++a) total += weights[a] = power_of_two(weights[a] - top);
    const Vec scale = Vec(1.0f) / total;
    for (int a = 0; a < count; ++a) weights[a] = weights[a] * scale;
}

inline Vec bit_llr(const Book& book, const Vec* probabilities, int bit) {
    Vec mass[2] = {least_probability, least_probability};
    for (int a = 0; a < book.alphabet; ++a) mass[has_one(book, a, bit)] += probabilities[a];
    return (logarithm(mass[0]) - logarithm(mass[1])) * (1 / log2_e);
}

inline void emit(const Book& book, Index codewords, const SoftOutput& out, int user,
                 const int32_t* ids, const Vec* probabilities) {
    const int alphabet = book.alphabet, bits = book.bits;
    float* const posteriors = out.posteriors + user * codewords * alphabet;
    double* const llrs = out.llr + user * codewords * bits;
    int8_t* const decisions = out.bits + user * codewords * bits;
    float values[lanes];
    for (int a = 0; a < alphabet; ++a) {
        store(values, probabilities[a]);
        for (int i = 0; i < lanes && ids[i] >= 0; ++i)
            posteriors[Index(ids[i]) * alphabet + a] = values[i];
    }
    for (int bit = 0; bit < bits; ++bit) {
        store(values, bit_llr(book, probabilities, bit));
        for (int i = 0; i < lanes && ids[i] >= 0; ++i) {
            llrs[Index(ids[i]) * bits + bit] = values[i];
            decisions[Index(ids[i]) * bits + bit] = values[i] < 0;
        }
    }
}

inline float* likelihoods_of(const Book& book, const Beliefs& beliefs, int user, int index) {
    return beliefs.likelihoods + (Index(user) * book.alphabet + index) * beliefs.codewords;
}

inline void store_likelihoods(const Book& book, const Beliefs& beliefs, int user,
                              const int32_t* ids, const Vec* weights) {
    float values[lanes];
    for (int a = 0; a < book.alphabet; ++a) {
        store(values, weights[a] * (1 / log2_e));
        float* const out = likelihoods_of(book, beliefs, user, a);
        for (int i = 0; i < lanes && ids[i] >= 0; ++i) out[ids[i]] = values[i];
    }
}

// Consecutive codewords of one user, one per lane.
struct Run {
    Run(Index first, Index end) : first(first), count(int(lesser<Index>(lanes, end - first))) {
        for (int i = 0; i < lanes; ++i) ids[i] = i < count ? int32_t(first + i) : -1;
    }
    const Index first;
    const int count;
    int32_t ids[lanes];
};

constexpr Index task_codewords = 2048;
inline Index tasks_per_user(Index codewords) {
    return (codewords + task_codewords - 1) / task_codewords;
}

// Calls visit(user, run, task, worker) on all codewords. The tasks do not depend on the threads.
template <class Visit>
void for_each_run(const Book& book, Index codewords, Runner& runner, Visit visit) {
    const Index tasks = tasks_per_user(codewords);
    parallel_for(runner, book.users * tasks, [&](Index task, int worker) {
        const Index start = task % tasks * task_codewords;
        for (Index first = start; first < lesser(codewords, start + task_codewords); first += lanes)
            visit(int(task / tasks), Run(first, codewords), task, worker);
    });
}

inline void posteriors(const Book& book, const Beliefs& beliefs, int user, const Run& run, Vec* out,
                       int without = -1) {
    log_priors(book, beliefs, user, run.ids, out, without);
    for (int a = 0; a < book.alphabet; ++a) {
        const float* const from = likelihoods_of(book, beliefs, user, a) + run.first;
        out[a] = mul_add(load_first(from, run.count), log2_e, out[a]);
    }
    softmax(out, book.alphabet);
}

// The same as `emit` for a full run at A = 4, with whole vectors.
inline void emit_quads(const Book& book, Index first, const SoftOutput& out,
                       const Vec* probabilities) {
    Vec pairs[4], quads[4];
    zip(probabilities[0], probabilities[2], pairs[0], pairs[2]);
    zip(probabilities[1], probabilities[3], pairs[1], pairs[3]);
    zip(pairs[0], pairs[1], quads[0], quads[1]), zip(pairs[2], pairs[3], quads[2], quads[3]);
    for (int i = 0; i < 4; ++i) store(out.posteriors + 4 * first + i * lanes, quads[i]);
    zip(bit_llr(book, probabilities, 0), bit_llr(book, probabilities, 1), pairs[0], pairs[1]);
    float values[2 * lanes];
    store(values, pairs[0]), store(values + lanes, pairs[1]);
    double* const llrs = out.llr + 2 * first;
    int8_t* const decisions = out.bits + 2 * first;
    for (int i = 0; i < 2 * lanes; ++i) llrs[i] = values[i];
    for (int i = 0; i < 2 * lanes; ++i) decisions[i] = values[i] < 0;
}

void decide(const Book& book, const Beliefs& beliefs, const SoftOutput& out, Runner& runner) {
    Scratch<Vec> scratch(runner, book.alphabet);
    for_each_run(book, beliefs.codewords, runner, [&](int user, const Run& run, Index, int worker) {
        posteriors(book, beliefs, user, run, scratch.of(worker));
        if (book.alphabet == 4 && run.count == lanes)
            emit_quads(book, user * beliefs.codewords + run.first, out, scratch.of(worker));
        else
            emit(book, beliefs.codewords, out, user, run.ids, scratch.of(worker));
    });
}

// Returns the mean chance that two draws from a codeword's posterior differ.
double doubt(const Book& book, const Beliefs& beliefs, Runner& runner) {
    const Index tasks = book.users * tasks_per_user(beliefs.codewords);
    Scratch<Vec> scratch(runner, book.alphabet);
    Buffer<Vec> sums(tasks);
    for_each_run(book, beliefs.codewords, runner,
                 [&](int user, const Run& run, Index task, int worker) {
                     Vec* const weights = scratch.of(worker);
                     posteriors(book, beliefs, user, run, weights);
                     Vec unsure = 0.0f;
                     for (int a = 0; a < book.alphabet; ++a)
                         unsure = mul_add(weights[a], Vec(1.0f) - weights[a], unsure);
                     sums[task] += keep_lanes(unsure, 0, run.count);
                 });
    double total = 0;
    add_triangles(sums.data(), tasks, 1, 1, &total);
    return total / double(book.users * beliefs.codewords);
}

// Mixes a uniform part of weight `rate` into each codeword's normalised likelihoods.
void hedge(const Book& book, const Beliefs& given, float rate, float* out, Runner& runner) {
    Scratch<Vec> scratch(runner, book.alphabet);
    const Beliefs alone = {given.codewords, nullptr, given.likelihoods};
    const Beliefs hedged = {given.codewords, nullptr, out};
    const Vec floor = greater(rate / float(book.alphabet), least_probability);
    for_each_run(book, given.codewords, runner, [&](int user, const Run& run, Index, int worker) {
        Vec* const weights = scratch.of(worker);
        posteriors(book, alone, user, run, weights);
        for (int a = 0; a < book.alphabet; ++a)
            store_first(likelihoods_of(book, hedged, user, a) + run.first,
                        logarithm(weights[a] + floor) * (1 / log2_e), run.count);
    });
}

// Each bit's LLR is formed anew without its own prior, which can therefore have any size.
void extrinsic(const Book& book, const Beliefs& beliefs, double* llr, Runner& runner) {
    Scratch<Vec> scratch(runner, book.alphabet);
    for_each_run(book, beliefs.codewords, runner, [&](int user, const Run& run, Index, int worker) {
        for (int bit = 0; bit < book.bits; ++bit) {
            float values[lanes];
            posteriors(book, beliefs, user, run, scratch.of(worker), bit);
            store(values, bit_llr(book, scratch.of(worker), bit));
            for (int i = 0; i < run.count; ++i)
                llr[(user * beliefs.codewords + run.first + i) * book.bits + bit] = values[i];
        }
    });
}

}  // namespace
}  // namespace otfs::OTFS_ISA
