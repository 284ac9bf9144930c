// The codeword step of spectral EP, user by user: Gaussian evidence in, posterior moments out.
#pragma once

#include "api.hpp"
#include "simd.hpp"
#include "soft.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

// Fixed > 0 is the number of dimensions as a constant.
template <int Fixed> class UserWeights {
public:
    static Index scratch_size(const Book& book, int dimensions) {
        return book.alphabet + 2 * Index(dimensions);
    }

    UserWeights(const Book& book, const Constellations& constellations, int user, Vec* scratch)
        : book_(book),
          user_(user),
          size_(constellations.dimensions),
          points_(constellations.points + Index(user) * book.alphabet * size()),
          weights_(scratch),
          values_(scratch + book.alphabet),
          gaps_(values_ + size()) {}

    void weigh(const UserEvidence& evidence, const Beliefs& beliefs, const Run& run) {
        for (int e = 0; e < size(); ++e)
            values_[e] =
                load_first(evidence.pulls + row(e) * beliefs.codewords + run.first, run.count);
        log_priors(book_, beliefs, user_, run.ids, weights_);
        for (int a = 0; a < book_.alphabet; ++a) {
            Vec level = evidence.offsets[Index(user_) * book_.alphabet + a];
            for (int e = 0; e < size(); ++e) level = mul_add(values_[e], point(a, e), level);
            store_first(likelihoods_of(book_, beliefs, user_, a) + run.first, level, run.count);
            weights_[a] = mul_add(level, log2_e, weights_[a]);
        }
        softmax(weights_, book_.alphabet);
    }

    // Writes the means, and adds the covariances to the lower triangle of `spread`.
    void match_moments(float* means, Index codewords, const Run& run, Vec* spread) {
        for (int e = 0; e < size(); ++e) {
            Vec mean = 0.0f;
            for (int a = 0; a < book_.alphabet; ++a) mean = mul_add(weights_[a], point(a, e), mean);
            store_first(means + row(e) * codewords + run.first, values_[e] = mean, run.count);
        }
        for (int a = 0; a < book_.alphabet; ++a) {
            const Vec weight =
                run.count < lanes ? keep_lanes(weights_[a], 0, run.count) : weights_[a];
            for (int e = 0; e < size(); ++e) {
                gaps_[e] = values_[e] - point(a, e);
                for (int f = 0; f <= e; ++f)
                    spread[e * size() + f] =
                        mul_add(weight * gaps_[e], gaps_[f], spread[e * size() + f]);
            }
        }
    }

private:
    int size() const { return Fixed ? Fixed : size_; }
    Index row(int e) const { return Index(user_) * size() + e; }
    float point(int a, int e) const { return points_[Index(a) * size() + e]; }

    const Book& book_;
    const int user_, size_;
    const float* const points_;
    Vec *const weights_, *const values_, *const gaps_;
};

template <int Fixed>
void weigh_users_with(const Book& book, const Constellations& constellations,
                      const UserEvidence& evidence, const Beliefs& beliefs, const Moments& moments,
                      Runner& runner) {
    const Index size = constellations.dimensions, tasks = tasks_per_user(beliefs.codewords);
    Scratch<Vec> scratch(runner, UserWeights<Fixed>::scratch_size(book, int(size)));
    Buffer<Vec> spreads(book.users * tasks * size * size);
    for_each_run(book, beliefs.codewords, runner,
                 [&](int user, const Run& run, Index task, int worker) {
                     UserWeights<Fixed> weights(book, constellations, user, scratch.of(worker));
                     weights.weigh(evidence, beliefs, run);
                     weights.match_moments(moments.means, beliefs.codewords, run,
                                           &spreads[task * size * size]);
                 });
    for (Index user = 0; user < book.users; ++user)
        add_triangles(&spreads[user * tasks * size * size], tasks, size * size, size,
                      moments.spreads + user * size * size);
}

void weigh_users(const Book& book, const Constellations& constellations,
                 const UserEvidence& evidence, const Beliefs& beliefs, const Moments& moments,
                 Runner& runner) {
    const auto run = constellations.dimensions == 2 ? weigh_users_with<2> : weigh_users_with<0>;
    run(book, constellations, evidence, beliefs, moments, runner);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
