// The schedule of the single-stage MPA.
#pragma once

#include "api.hpp"
#include "mpa_cells.hpp"
#include "mpa_graph.hpp"
#include "support.hpp"

namespace otfs::OTFS_ISA {
namespace {

template <class Cells> class Mpa final : public Solver {
public:
    Mpa(const Book& book, const Observation& seen, const MpaSettings& settings, Index codewords,
        Runner& runner)
        : book_(book),
          seen_(seen),
          settings_(settings),
          graph_(book_, seen_, settings.cells, codewords),
          cells_(book_, seen_, settings_, graph_, runner),
          updated_(graph_.first_node[n_phases]),
          lagging_(graph_.first_node[n_phases]) {}

    int advance(int iterations, const Beliefs& beliefs, bool priors_changed,
                Runner& runner) override {
        if (priors_changed) cells_.set_priors(beliefs);
        int done = 0;
        for (bool moved = true; moved && done < iterations && !stop_requested(runner, 0);
             ++done, ++age_) {
            moved = false;
            for (int phase = 0; phase < n_phases; ++phase) moved |= update_phase(phase, runner);
        }
        cells_.write_likelihoods(beliefs);
        return done;
    }

private:
    bool update_phase(int phase, Runner& runner) {
        // A task is a few million terms at most, so that Ctrl-C is noticed between tasks.
        const Index affordable =
            (Index(1) << 22 >> (book_.bits * cells_.enumerated)) / seen_.antennas;
        const Index span = greater<Index>(1, lesser<Index>(64, affordable));
        // At first every neighbour is uncertain, so enumerating more of them would gain little.
        const int allowed = lesser(cells_.enumerated, settings_.min_degree + age_ / 3);
        const Index first = graph_.first_node[phase], end = graph_.first_node[phase + 1];
        parallel_for(runner, (end - first + span - 1) / span, [&](Index task, int worker) {
            for (Index n = first + task * span; n < lesser(end, first + (task + 1) * span); ++n)
                updated_[n] = cells_.update(graph_.nodes[n], allowed, lagging_[n], !age_, worker);
        });
        bool moved = false;
        for (Index n = first; n < end; ++n)
            if (updated_[n]) moved = true, cells_.apply_changes(graph_.nodes[n]);
        return moved;
    }

    const Book book_;
    const Observation seen_;
    const MpaSettings settings_;
    const MpaGraph graph_;
    Cells cells_;
    Buffer<bool> updated_, lagging_;
    int age_ = 0;
};

Solver* mpa(const Book& book, const Observation& seen, const MpaSettings& settings, Index codewords,
            Runner& runner) {
    if (book.alphabet == 2)
        return new Mpa<MpaCells<2, 0, Single>>(book, seen, settings, codewords, runner);
    if (seen.antennas > 1)
        return new Mpa<MpaCells<0, 0, Quad>>(book, seen, settings, codewords, runner);
    if (book.alphabet == 4)
        return new Mpa<MpaCells<4, 1, Quad>>(book, seen, settings, codewords, runner);
    return new Mpa<MpaCells<0, 1, Quad>>(book, seen, settings, codewords, runner);
}

}  // namespace
}  // namespace otfs::OTFS_ISA
