// Between a field of real unknowns and the users' grids.
#pragma once

#include "api.hpp"
#include "detectors/kernels/support.hpp"

namespace otfs::OTFS_ISA {
namespace {

// One user's map. Constants above 0 fix its dimensions, and the number of resources that it uses.
template <int Dimensions, int Used> class UserSpreading {
public:
    UserSpreading(const Spreading& job, Index user, const int* used, int n_used)
        : job_(job),
          used_(used),
          n_used_(n_used),
          pitch_(job.is_planar ? 1 : 2),
          to_imaginary_(job.is_planar ? job.cells : 1),
          basis_(job.basis + 2 * user * job.dimensions * job.resources),
          places_(job.places + (job.shares_places ? 0 : user * job.blocks * job.resources)),
          turns_(job.turns ? job.turns + user * job.blocks * job.resources : nullptr),
          field_(job.field + user * job.dimensions * job.blocks),
          grid_(job.grids + 2 * user * job.cells) {
        for (int turn = 0; turn < 4; ++turn)
            for (int d = 0; d < Dimensions; ++d)
                for (int e = 0; e < Used; ++e) images_[turn][d * Used + e] = turned(turn, d, e);
    }

    // The copy is out of reach of the stores, so that it can stay in registers.
    void run() const {
        const UserSpreading own = *this;
        if (turns_)
            job_.adjoint ? own.template collect<true>() : own.template place<true>();
        else
            job_.adjoint ? own.template collect<false>() : own.template place<false>();
    }

private:
    int dimensions() const { return Dimensions ? Dimensions : job_.dimensions; }
    int n_used() const { return Used ? Used : n_used_; }
    Index entry(Index i, int e) const { return i * job_.resources + used_[e]; }

    Pair turned(int turn, int d, int e) const {
        static constexpr Pair phases[4] = {{1, 0}, {0, 1}, {-1, 0}, {0, -1}};
        const float* const basis = basis_ + 2 * (d * job_.resources + used_[e]);
        return times(Pair{basis[0], basis[1]}, phases[turn]);
    }

    // What dimension d of block i puts on its e-th cell.
    template <bool IsTurned> Pair image(Index i, int d, int e) const {
        const int turn = IsTurned ? turns_[entry(i, e)] & 3 : 0;
        return Dimensions ? images_[turn][d * Used + e] : turned(turn, d, e);
    }

    template <bool IsTurned> [[gnu::flatten]] void place() const {
        for (Index i = 0; i < job_.blocks; ++i)
            for (int e = 0, block = job_.order[i]; e < n_used(); ++e) {
                Pair total = {0, 0};
                for (int d = 0; d < dimensions(); ++d) {
                    const float value = field_[d * job_.blocks + block];
                    const Pair own = image<IsTurned>(i, d, e);
                    total.re += value * own.re, total.im += value * own.im;
                }
                float* const cell = grid_ + pitch_ * places_[entry(i, e)];
                cell[0] = total.re, cell[to_imaginary_] = total.im;
            }
    }

    template <bool IsTurned> [[gnu::flatten]] void collect() const {
        for (Index i = 0; i < job_.blocks; ++i)
            for (int d = 0, block = job_.order[i]; d < dimensions(); ++d) {
                float total = 0;
                for (int e = 0; e < n_used(); ++e) {
                    const float* const cell = grid_ + pitch_ * places_[entry(i, e)];
                    const Pair own = image<IsTurned>(i, d, e);
                    total += cell[0] * own.re + cell[to_imaginary_] * own.im;
                }
                field_[d * job_.blocks + block] = total;
            }
    }

    const Spreading job_;
    const int* const used_;
    const int n_used_;
    const Index pitch_, to_imaginary_;
    const float* const basis_;
    const int32_t* const places_;
    const uint8_t* const turns_;
    float *const field_, *const grid_;
    Pair images_[4][Dimensions ? Dimensions * Used : 1] = {};
};

void spread(const Spreading& job, Runner& runner) {
    const Scratch<int> lists(runner, job.resources);
    parallel_for(runner, job.users, [&](Index user, int worker) {
        int *const used = lists.of(worker), count = 0;
        for (int k = 0; k < job.resources; ++k) {
            bool is_used = false;
            for (Index d = user * job.dimensions; d < (user + 1) * job.dimensions; ++d)
                is_used |= job.basis[2 * (d * job.resources + k)] ||
                           job.basis[2 * (d * job.resources + k) + 1];
            if (is_used) used[count++] = k;
        }
        if (job.dimensions == 2 && count == 2)
            return UserSpreading<2, 2>(job, user, used, count).run();
        if (job.dimensions == 2 && count == 1)
            return UserSpreading<2, 1>(job, user, used, count).run();
        UserSpreading<0, 0>(job, user, used, count).run();
    });
}

}  // namespace
}  // namespace otfs::OTFS_ISA
