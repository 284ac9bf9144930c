// The single-stage MPA: each cell enumerates its least certain neighbours; the rest are Gaussian.
#pragma once

struct Moments {
    float re, im, variance;
};

// Fixed > 0 is the alphabet size as a constant.
template <int Fixed> class Mpa {
public:
    Mpa(const Book& book, const Link& link, const MpaSettings& settings, const SoftData& soft, Runner& runner)
        : book_(book), settings_(settings), soft_(soft), runner_(runner), graph_(book, link, settings, soft),
          enumerated_(lesser(settings.max_degree, graph_.max_degree)), span_(graph_.max_degree * size() + lanes),
          beliefs_(graph_.n_variables * size()), messages_(graph_.n_edges * size()),
          changes_(graph_.n_edges * size()), seen_(graph_.n_edges), updated_(graph_.first_node[n_phases]) {
        floats_.reset(runner, 3 * span_ + Enumeration::scratch_size(enumerated_, book.bits));
        moments_.reset(runner, graph_.max_degree);
        order_.reset(runner, graph_.max_degree);
        lane_beliefs_.reset(runner, size());
        for (Index v = 0; v < graph_.n_variables; ++v)
            for (int a = 0; a < size(); ++a)
                beliefs_[v * size() + a] = greater(log_prior(book, soft, user_of(v), number_of(v), a), -4 * message_range);
    }

    int run() {
        // A task is a few million terms at most, so that Ctrl-C is noticed between tasks.
        const Index span = greater<Index>(1, lesser<Index>(64, Index(1) << 22 >> (book_.bits * enumerated_)));
        int iteration = 0;
        for (bool moved = true; moved && iteration < settings_.iterations && !stop_requested(runner_, 0); ++iteration) {
            moved = false;
            for (int phase = 0; phase < n_phases; ++phase) {
                const Index first = graph_.first_node[phase], end = graph_.first_node[phase + 1];
                parallel_for(runner_, (end - first + span - 1) / span, [&](Index task, int worker) {
                    for (Index n = first + task * span; n < lesser(end, first + (task + 1) * span); ++n)
                        updated_[n] = update(graph_.nodes[n], iteration == 0, worker);
                });
                for (Index n = first; n < end; ++n)
                    if (updated_[n]) moved = true, apply_changes(graph_.nodes[n]);
            }
        }
        parallel_for(runner_, 1, [&](Index, int worker) { write_output(lane_beliefs_.of(worker)); });
        return iteration;
    }

private:
    Index size() const { return Fixed ? Fixed : book_.alphabet; }
    int user_of(Index variable) const { return int(graph_.codewords[variable] / soft_.codewords); }
    int32_t number_of(Index variable) const { return int32_t(graph_.codewords[variable] % soft_.codewords); }

    void apply_changes(const CellNode& node) {
        for (Index e = node.first_edge; e < node.first_edge + node.degree; ++e)
            for (Index a = 0; a < size(); ++a) beliefs_[graph_.variables[e] * size() + a] += changes_[e * size() + a];
    }

    // What each neighbour believes without this cell, as log-weights and as moments of its image.
    void gather(const CellNode& node, float* logs, float* weights, Moments* moments) const {
        for (int i = 0; i < node.degree; ++i) {
            const Index e = node.first_edge + i;
            float* const out = logs + i * size();
            float top = -1e38f;
            for (Index a = 0; a < size(); ++a)
                top = greater(top, out[a] = beliefs_[graph_.variables[e] * size() + a] - messages_[e * size() + a]);
            for (Index a = 0; a < size(); ++a) out[a] = greater(out[a] - top, -message_range);
        }
        for (Index i = 0; i < node.degree * size(); i += lanes) store(weights + i, power_of_two(load(logs + i)));
        for (int i = 0; i < node.degree; ++i) {
            const float *re = &graph_.image_re[(node.first_edge + i) * size()], *weight = weights + i * size();
            const float* im = &graph_.image_im[(node.first_edge + i) * size()];
            float total = 0, mean_re = 0, mean_im = 0, spread = 0;
            for (Index a = 0; a < size(); ++a) total += weight[a], mean_re += weight[a] * re[a], mean_im += weight[a] * im[a];
            const float scale = 1 / total;
            mean_re *= scale, mean_im *= scale;
            for (Index a = 0; a < size(); ++a)
                spread += weight[a] * ((re[a] - mean_re) * (re[a] - mean_re) + (im[a] - mean_im) * (im[a] - mean_im));
            moments[i] = {mean_re, mean_im, spread * scale};
        }
    }

    bool inputs_moved(const CellNode& node, const Moments* moments, bool first_visit) {
        Moments* const seen = &seen_[node.first_edge];
        float shift = 0;
        for (int i = 0; i < node.degree; ++i) {
            const float re = moments[i].re - seen[i].re, im = moments[i].im - seen[i].im;
            shift += re * re + im * im + fabsf(moments[i].variance - seen[i].variance);
        }
        if (!first_visit && shift < settings_.tolerance * node.noise) return false;
        for (int i = 0; i < node.degree; ++i) seen[i] = moments[i];
        return true;
    }

    // Puts the neighbours to enumerate first in order, and returns their number.
    int choose(const CellNode& node, const Moments* moments, int* order) const {
        for (int i = 0; i < node.degree; ++i) order[i] = i;
        int count = 0;
        for (; count < lesser(enumerated_, node.degree); ++count) {
            int best = count;
            for (int i = count + 1; i < node.degree; ++i)
                if (moments[order[i]].variance > moments[order[best]].variance) best = i;
            const int chosen = order[best];
            if (moments[chosen].variance < settings_.negligible * node.noise) break;
            order[best] = order[count], order[count] = chosen;
        }
        return count;
    }

    bool update(const CellNode& node, bool first_visit, int worker) {
        float *const logs = floats_.of(worker), *const weights = logs + span_, *const fresh = weights + span_;
        const float* const re = &graph_.image_re[node.first_edge * size()];
        const float* const im = &graph_.image_im[node.first_edge * size()];
        Moments* const moments = moments_.of(worker);
        int* const order = order_.of(worker);
        gather(node, logs, weights, moments);
        if (!inputs_moved(node, moments, first_visit)) return false;
        const int count = choose(node, moments, order);

        Pair rest = node.y;
        float variance = node.noise;
        for (int m = count; m < node.degree; ++m) {
            const Moments& other = moments[order[m]];
            rest = {rest.re - other.re, rest.im - other.im};
            variance += other.variance;
        }
        if (count) {
            Neighbour members[26];
            for (int m = 0; m < count; ++m) {
                const Index at = order[m] * size();
                members[m] = {re + at, im + at, logs + at, weights + at};
            }
            const float misfit = Enumeration(fresh + span_, enumerated_, book_.bits).run(members, count, size(), rest, variance);
            for (Index i = 0; i < node.degree * size(); i += lanes)
                store(fresh + i, logarithm(max(load(weights + i), 1e-37f)) - load(logs + i));
            if (count < node.degree) absorb(members, count, misfit, moments, order, rest, variance);
        }
        for (int m = count; m < node.degree; ++m) {
            const Moments& own = moments[order[m]];
            const float precision = log2_e / greater(variance - own.variance, node.noise);
            for (Index a = order[m] * size(); a < (order[m] + 1) * size(); ++a) {
                const float d_re = rest.re + own.re - re[a], d_im = rest.im + own.im - im[a];
                fresh[a] = -(d_re * d_re + d_im * d_im) * precision;
            }
        }
        send(node, fresh, first_visit ? 1.0f : 1.0f - settings_.damping);
        return true;
    }

    // Replaces the enumerated neighbours by one Gaussian, as the others are to see them.
    void absorb(const Neighbour* members, int count, float misfit, const Moments* moments, const int* order,
                Pair& rest, float& variance) const {
        static const int mode = getenv("MODE") ? atoi(getenv("MODE")) : 0;
        if (mode == 0) {
            for (int m = 0; m < count; ++m) {
                const Moments& other = moments[order[m]];
                rest = {rest.re - other.re, rest.im - other.im};
                variance += other.variance;
            }
            return;
        }
        float prior_variance = 0;
        for (int m = 0; m < count; ++m) {
            float total = 1e-30f, re = 0, im = 0;
            for (Index a = 0; a < size(); ++a) {
                const float mass = members[m].marginal[a];
                total += mass, re += mass * members[m].re[a], im += mass * members[m].im[a];
            }
            rest = {rest.re - re / total, rest.im - im / total};
            prior_variance += moments[order[m]].variance;
        }
        const float spread = greater(misfit - rest.re * rest.re - rest.im * rest.im, 0.0f);
        float widening = 1 / greater(1 - spread / variance, 0.05f);
        rest = {rest.re * widening, rest.im * widening};
        if (mode == 2) { float w2 = greater(widening, 1 + prior_variance / variance); rest = {rest.re * w2/widening, rest.im * w2/widening}; widening = w2; }
        variance *= widening;
    }

    void send(const CellNode& node, const float* fresh, float step) {
        for (int i = 0; i < node.degree; ++i, fresh += size()) {
            float top = -1e38f;
            for (Index a = 0; a < size(); ++a) top = greater(top, fresh[a]);
            for (Index a = 0, at = (node.first_edge + i) * size(); a < size(); ++a) {
                changes_[at + a] = step * (greater(fresh[a] - top, -2 * message_range) - messages_[at + a]);
                messages_[at + a] += changes_[at + a];
            }
        }
    }

    void write_output(Vec* probabilities) const {
        float* const values = reinterpret_cast<float*>(probabilities);
        for (Index v = 0; v < graph_.n_variables;) {
            const int user = user_of(v);
            int32_t ids[lanes];
            for (int i = 0; i < lanes; ++i) {
                const bool active = v < graph_.n_variables && user_of(v) == user;
                for (Index a = 0; a < size(); ++a) values[a * lanes + i] = active ? beliefs_[v * size() + a] : 0;
                ids[i] = active ? number_of(v++) : -1;
            }
            softmax(probabilities, int(size()));
            emit(book_, soft_, user, ids, probabilities);
        }
    }

    const Book& book_;
    const MpaSettings& settings_;
    const SoftData& soft_;
    Runner& runner_;
    const MpaGraph graph_;
    const int enumerated_;
    const Index span_;
    Buffer<float> beliefs_, messages_, changes_;
    Buffer<Moments> seen_;
    Buffer<bool> updated_;
    Scratch<float> floats_;
    Scratch<Moments> moments_;
    Scratch<int> order_;
    Scratch<Vec> lane_beliefs_;
};

int mpa(const Book& book, const Link& link, const MpaSettings& settings, const SoftData& soft, Runner& runner) {
    if (book.alphabet == 4) return Mpa<4>(book, link, settings, soft, runner).run();
    return Mpa<0>(book, link, settings, soft, runner).run();
}
