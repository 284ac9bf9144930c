// From bit LLRs to codeword weights and back, for one codeword a lane. A negative id is an idle
// lane.
#pragma once

// Probabilities are floored here, so LLRs saturate near 80.
constexpr float least_probability = 2.4e-35f;

inline float bit_prior(const Book& book, const SoftData& soft, int user, Index id, int bit) {
    return float(bounded(soft.prior_llr[(user * soft.codewords + id) * book.bits + bit], 1e30)) *
           log2_e;
}

inline bool has_one(const Book& book, int index, int bit) {
    return index >> (book.bits - 1 - bit) & 1;
}

inline float log_prior(const Book& book, const SoftData& soft, int user, Index id, int index) {
    float total = 0;
    for (int bit = 0; soft.prior_llr && bit < book.bits; ++bit) {
        const float llr = bit_prior(book, soft, user, id, bit);
        total += lesser(has_one(book, index, bit) ? -llr : llr, 0.0f);
    }
    return total;
}

inline void log_priors(const Book& book, const SoftData& soft, int user, const int32_t* ids,
                       Vec* out) {
    for (int a = 0; a < book.alphabet; ++a) out[a] = 0.0f;
    for (int bit = 0; soft.prior_llr && bit < book.bits; ++bit) {
        float values[lanes];
        for (int i = 0; i < lanes; ++i)
            values[i] = ids[i] < 0 ? 0 : bit_prior(book, soft, user, ids[i], bit);
        const Vec llr = load(values), zero = min(llr, 0.0f), one = zero - llr;
        for (int a = 0; a < book.alphabet; ++a) out[a] += has_one(book, a, bit) ? one : zero;
    }
}

// Turns logarithms of weights into probabilities, in place.
inline void softmax(Vec* weights, int count) {
    Vec top = weights[0], total = 0.0f;
    for (int a = 1; a < count; ++a) top = max(top, weights[a]);
    for (int a = 0; a < count; ++a) total += weights[a] = power_of_two(weights[a] - top);
    const Vec scale = Vec(1.0f) / total;
    for (int a = 0; a < count; ++a) weights[a] = weights[a] * scale;
}

inline void emit(const Book& book, const SoftData& soft, int user, const int32_t* ids,
                 const Vec* probabilities) {
    const int alphabet = book.alphabet, bits = book.bits;
    float* const posteriors = soft.posteriors + user * soft.codewords * alphabet;
    double* const llrs = soft.llr + user * soft.codewords * bits;
    int8_t* const decisions = soft.bits + user * soft.codewords * bits;
    float values[lanes];
    for (int a = 0; a < alphabet; ++a) {
        store(values, probabilities[a]);
        for (int i = 0; i < lanes && ids[i] >= 0; ++i)
            posteriors[Index(ids[i]) * alphabet + a] = values[i];
    }
    for (int bit = 0; bit < bits; ++bit) {
        Vec mass[2] = {least_probability, least_probability};
        for (int a = 0; a < alphabet; ++a) mass[has_one(book, a, bit)] += probabilities[a];
        store(values, (logarithm(mass[0]) - logarithm(mass[1])) * (1 / log2_e));
        for (int i = 0; i < lanes && ids[i] >= 0; ++i) {
            llrs[Index(ids[i]) * bits + bit] = values[i];
            decisions[Index(ids[i]) * bits + bit] = values[i] < 0;
        }
    }
}
